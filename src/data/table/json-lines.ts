/** JSON Lines, or a JSON array, as a table: each field is a column. */
import { excerpt, type Line, sourceName } from '../input.js';
import type { Reading } from '../reading.js';
import type { Cell } from './cells.js';
import { describeColumns } from './columns.js';
import { jsonValues, opensJsonValues } from './json-values.js';
import { fold } from './names.js';
import { peekLines, rowBatches, SAMPLE_ROWS, Table, type TableReader } from './table.js';

const JSON_NAME = /\.(jsonl?|ndjson)(\.gz)?$/i;
/** Python's json module writes NaN for a missing number. A string is matched to step over it. */
const STRING_OR_NAN = /"[^"]*"|\bNaN\b/g;
/** More distinct fields than this are keys of some kind, and no columns. */
const MAX_FIELDS = 2 ** 16;

const isRecord = (value: unknown): value is Record<string, Cell> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    if (!text.includes('NaN')) throw error;
    const plain = text.replace(/\\["\\]/g, (escape) => (escape === '\\"' ? '\\u0022' : '\\u005c'));
    return JSON.parse(plain.replace(STRING_OR_NAN, (found) => (found === 'NaN' ? 'null' : found)));
  }
}

function isJson(text: string): boolean {
  try {
    return typeof parseJson(text) === 'object';
  } catch {
    return false;
  }
}

/** Whether the first line starts as JSON does. */
export const startsLikeJson = ([first]: Line[]): boolean =>
  /^(\{\s*("|\}|$)|\[\s*([-\d"[{]|$))/.test(first.text.trimStart());

/** Whether the lines are JSON, and not prose that happens to start with a bracket. */
export function isJsonLines(reading: Reading, head: Line[]): boolean {
  if (!startsLikeJson(head)) return false;
  if (JSON_NAME.test(sourceName(reading.source)) || /^[[{\s]+$/.test(head[0].text)) return true;
  if (opensJsonValues(head[0]) && /[[{},]$|\}\]$/.test(head[0].text.trimEnd())) return true;
  return 2 * head.filter(({ text }) => isJson(text)).length > head.length;
}

function parseLine(reading: Reading, { text, number }: Line, objects?: boolean): unknown {
  let cause = 'it holds another kind of value';
  try {
    const value = parseJson(text);
    const nested = Array.isArray(value) && typeof value[0] === 'object' && value[0] !== null;
    // An array of numbers is one vector, and no list of rows.
    const misplaced = nested || (!reading.byLine && typeof value === 'number');
    if (!misplaced && isRecord(value) === (objects ?? isRecord(value))) return value;
  } catch (error) {
    cause = (error as Error).message.replace(/\p{Cc}/gu, ' ');
  }
  const [row, kind] = [reading.byLine ? 'line' : 'row', objects === false ? 'array' : 'object'];
  return reading.fail(number, `this ${row} is not a JSON ${kind} (${cause}).`);
}

/** Refuses an object that only wraps the rows, as in `{ "data": [{ … }, { … }] }`. */
function checkNotWrapped(reading: Reading, line: number, value: object): void {
  const wraps = ([, field]: [string, unknown]) =>
    Array.isArray(field) && field.length > 1 && field.every(isRecord);
  const [name] = Object.entries(value).find(wraps) ?? [];
  if (name === undefined) return;
  reading.fail(
    line,
    `the rows are inside the field ${excerpt(name)}. Save that array alone, as jq '.FIELD' does.`,
  );
}

/** Each row is an object, or else each is a bare value, which makes a table of one column. */
export const readJsonLines: TableReader = async (reading, source, { questions, expected }) => {
  const [[top], all] = await peekLines(source, 1);
  reading.byLine = !top || !opensJsonValues(top);
  const rows = reading.byLine ? all : jsonValues(reading, all);
  const [head, lines] = await peekLines(rows, questions ? 1 : SAMPLE_ROWS);
  const objects = head.length === 0 || isRecord(parseLine(reading, head[0]));
  const values = head.map((line) => parseLine(reading, line, objects));
  if (objects && head.length === 1 && !questions)
    checkNotWrapped(reading, head[0].number, values[0] as object);

  // Fields that differ only in case are one column, unless one row has both.
  const names: string[] = [];
  const places = new Map<string, number>();
  const folded = new Map<string, number>();
  for (const [i, value] of values.entries()) {
    const keys = objects ? Object.keys(value as object) : [];
    const used = new Set(keys.map((key) => places.get(key)));
    for (const key of keys.filter((key) => !places.has(key))) {
      let place = folded.get(fold(key));
      if (place === undefined || used.has(place)) place = names.push(key) - 1;
      places.set(key, place);
      folded.set(fold(key), place);
      used.add(place);
    }
    if (names.length > MAX_FIELDS) {
      reading.fail(
        head[i].number,
        `there are over ${MAX_FIELDS} fields. Put features in an array.`,
      );
    }
  }
  const present = objects ? names.length : 1;
  for (const name of objects ? expected : []) {
    if (typeof name === 'string' && !folded.has(fold(name))) {
      folded.set(fold(name), names.push(name) - 1);
    }
  }
  const cellsOf = (value: unknown): Cell[] => {
    if (!objects) return [value];
    const cells: Cell[] = [];
    for (const [key, cell] of Object.entries(value as object)) {
      const place = places.get(key) ?? folded.get(fold(key));
      if (place !== undefined) cells[place] = cell;
    }
    return cells;
  };

  const sample = values.map(cellsOf);
  const described = describeColumns(objects ? names : [undefined], sample, '.');
  const [columns, absent] = [described.slice(0, present), described.slice(present)];
  const batches = rowBatches(lines, (line) =>
    line.text.trim()
      ? [{ cells: cellsOf(parseLine(reading, line, objects)), line: line.number }]
      : [],
  );
  const first = head[0]?.number ?? 0;
  if (head.length > 0 && columns.length === 0) reading.fail(first, 'the objects have no fields.');
  return new Table(reading, {
    layout: reading.byLine ? 'JSON Lines' : 'JSON',
    line: first,
    columns,
    absent,
    sample,
    batches,
  });
};
