/** Examples from JSON Lines: an object on each line. */
import { chooseColumns, type Content, fold, rememberChoice } from './columns.js';
import { type Input, MAX_VALUE } from './example.js';
import { excerpt, type Line } from './input.js';
import { cleanLabels, parseLines, type Reader, type Reading } from './reader.js';

type Fields = Record<string, unknown>;

export function looksLikeJson([first]: Line[]): boolean {
  return /^\s*(\{\s*("|\}|$)|\[\s*(\{|$))/.test(first.text);
}

function parseObject(reading: Reading, { text, number }: Line): Fields {
  let value: unknown;
  let cause = 'it is not an object';
  try {
    value = JSON.parse(text);
  } catch (error) {
    cause = (error as Error).message;
  }
  if (typeof value === 'object' && value !== null && !Array.isArray(value)) return value as Fields;
  return reading.fail(
    number,
    /^\s*(\[|\{\s*$)/.test(text)
      ? "JSON Lines has one whole object on each line. Convert a JSON array with jq -c '.[]'."
      : `this line is not a JSON object (${cause}).`,
  );
}

function contentOf(value: unknown): Content {
  if (typeof value === 'number') return 'number';
  if (typeof value === 'string' || value === undefined) return 'text';
  if (Array.isArray(value) && typeof value[0] === 'string') return 'text';
  return typeof value === 'object' ? 'features' : 'other';
}

/** Strings, numbers and booleans, alone or in a list. */
function toStrings(value: unknown, fail: () => never): string[] {
  return [value ?? []]
    .flat()
    .map((item) => (['string', 'number', 'boolean'].includes(typeof item) ? String(item) : fail()));
}

/** An array is a dense vector; `{ ids, values }` and `{ "12": 0.5 }` are sparse features. */
function toFeatures(parts: unknown[], fail: (cause: string) => never): Input {
  const numbers = (list: unknown): number[] =>
    (Array.isArray(list) ? list : fail('ids and values must be arrays.')).map((value: unknown) =>
      typeof value === 'number' && Math.abs(value) <= MAX_VALUE
        ? value
        : fail(`${excerpt(JSON.stringify(value ?? null))} is not a finite 32-bit number.`),
    );
  const [first] = parts;
  if (parts.every((part) => part === undefined || part === null)) return '';
  if (parts.length > 1 || typeof first !== 'object' || Array.isArray(first)) {
    return numbers(parts.flat());
  }
  const fields = first as Fields;
  if ('ids' in fields) {
    const ids = numbers(fields.ids);
    return { ids, values: fields.values === undefined ? ids.map(() => 1) : numbers(fields.values) };
  }
  const ids = Object.keys(fields).map((key) =>
    /^\d+$/.test(key) ? Number(key) : fail(`the feature id ${excerpt(key)} is not a whole number.`),
  );
  return { ids, values: numbers(Object.values(fields)) };
}

export const readJsonLines: Reader = (reading, head, lines) => {
  const { options } = reading;
  // Each field of the first rows, with its first value that is not null.
  const fields = new Map<string, { name: string; value: unknown }>();
  for (const line of head) {
    for (const [name, value] of Object.entries(parseObject(reading, line))) {
      const known = fields.get(fold(name));
      fields.set(fold(name), {
        name: known?.name ?? name,
        value: known?.value ?? value ?? undefined,
      });
    }
  }
  const names = Array.from(fields.values(), ({ name }) => name);
  const contents = Array.from(fields.values(), ({ value }) => contentOf(value));
  const choice = chooseColumns(names, contents, options, (cause) =>
    reading.fail(head[0].number, cause),
  );
  const separator = options.labelSeparator ?? options.columns?.labelSeparator;
  reading.columns = { ...rememberChoice(choice, names), labelSeparator: separator };

  return parseLines(lines, (line) => {
    const row = parseObject(reading, line);
    const fail = (cause: string): never => reading.fail(line.number, cause);
    const field = (c: number): unknown =>
      Object.hasOwn(row, names[c])
        ? row[names[c]]
        : Object.entries(row).find(([name]) => fold(name) === fold(names[c]))?.[1];
    const strings = (c: number): string[] =>
      toStrings(field(c), () => fail(`${excerpt(names[c])} must hold strings or numbers.`));

    const listed = options.inputsOnly ? [] : strings(choice.label);
    const labels = cleanLabels(
      separator ? listed.flatMap((name) => name.split(separator)) : listed,
    );
    const input = choice.text
      ? choice.inputs.flatMap(strings).join(' ').trim()
      : toFeatures(choice.inputs.map(field), fail);
    return { input, labels, line: line.number };
  });
};
