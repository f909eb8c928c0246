/** Decides whether the first row of a delimited table names its columns. */
import { isMissing, looksLikeVector, toTick } from './cells.js';
import { looksNumeric, toNumber } from './numbers.js';
import { contentOf } from './columns.js';
import { fold, isUsualName, seriesOf, wordsOf } from './names.js';
import type { Column } from './table.js';

export interface HeaderGuess {
  header: boolean;
  /** A warning, where the other reading is plausible too. */
  doubt?: string;
}

const HEADER_FLAG = 'header (--header)';
const NO_HEADER_FLAG = 'header to false (--no-header)';

/** Returns a test for the cells that are a column's usual or expected name. Digits are places. */
export function nameTest(expected: Column[]): (cell: string) => boolean {
  const names = new Set(expected.map((name) => fold(String(name))));
  return (cell) =>
    cell !== '' && !looksNumeric(cell) && (names.has(fold(cell)) || isUsualName(cell));
}

const isValue = (cell: string): boolean => looksNumeric(cell) || looksLikeVector(cell);

/** Whether there are values among the cells, and they only count from `start`. */
function counts(cells: string[], start: number): boolean {
  const values = cells.filter(isValue);
  return values.length > 0 && values.every((cell, i) => cell === String(start + i));
}

/** How many cells are names. A word such as 'name' before a row of numbers is an id, not a name. */
export function countNames(cells: string[], isName: (cell: string) => boolean): number {
  const names = cells.filter(isName).length;
  const numbered = cells.length > 2 && (counts(cells, 0) || counts(cells, 1));
  return names > 1 || numbered || !cells.some(isValue) ? names : 0;
}

/** Whether `top` only names groups of columns, whose own names are in the `next` row. */
export function groupsColumns(
  top: string[],
  next: string[],
  third: string[] | undefined,
  isName: (cell: string) => boolean,
): boolean {
  const gaps = top.some((cell, c) => c > 0 && cell === '' && next[c]);
  if (!gaps || top.some(isValue) || next.some(isValue)) return false;
  const numbers = third?.filter((cell, c) => isValue(cell) && !isMissing(next[c])) ?? [];
  return next.some(isName) || numbers.length > 1;
}

/** Whether the first of the rows has a unit such as `kg` over each column of numbers, and nothing else. */
export function holdsUnits([first, ...others]: string[][]): boolean {
  if (!first || others.length === 0) return false;
  return first.every((cell, c) => {
    if (cell === '' || cell === '-') return true;
    const below = others.map((row) => row[c]).filter((value) => !isMissing(value));
    return (
      !isMissing(cell) && !/^[-+.]?\d/.test(cell) && !isValue(cell) && contentOf(below) === 'number'
    );
  });
}

export function guessHeader(first: string[], others: string[][], expected: Column[]): HeaderGuess {
  const isName = nameTest(expected);
  if (others.length === 0 && first.some(isValue)) return { header: false };
  const doubt = `read as a row of data. If it names the columns, set ${HEADER_FLAG}.`;
  const likely = {
    header: true,
    doubt: `read the row of counting numbers as a header. If it is a row of data, set ${NO_HEADER_FLAG}.`,
  };
  const below = first.map((_, c) => others.map((row) => row[c]).filter((cell) => !isMissing(cell)));
  const contents = below.map(contentOf);
  const valued = first.filter((_, c) => contents[c] === 'number' || contents[c] === 'vector');
  const words = valued.filter((cell) => !isValue(cell) && !isMissing(cell));
  // pandas leaves the heading of its index blank.
  const blankCorner = first[0] === '' && below[0].length === others.length && others.length > 0;
  if (words.length > 0 && 2 * words.length > valued.length - (blankCorner ? 1 : 0)) {
    return { header: true };
  }

  // A label such as 'topic' comes again further down, in rows that are no repeated header.
  const data = others.filter((row) => row.some((cell, c) => cell !== first[c]));
  const fresh = first.map((cell, c) =>
    data.some((row) => row[c] === cell) && isName(cell) ? '' : cell,
  );
  if (countNames(fresh, isName) > 0) return counts(first, 1) ? likely : { header: true };
  if (countNames(first, isName) > 1 || words.some(isName)) return { header: true };

  // Two or more names such as tag1 that never come again, or words over columns of ticks.
  const seen = new Set(data.flat());
  const headsLabels = (cell: string, c: number) =>
    !seen.has(cell) &&
    !isValue(cell) &&
    toTick(cell) === undefined &&
    cell !== '' &&
    (seriesOf(wordsOf(cell)) !== undefined ||
      (below[c].length > 0 && below[c].every((x) => toTick(x) !== undefined)));
  if (data.length > 0 && first.filter(headsLabels).length > 1) return { header: true };

  // pandas numbers the columns that have no names.
  if (counts(first, 0) && others.length > 0) {
    const numbers = first.filter(isValue).length;
    const unlike = first.some(
      (cell, c) =>
        isValue(cell) && (contents[c] !== 'number' || below[c].every((x) => toNumber(x) % 1)),
    );
    if (blankCorner) return { header: true };
    const numbered = numbers > 2 || (numbers === first.length && numbers === 2 && unlike);
    // A file with such a header could not be matched to one whose columns had real names.
    const names = expected.filter((name) => typeof name === 'string' && !/^column \d+$/.test(name));
    if (numbered && names.length > 0 && !names.some(looksNumeric)) return { header: false, doubt };
    if (numbered) return likely;
  }
  const plain = valued.length > 0 ? words.length === 0 && !first.some(isName) : first.some(isValue);
  return { header: false, doubt: plain ? undefined : doubt };
}
