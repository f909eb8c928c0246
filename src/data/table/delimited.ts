/** Delimited tables as spreadsheets and scripts write them. */
import { excerpt, type Line } from '../input.js';
import type { Reading } from '../reading.js';
import { insideBrackets, looksLikeVector } from './cells.js';
import { decimalMarkOf, isNumber, looksNumeric } from './numbers.js';
import { describeColumns, type TableColumn } from './columns.js';
import { countNames, groupsColumns, guessHeader, holdsUnits, nameTest } from './header.js';
import { RowJoiner } from './records.js';
import { MIN_SAMPLE_ROWS, peekLines, type Row, type RowBatch, rowBatches } from './table.js';
import { SAMPLE_ROWS, Table, type TableOptions, type TableReader } from './table.js';
import { TotalsFilter, totalWordAt } from './totals.js';

/** In order of preference: a comma may also be a decimal mark, or separate a cell's labels. */
const DELIMITERS = ['\t', ';', ',', '|'];
const LAYOUTS: Record<string, string | undefined> = { '\t': 'TSV', ',': 'CSV' };

type NameTest = (cell: string) => boolean;

/** Only spaces and tabs part fields: a word may hold a no-break space. */
export const fieldsOf = (text: string): string[] => text.split(/[ \t]+/).filter(Boolean);

export function isMatrixRow(text: string): boolean {
  const fields = fieldsOf(text);
  return fields.length > 1 && fields.every(isNumber);
}

/** Whether most lines are numbers parted by spaces, perhaps after a word. */
export function isMatrix(lines: Line[]): boolean {
  const fits = ({ text }: Line) => isMatrixRow(text) || isMatrixRow(text.replace(/^\s*\S+/, ''));
  return 2 * lines.filter(fits).length >= lines.length;
}

/** The first rows of the lines, as far as the first broken quote, which reading then reports. */
function rowsOf(lines: Line[], delimiter: string, wanted = MIN_SAMPLE_ROWS): Row<string>[] {
  const joiner = new RowJoiner('', delimiter);
  const rows: Row<string>[] = [];
  try {
    for (const line of lines) {
      for (const row of joiner.push(line)) if (rows.push(row) === wanted) return rows;
    }
    if (delimiter === '\t') for (const row of joiner.end()) if (rows.push(row) === wanted) break;
  } catch {
    // The rows so far still count.
  }
  return rows;
}

/** How well a delimiter explains the first lines, and on which line the table would start. */
function tryDelimiter(lines: Line[], delimiter: string, isName: NameTest) {
  const rows = rowsOf(lines, delimiter);
  const widths = rows.map(({ cells }) => cells.length);
  const count = (width: number): number => widths.filter((other) => other === width).length;
  const usual = widths.reduce((best, width) => (count(width) >= count(best) ? width : best), 0);
  // A spreadsheet pads a title with empty cells.
  const full = ({ cells }: Row<string>): boolean =>
    cells.length >= usual && cells.filter(Boolean).length >= Math.min(2, usual);
  // Under a row of full width, a single name such as 'topic' is more likely a value.
  const header = rows.find((row, i) => {
    const names = countNames(row.cells, isName);
    if (names !== 1) return names > 1;
    if (row.cells.length === 1) return usual === 1 && i === 0;
    return !rows.slice(0, i).some(full) || row.cells.some((cell) => /^labels?$/i.test(cell));
  });
  const top = header ?? rows.find(full) ?? rows[0];
  const [next, third] = rows.slice(rows.indexOf(top) + 1);
  const start = next && groupsColumns(top.cells, next.cells, third?.cells, isName) ? next : top;
  const width = header ? start.cells.length : usual;
  const score = width < 2 ? 0 : count(width) / rows.length + (header ? 1 : 0);
  return { delimiter, score, start: start?.line ?? 0, width };
}

/** Finds the delimiter and the first line of the table. */
function findLayout(reading: Reading, head: Line[], given: string | undefined, isName: NameTest) {
  // Excel's way to declare the delimiter.
  const declared = /^"?sep=(.)"?$/i.exec(head[0]?.text ?? '')?.[1];
  const lines = head.slice(declared ? 1 : 0);
  const known = given ?? declared;
  const attempt = (delimiter: string) => tryDelimiter(lines, delimiter, isName);
  let best = (known ? [known] : DELIMITERS)
    .map(attempt)
    .reduce((best, other) => (other.score > best.score ? other : best));
  if (!known && best.score === 0) {
    if (isMatrix(lines.slice(0, MIN_SAMPLE_ROWS))) best = attempt(' ');
  } else if (
    !known &&
    /^[^\t;,|]*$/.test(lines[0].text) &&
    isName(lines[0].text.replaceAll('"', ''))
  ) {
    // One heading alone, over cells that hold delimiters, such as vectors.
    if (best.score <= 1 && !lines.some(({ text }) => text.includes('\t'))) best = attempt('\t');
  }
  const start = Math.max(best.start, declared ? head[0].number + 1 : 0);
  const title = lines.find(({ number }) => number < start);
  if (title) {
    const cause = `skipped ${excerpt(title.text)}; the table starts on line ${start}.`;
    reading.warn('title', title.number, cause);
  }
  return { delimiter: best.delimiter, start, single: best.width < 2 };
}

/** Whether one of the lines names two or more columns. */
export function looksLikeTable(lines: Line[], expected: TableOptions['expected']): boolean {
  const isName = nameTest(expected);
  return lines.some(({ text }) => {
    const cells = text.split(/[\t;,|]/).map((cell) => cell.replaceAll('"', '').trim());
    return cells.length > 1 && countNames(cells, isName) > 0;
  });
}

/** Whether most of the lines have a cell with a vector in brackets. */
export function hasVectorCells(lines: Line[]): boolean {
  const isVector = (cell: string) => insideBrackets(cell)?.includes('.') && looksLikeVector(cell);
  return DELIMITERS.some((delimiter) => {
    const rows = rowsOf(lines, delimiter);
    const count = rows.filter(({ cells }) => cells.some(isVector)).length;
    return count > 0 && 2 * count >= rows.length;
  });
}

/** The columns of the first row, less the empty ones that spreadsheets save to the right of a table. */
function widthOf(rows: string[][]): number {
  let width = rows[0]?.length ?? 0;
  while (width > 1 && rows.every((cells) => !cells[width - 1])) width--;
  return width;
}

function wrongWidth({ length }: string[], width: number, delimiter: string): string {
  const mend =
    length > width && delimiter !== ' '
      ? ` Quote a cell that holds ${JSON.stringify(delimiter)}.`
      : '';
  return `this row has ${length} cell${length > 1 ? 's' : ''} in a table of ${width} columns.${mend}`;
}

/** Warns of commas that were read as decimal marks, but may mean something else. */
function warnOfCommas(table: Table, delimiter: string): void {
  const hasComma = (cell: unknown) => String(cell).includes(',') && looksNumeric(cell);
  const commas = table.columns.filter(
    ({ content, style, sample }) =>
      content === 'number' && style.mark === ',' && !style.doubtful && sample.some(hasComma),
  );
  const settled = ({ sample }: TableColumn) => sample.some((cell) => decimalMarkOf(cell) === ',');
  if (commas.length === 0 || (delimiter !== ',' && commas.some(settled))) return;
  const cell = excerpt(String(commas[0].sample.find(hasComma)));
  table.warn('comma', `took the comma in numbers such as ${cell} for a decimal mark.`);
}

export const readDelimited: TableReader = async (reading, source, options) => {
  const wanted = options.questions ? MIN_SAMPLE_ROWS : SAMPLE_ROWS;
  const [head, lines] = await peekLines(source, wanted, true);
  const isName = options.header === false ? () => false : nameTest(options.expected);
  const { delimiter, start, single } = findLayout(reading, head, options.delimiter, isName);
  const firstLines = head.filter(({ number }) => number >= start);
  const firstRows = rowsOf(firstLines, delimiter, SAMPLE_ROWS);
  const width = widthOf(firstRows.map(({ cells }) => cells));
  const first = firstRows[0]?.cells.slice(0, width) ?? [];
  const others = firstRows
    .slice(1)
    .map(({ cells }) => cells)
    .filter((cells) => totalWordAt(cells) < 0);
  const { header, doubt } =
    options.header === undefined && width > 0
      ? guessHeader(first, others, options.expected)
      : { header: options.header, doubt: undefined };
  if (doubt) reading.warn('header', start, doubt);

  // Files that were joined with `cat` repeat their header.
  const headings = first.map((cell) => cell.toLowerCase());
  const isHeader = (cells: string[]): boolean =>
    Boolean(header) && headings.every((heading, c) => (cells[c] ?? '').toLowerCase() === heading);
  const units = header && holdsUnits(others) ? firstRows[1].line : undefined;
  if (units) reading.warn('units', units, 'skipped a row of units under the header.');
  const body = others.slice(units ? 1 : 0);
  const sample = header ? body.filter((cells) => !isHeader(cells)) : [first, ...body];
  const has = (mark: string) =>
    sample.some((cells) => cells.some((cell) => decimalMarkOf(cell) === mark));
  const columns = describeColumns(
    // NumPy starts a header with the mark of a comment.
    first.map((cell, c) => (header ? (c === 0 ? cell.replace(/^# +/, '') : cell) : undefined)),
    sample,
    delimiter === ',' || has('.') ? '.' : has(',') ? ',' : undefined,
  );

  const totals = new TotalsFilter(reading, columns);
  function* dataRows(rows: Iterable<Row<string>>): Generator<Row> {
    for (const row of rows) {
      const { cells, line } = row;
      if (isHeader(cells) || line === units) continue;
      // Editors strip the tabs at the end of a line, so only there may cells be missing.
      const short = cells.length < width && delimiter !== '\t' && totalWordAt([...cells, '']) < 0;
      if (short || cells.slice(width).some(Boolean)) {
        reading.fail(line, wrongWidth(cells, width, delimiter));
      }
      while (cells.length < width) cells.push('');
      if (totals.keeps(row)) yield row;
    }
  }
  async function* batches(): AsyncGenerator<RowBatch> {
    const joiner = new RowJoiner(reading.source, delimiter, (line, cause) =>
      reading.warn('quote', line, cause),
    );
    let lastLine = 0;
    const settled = (line: number): number => {
      lastLine = line;
      return (joiner.openLine ?? line + 1) - 1;
    };
    const rowsAt = (line: Line) => (line.number < start ? [] : dataRows(joiner.push(line)));
    yield* rowBatches(lines, rowsAt, settled);
    yield { rows: [...dataRows(joiner.end())], lastLine };
  }
  const name = single
    ? 'a table of one column'
    : (LAYOUTS[delimiter] ?? `a table parted by ${excerpt(delimiter)}`);
  const layout = `${name} with ${header ? 'a' : 'no'} header`;
  const table = new Table(reading, { layout, line: start, columns, sample, batches: batches() });
  warnOfCommas(table, delimiter);
  return table;
};
