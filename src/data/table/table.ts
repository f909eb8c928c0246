/** A table, from delimited text or from JSON Lines. The readers of datasets and vectors build on it. */
import { excerpt, type Line, peek } from '../input.js';
import type { Reading } from '../reading.js';
import type { Cell } from './cells.js';
import { columnFinder, listColumns, listNames, type TableColumn } from './columns.js';
import { toNumber } from './numbers.js';

/** A column of a table or a field of JSON Lines: its name in any case, or its place from 1. */
export type Column = string | number;

export interface Row<Value = Cell> {
  cells: Value[];
  /** The line on which the row starts. */
  line: number;
}

/** The rows of the lines that have arrived. Lines up to `lastLine` will yield no others. */
export interface RowBatch<Value = Cell> {
  rows: Row<Value>[];
  lastLine: number;
}

export interface TableOptions {
  /** Detected by default. */
  delimiter?: string;
  /** Whether the first row names the columns. Detected by default. */
  header?: boolean;
  /** Names that the user chose or that an earlier file had. A row with them is the header. */
  expected: Column[];
  /** Each row is a question that wants an answer, perhaps before the next one is written. */
  questions: boolean;
}

export type TableReader = (
  reading: Reading,
  lines: AsyncIterable<Line[]>,
  options: TableOptions,
) => Promise<Table>;

/** The first rows, from which a table is judged, are this many unless they are very long. */
export const SAMPLE_ROWS = 1000;
export const MIN_SAMPLE_ROWS = 50;
const SAMPLE_CHARACTERS = 2 ** 20;

/**
 * The first lines that are not blank, with a stream that still has all lines. With `quoted`, the
 * lines of one quoted cell count as one of those `wanted`.
 */
export async function peekLines(
  lines: AsyncIterable<Line[]>,
  wanted: number,
  quoted = false,
): Promise<[head: Line[], all: AsyncIterableIterator<Line[]>]> {
  const head: Line[] = [];
  let characters = 0;
  let rows = 0;
  let open = false;
  const long = () => head.length >= MIN_SAMPLE_ROWS && characters > SAMPLE_CHARACTERS;
  const [, all] = await peek(lines, (batches) => {
    for (const line of batches.at(-1) ?? []) {
      if (rows === SAMPLE_ROWS || long()) break;
      if (line.text.trim() === '') continue;
      head.push(line);
      characters += line.text.length;
      if (quoted && line.text.split('"').length % 2 === 0) open = !open;
      if (!open) rows++;
    }
    return rows >= wanted || long();
  });
  return [head, all];
}

/**
 * Makes a batch of rows from each batch of lines. The rows above a mistake are still given before
 * it is thrown, so that a pipe gets its answers up to that line.
 */
export async function* rowBatches(
  lines: AsyncIterable<Line[]>,
  rowsOf: (line: Line) => Iterable<Row>,
  settled = (line: number): number => line,
): AsyncGenerator<RowBatch> {
  for await (const batch of lines) {
    const rows: Row[] = [];
    try {
      for (const line of batch) for (const row of rowsOf(line)) rows.push(row);
    } catch (error) {
      if (rows.length > 0) yield { rows, lastLine: rows.at(-1)!.line };
      throw error;
    }
    yield { rows, lastLine: settled(batch.at(-1)!.number) };
  }
}

export interface TableParts {
  /** How the file is laid out, in words. */
  layout: string;
  /** The first line, to which messages about the columns point. */
  line: number;
  /** Empty if the file is. */
  columns: TableColumn[];
  /** Expected fields that the first rows of JSON Lines lack, and later rows may have. */
  absent?: TableColumn[];
  /** The rows from which the columns were judged. */
  sample: Cell[][];
  /** Every row of data, with its cells in the places of the columns. */
  batches: AsyncIterable<RowBatch>;
}

export class Table {
  readonly columns: TableColumn[];
  readonly absent: TableColumn[];
  readonly sample: Cell[][];
  readonly batches: AsyncIterable<RowBatch>;
  /** Finds a column by its name, in any case. */
  readonly find: (name: string) => TableColumn | undefined;

  constructor(
    readonly reading: Reading,
    private readonly parts: TableParts,
  ) {
    this.columns = parts.columns;
    this.absent = parts.absent ?? [];
    this.sample = parts.sample;
    this.batches = parts.batches;
    this.find = columnFinder(parts.columns);
    const { style } = this.columns.find((c) => c.content === 'number' && c.style.doubtful) ?? {};
    if (style?.doubtful) {
      const cause = `read ${excerpt(style.doubtful)} as ${toNumber(style.doubtful, style)}.`;
      this.warn('thousands', `${cause} If not, write such numbers plainly, as 1200 or 1.2.`);
    }
  }

  /** Whether the file names its columns. */
  get named(): boolean {
    return this.columns[0]?.words !== undefined;
  }

  fail(cause: string): never {
    return this.reading.fail(this.parts.line, cause);
  }

  warn(topic: string, cause: string): void {
    this.reading.warn(topic, this.parts.line, cause);
  }

  /** The column that the user asks for. Digits are a place, unless they are also a name. */
  choose(wanted: Column): TableColumn {
    const text = String(wanted).trim();
    const placed = /^\d+$/.test(text) ? this.columns[Number(text) - 1] : undefined;
    const named = typeof wanted === 'string' ? this.find(text) : undefined;
    if (named && placed && named !== placed) {
      const which = `the column of that name, which is at place ${named.place + 1}`;
      this.warn('place', `took ${excerpt(text)} for ${which}, and not for place ${text}.`);
    }
    if (named?.repeated) {
      this.fail(`two columns are called ${excerpt(text)}. Rename one, or give its place.`);
    }
    return (
      named ??
      placed ??
      this.fail(`there is no column ${excerpt(text)}, only ${listColumns(this.columns)}.`)
    );
  }

  /** Refuses the table for lack of columns that `earlier`, such as 'the index', was made with. */
  failToMatch(names: string[], earlier: string, flags: string): never {
    const missing = listNames(names.filter((name) => !this.find(name)));
    return this.fail(
      `there is no column ${missing}, which ${earlier} was made with, only ` +
        `${listColumns(this.columns)}. Rename the columns, or choose them in order with ${flags}.`,
    );
  }

  /** Notes the layout and the role of each column. `advice` says how to take in those left out. */
  describe(roles: Record<string, TableColumn[]>, advice: string): void {
    const parts = Object.entries(roles)
      .filter(([, columns]) => columns.length > 0)
      .map(([role, columns]) => `${role} ${listColumns(columns)}`);
    const unused = this.without(Object.values(roles).flat());
    if (unused.length > 0) parts.push(`left out ${listColumns(unused)} (${advice})`);
    this.reading.description = `${this.parts.layout}: ${parts.join('; ')}`;
  }

  /** All columns but these. */
  without(columns: (TableColumn | undefined)[]): TableColumn[] {
    const used = new Set(columns);
    return this.columns.filter((column) => !used.has(column));
  }
}
