/** From lines to rows of cells, by the quoting rules of RFC 4180. */
import { type CsvError, parse } from 'csv-parse/sync';
import { InputError, type Line, MAX_LINE_BYTES, type Source } from '../input.js';
import { isNumber } from './numbers.js';
import type { Row } from './table.js';

const opens = (cell: string): boolean => cell.startsWith('[') && isNumber(cell.slice(1).trim());

/** Puts together a list such as [0.5, 2] that was written without quotes around it. */
function joinLists(cells: string[]): string[] {
  if (!cells.some(opens)) return cells;
  const joined: string[] = [];
  for (let first = 0; first < cells.length; first++) {
    let last = first + 1;
    if (opens(cells[first])) while (isNumber(cells[last] ?? '')) last++;
    const whole = opens(cells[first]) && cells[last]?.endsWith(']');
    joined.push(whole ? cells.slice(first, last + 1).join(',') : cells[first]);
    if (whole) first = last;
  }
  return joined;
}

/** The cells of a record, or whether its quotes are still open or are wrong. */
function splitRecord(text: string, delimiter: string, relax = false): string[] | 'open' | 'wrong' {
  if (delimiter === ' ') text = text.trim();
  if (!text.includes('"')) return text.split(delimiter === ' ' ? /[ \t]+/ : delimiter);
  try {
    const trim = delimiter.trim() !== '';
    return parse(text, { delimiter, trim, record_delimiter: '\n', relax_quotes: relax })[0];
  } catch (error) {
    return (error as CsvError).code === 'CSV_QUOTE_NOT_CLOSED' ? 'open' : 'wrong';
  }
}

/** Joins lines into rows. Parsing record by record keeps a stray quote from eating the file. */
export class RowJoiner {
  private pending: Line[] = [];
  private length = 0;

  constructor(
    private readonly source: Source,
    private readonly delimiter: string,
    private readonly warn?: (line: number, cause: string) => void,
  ) {}

  /** The line on which an unfinished row starts, if there is one. */
  get openLine(): number | undefined {
    return this.pending[0]?.number;
  }

  *push(line: Line): Generator<Row<string>> {
    const { pending, delimiter } = this;
    pending.push(line);
    this.length += line.text.length + 1;
    if (this.length > MAX_LINE_BYTES) return yield* this.giveUp();
    // A row stays open until a line has an odd number of quotes, so it is parsed only twice.
    if (pending.length > 1 && line.text.split('"').length % 2 === 1) return;
    let cells = splitRecord(pending.map(({ text }) => text).join('\n'), delimiter);
    if (cells === 'wrong' && pending.length === 1 && delimiter !== '\t') {
      cells = splitRecord(line.text, delimiter, true);
    }
    if (cells === 'wrong') return yield* this.giveUp();
    if (cells === 'open') return;
    if (pending.length === 1 || !this.swallowsRows(cells)) return yield* this.emit(cells);
    const [first, span] = [pending[0].number, `from here to line ${line.number}`];
    if (delimiter === '\t') {
      this.warn?.(first, `read the quotation ${span} as text, since each line is a whole row.`);
      return yield* this.giveUp();
    }
    this.warn?.(
      first,
      `read the quotation ${span} as one cell. If it is not, write its quotes as "".`,
    );
    yield* this.emit(cells);
  }

  /** Whether the lines that a quoted cell spans look like rows of their own. */
  private swallowsRows(cells: string[]): boolean {
    const { delimiter } = this;
    if (!cells.some((cell) => cell.includes('\n') && cell.includes(delimiter))) return false;
    // Whoever doubles a quote knows the rules.
    if (this.pending.some(({ text }) => text.includes('""'))) return false;
    const [first, ...others] = this.pending
      .filter(({ text }) => text.trim())
      .map(({ text }) => text.split(delimiter));
    // Code is indented with tabs, and prose has a space after a comma.
    const isRow = (parts: string[]) =>
      parts.length === first.length &&
      (delimiter === '\t' ? /^\S/.test(parts[0]) : !parts.some((part) => part.startsWith(' ')));
    return (
      first.length >= Math.max(2, cells.length) && 2 * others.filter(isRow).length > others.length
    );
  }

  *end(): Generator<Row<string>> {
    while (this.pending.length) yield* this.giveUp();
  }

  private *emit(untrimmed: string[]): Generator<Row<string>> {
    const line = this.pending[0].number;
    this.pending = [];
    this.length = 0;
    const cells = joinLists(untrimmed.map((cell) => cell.trim()));
    if (cells.some(Boolean)) yield { cells, line };
  }

  /** Most TSV is written without quoting, so there a quote that fits no cell is just text. */
  private *giveUp(): Generator<Row<string>> {
    const [first, ...rest] = this.pending;
    if (this.delimiter !== '\t') {
      const cause = 'a quoted cell is not closed. Inside quotes, write a quote as "".';
      throw new InputError(this.source, first.number, cause);
    }
    yield* this.emit(first.text.split('\t'));
    for (const line of rest) yield* this.push(line);
  }
}
