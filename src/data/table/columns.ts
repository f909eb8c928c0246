/** The columns of a table: what each holds in the first rows, and how to find and name them. */
import { excerpt } from '../input.js';
import { type Cell, insideBrackets, isMissing, looksLikeVector, vectorItems } from './cells.js';
import { type DecimalMark, type NumberStyle, styleOf, looksNumeric, toNumber } from './numbers.js';
import { fold, ID_NAME, POSSIBLE_ID_NAME, ROW_NUMBER_NAME, wordsOf } from './names.js';

/** 'sparse' is a JSON object of features, and 'other' is any other object. */
export type Content = 'number' | 'vector' | 'sparse' | 'text' | 'other' | 'empty';

export interface TableColumn {
  /** Counts from 0. */
  place: number;
  /** Distinct within the table. Without a heading it is `column 3`. */
  name: string;
  /** The words of the heading, for the patterns of names.ts. Absent if there is no header. */
  words?: string;
  /** Whether another column has the same heading. */
  repeated: boolean;
  content: Content;
  /** Its cells in the first rows, less the missing ones. */
  sample: Cell[];
  style: NumberStyle;
}

/** A count from 0 or 1 that is this long is no measurement. */
const MIN_COUNTER_ROWS = 10;
const MAX_LISTED = 12;

const most = (cells: Cell[], test: (cell: Cell) => boolean): boolean =>
  2 * cells.filter(test).length > cells.length;

function isSparse(cell: Cell): boolean {
  return 'ids' in (cell as object) || Object.keys(cell as object).every((key) => /^\d+$/.test(key));
}

/** Lists of whole numbers with no one length are tokens, and so a kind of text. */
function holdsVectors(cells: Cell[]): boolean {
  if (!most(cells, looksLikeVector)) return false;
  if (cells.some(Array.isArray)) return true;
  const lists = cells.map(vectorItems);
  const { length } = lists[0];
  const alike = lists.filter((items) => items.length === length).length;
  const fractions = lists.some((items) => items.some((item) => toNumber(item) % 1));
  if (insideBrackets(String(cells[0])) !== undefined) return fractions || alike === lists.length;
  return length > 1 && (alike === lists.length || (fractions && 2 * alike > lists.length));
}

/** A few bad cells do not make a column of numbers text: they are reported where they stand. */
export function contentOf(cells: Cell[]): Content {
  if (cells.length === 0) return 'empty';
  // (1,5) may be a negative amount, but a column of nothing else holds tuples.
  const tuples = cells.every(
    (cell) => typeof cell === 'string' && /^\([\d.]+,[\d.,]+\)$/.test(cell),
  );
  if (!tuples && most(cells, looksNumeric)) return 'number';
  if (holdsVectors(cells)) return 'vector';
  const objects = cells.filter((cell) => typeof cell === 'object' && !Array.isArray(cell));
  if (objects.length === 0) return 'text';
  return isSparse(objects[0]) ? 'sparse' : 'other';
}

/** `usualMark` is for a column whose own numbers do not settle the decimal mark. */
export function describeColumns(
  headings: (string | undefined)[],
  rows: Cell[][],
  usualMark: DecimalMark | undefined,
): TableColumn[] {
  const taken = new Set<string>();
  const lastPlaces = new Map(headings.map((heading, place) => [heading, place]));
  return headings.map((heading, place) => {
    const sample = rows.map((cells) => cells[place]).filter((cell) => !isMissing(cell));
    let name = heading || `column ${place + 1}`;
    while (taken.has(name)) name += ` (column ${place + 1})`;
    taken.add(name);
    const content = contentOf(sample);
    const style = styleOf(sample, usualMark);
    const words = heading === undefined ? undefined : wordsOf(heading);
    const repeated = name === heading && lastPlaces.get(heading) !== place;
    return { place, name, words, repeated, content, sample, style };
  });
}

export const isCalled = ({ words }: TableColumn, pattern: RegExp): boolean =>
  words !== undefined && pattern.test(words);

/** The columns that match the earliest of the patterns that any does. */
export function firstCalled(columns: TableColumn[], patterns: RegExp[]): TableColumn[] {
  const matches = patterns.map((pattern) => columns.filter((column) => isCalled(column, pattern)));
  return matches.find(({ length }) => length > 0) ?? [];
}

/** The share of the sampled cells that differ from all before them. */
export function distinctShare({ sample }: TableColumn): number {
  return new Set(sample).size / sample.length;
}

/** Whether a column could be a key: whole numbers or single words, of which none repeats. */
export function holdsKeys(column: TableColumn): boolean {
  const pattern = column.content === 'number' ? /^\d+$/ : /^\S+$/;
  const fits = (cell: Cell) => typeof cell !== 'object' && pattern.test(String(cell));
  return distinctShare(column) === 1 && column.sample.every(fits);
}

/** Whether a column only numbers the rows. */
export function isRowNumber(column: TableColumn): boolean {
  const { place, sample, content, words } = column;
  if (content === 'vector' || content === 'empty') return false;
  if (isCalled(column, ROW_NUMBER_NAME)) return true;
  if (place > 0 || sample.length < MIN_COUNTER_ROWS) return false;
  // A column of a series such as x1, x2 is a measurement, whatever it holds.
  if (/\d$|^[xyz]$/.test(words ?? '')) return false;
  const start = toNumber(sample[0]);
  return (start === 0 || start === 1) && sample.every((cell, i) => toNumber(cell) === start + i);
}

/** Whether a column identifies things, and so measures nothing. */
export function isId(column: TableColumn): boolean {
  if (column.content === 'vector' || column.content === 'empty') return false;
  if (isCalled(column, ID_NAME) || isRowNumber(column)) return true;
  if (!isCalled(column, POSSIBLE_ID_NAME) || !holdsKeys(column)) return false;
  // A few small measurements may differ by chance. Keys rise, are large, or come first.
  const values = column.sample.map((cell) => toNumber(cell));
  const rising = values.every((value, i) => i === 0 || value > values[i - 1]);
  return column.content !== 'number' || column.place === 0 || rising || Math.max(...values) >= 1000;
}

/** The first of the columns of numbers, if it alone holds distinct whole numbers among fractions. */
export function possibleId([first, ...others]: TableColumn[]): TableColumn | undefined {
  const fractional = ({ sample, style }: TableColumn) =>
    sample.some((cell) => toNumber(cell, style) % 1);
  const stands =
    first?.place === 0 &&
    first.content === 'number' &&
    first.sample.length > 2 &&
    others.length > 0;
  return stands && holdsKeys(first) && others.every(fractional) ? first : undefined;
}

/** Returns a function that finds a column by its name: as written, or else in any case. */
export function columnFinder(
  columns: TableColumn[],
  nameOf = (column: TableColumn): string | undefined => column.name,
): (name: string) => TableColumn | undefined {
  const exact = new Map<string, TableColumn>();
  const folded = new Map<string, TableColumn>();
  for (const column of columns.toReversed()) {
    const name = nameOf(column);
    if (name === undefined) continue;
    exact.set(name, column);
    folded.set(fold(name), column);
  }
  return (name) => exact.get(name) ?? folded.get(fold(name));
}

/** Names for a message. */
export function listNames(names: string[]): string {
  const listed = names.slice(0, MAX_LISTED).map(excerpt).join(', ');
  return names.length > MAX_LISTED ? `${listed} and ${names.length - MAX_LISTED} more` : listed;
}

/** Columns for a message. A long run of neighbours is given by its ends. */
export function listColumns(columns: TableColumn[]): string {
  const [first, last] = [columns[0], columns.at(-1)!];
  const run = columns.every(({ place }, i) => place === first.place + i);
  return run && columns.length > MAX_LISTED
    ? `${excerpt(first.name)} to ${excerpt(last.name)} (${columns.length} columns)`
    : listNames(columns.map(({ name }) => name));
}
