/** Tells the rows in which a spreadsheet sums up a table from rows of data. */
import { excerpt } from '../input.js';
import type { Reading } from '../reading.js';
import { isMissing } from './cells.js';
import { looksNumeric, toNumber } from './numbers.js';
import type { TableColumn } from './columns.js';
import type { Row } from './table.js';

const TOTAL =
  /^((grand |sub[- ]?)?total(s|e|es)?|sum|summe|gesamt(summe)?|合计|合計) ?(:|\(.*\))?$/i;
const MEAN = /^(mean|average|avg):?$/i;
/** A few columns are evidence enough, and spare a wide table the work. */
const MAX_SUMMED_COLUMNS = 8;
const LAST_DIGIT = '9'.charCodeAt(0);
const ANY_WORD = new RegExp(`${TOTAL.source}|${MEAN.source}`, 'i');

/** The place of the word in a row that holds 'Total' or the like and otherwise only numbers, or −1. */
export function totalWordAt(cells: string[]): number {
  const isWord = (cell: string) => !isMissing(cell) && !looksNumeric(cell);
  if (!cells.some((cell) => cell.charCodeAt(0) > LAST_DIGIT && ANY_WORD.test(cell))) return -1;
  const at = cells.findIndex(isWord);
  return cells.length > 1 && cells.findLastIndex(isWord) === at ? at : -1;
}

/** The sums of some columns over a run of rows. */
class Sums {
  private rows = 0;
  private readonly sums: number[];
  private readonly largest: number[];

  constructor(private readonly columns: TableColumn[]) {
    this.sums = columns.map(() => 0);
    this.largest = columns.map(() => 0);
  }

  add(values: number[]): void {
    this.rows++;
    values.forEach((value, i) => {
      this.sums[i] += value || 0;
      this.largest[i] = Math.max(this.largest[i], Math.abs(value || 0));
    });
  }

  /** Whether most numbers of a row are these sums or means, to the digits that are printed. */
  explain(cells: string[], mean: boolean): boolean {
    const given = this.columns.filter(({ place }) => looksNumeric(cells[place]));
    const matches = this.columns.flatMap(({ place, style }, i) => {
      const text = cells[place];
      // A total is often the only number that is large enough to have its digits grouped.
      const ungrouped = text.replace(style.mark === '.' ? /[,'\s]/g : /[.'\s]/g, '');
      const value = toNumber(ungrouped, style);
      const decimals = /[.,](\d+)$/.exec(ungrouped)?.[1].length;
      const rounding = decimals ? 0.5 * 10 ** -decimals * (mean ? 1 : Math.sqrt(this.rows)) : 0;
      const expected = this.sums[i] / (mean ? this.rows : 1);
      const close = Math.abs(value - expected) <= rounding + 1e-5 * Math.abs(expected) + 1e-9;
      return close ? [{ beyond: Math.abs(value) > this.largest[i] }] : [];
    });
    // One small number may equal a sum by chance.
    const telling = matches.length > 1 || matches[0]?.beyond;
    return this.rows > 0 && telling && 2 * matches.length > given.length;
  }

  /** Whether a row's numbers are all larger than any so far, as those of a stale total are. */
  areExceededBy(cells: string[]): boolean {
    const larger = ({ place, style }: TableColumn, i: number) =>
      Math.abs(toNumber(cells[place], style)) > this.largest[i];
    return this.rows > 1 && this.columns.length > 1 && this.columns.every(larger);
  }
}

/** 'total' is also a word with a vector of its own, so the word alone never drops a row. */
export class TotalsFilter {
  private readonly summed: TableColumn[];
  private readonly all: Sums;
  private section: Sums;

  constructor(
    private readonly reading: Reading,
    private readonly columns: TableColumn[],
  ) {
    this.summed = columns.filter(({ content }) => content === 'number').slice(-MAX_SUMMED_COLUMNS);
    this.all = new Sums(this.summed);
    this.section = new Sums(this.summed);
  }

  /** Whether the next row is data. */
  keeps({ cells, line }: Row<string>): boolean {
    const at = totalWordAt(cells);
    if (at >= 0 && this.sumsUp(cells, at)) {
      this.reading.warn('total', line, `skipped ${excerpt(cells[at])}, which sums up other rows.`);
      this.section = new Sums(this.summed);
      return false;
    }
    if (at >= 0 && /^(Grand )?(Total|TOTAL)/.test(cells[at])) {
      const cause = `read ${excerpt(cells[at])} as data, since it is not the sum of the rows above.`;
      this.reading.warn('no total', line, `${cause} If it is a total, delete the row.`);
    }
    const values = this.summed.map(({ place, style }) => toNumber(cells[place], style));
    this.all.add(values);
    this.section.add(values);
    return true;
  }

  private sumsUp(cells: string[], at: number): boolean {
    const mean = MEAN.test(cells[at]);
    const { content, sample } = this.columns[at];
    if (content === 'number') return true;
    // 'average' may be one of the categories of its column.
    if (mean && sample.filter((cell) => cell === cells[at]).length > 1) return false;
    if (this.all.explain(cells, mean) || this.section.explain(cells, mean)) return true;
    // A count, or a gap, under a column that is otherwise full of words or vectors.
    const misfits = ({ place, content, sample }: TableColumn) =>
      place !== at && (content === 'text' || content === 'vector') && !sample.some(looksNumeric);
    const bare = cells.every((cell, place) => place === at || cell === '');
    return (
      !mean &&
      /^\p{Lu}/u.test(cells[at]) &&
      (bare || this.columns.some(misfits) || this.all.areExceededBy(cells))
    );
  }
}
