/** Numbers as spreadsheets and accounts print them, in any country. */

export type DecimalMark = '.' | ',';

/** How the numbers of one column are written. */
export interface NumberStyle {
  mark: DecimalMark;
  /** Whether the other mark, or a space, separates thousands where no decimals follow to show it. */
  grouped: boolean;
  /** A cell that could be read in another way, if nothing in the column settles which. */
  doubtful?: string;
}

const PLAIN: NumberStyle = { mark: '.', grouped: false };
const DECIMAL = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i;
/** Digits in groups of three, as in 1,200.5 and 1.200,5. It captures the separator and the mark. */
const GROUPED = /^[+-]?[1-9]\d{0,2}([,.'’\s])\d{3}(?:\1\d{3}){0,9}(?:(?!\1)([.,])\d+)?$/;
/** What spreadsheets print around a number. */
const UNIT = /^(?<sign>[+-]?)\p{Sc}\s?|\s?[%\p{Sc}]$/u;
/** Accounts put a negative amount in brackets, or its sign last. */
const NEGATIVE = /^\(([^()+-]+)\)$|^([^()+-]+)-$/;
/** Dollars, pounds and yen in groups by commas are not fractions. */
const GROUPED_MONEY = /[$£¥]\s?\(?-?[1-9]\d{0,2},\d{3}(?!\d)/;
const INFINITE = /^[+-]?inf(inity)?$/i;

/** A decimal number, or NaN. Unlike `Number`, it refuses '', '0x10' and 'Infinity'. */
export function parseNumber(text: string): number {
  return DECIMAL.test(text) ? Number(text) : NaN;
}

export const isNumber = (text: string): boolean => DECIMAL.test(text);

/** Without its unit, and with a plain sign in front. */
function bare(cell: string): string {
  const text = cell.replace('−', '-').replace(UNIT, '$<sign>');
  const negative = NEGATIVE.exec(text);
  return negative ? `-${(negative[1] ?? negative[2]).replace(UNIT, '')}` : text;
}

/** The decimal mark of a number that can be read in only one way: 1,5 has one, but 1,500 has not. */
export function decimalMarkOf(cell: unknown): DecimalMark | undefined {
  if (typeof cell !== 'string') return undefined;
  const text = DECIMAL.test(cell) ? cell : bare(cell);
  const groups = GROUPED.exec(text);
  if (groups) return (groups[2] as DecimalMark) ?? (GROUPED_MONEY.test(cell) ? '.' : undefined);
  if (!isNumber(text.replace(',', '.'))) return undefined;
  return text.includes('.') ? '.' : text.includes(',') ? ',' : undefined;
}

/** The mark or space in a number such as 1,200, which may or may not separate thousands. */
function doubtfulSeparator(cell: unknown): string | undefined {
  const groups = typeof cell === 'string' ? GROUPED.exec(bare(cell)) : null;
  return groups && !groups[2] && ',. '.includes(groups[1]) ? groups[1] : undefined;
}

/** The style of a column's cells. `usual` is the mark that the rest of the table suggests, if any. */
export function styleOf(cells: unknown[], usual?: DecimalMark): NumberStyle {
  const marks = new Set(cells.map(decimalMarkOf));
  if (marks.has(',')) return { mark: ',', grouped: !marks.has('.') };
  if (marks.has('.')) return { mark: '.', grouped: true };
  const doubtful = cells.find(doubtfulSeparator) as string | undefined;
  const separator = doubtfulSeparator(doubtful);
  if (!separator) return { mark: usual ?? ',', grouped: usual === '.' };
  const texts = cells.map((cell) => bare(String(cell)));
  const has = (pattern: RegExp) => texts.some((text) => pattern.test(text));
  // A format that prints 950 with no decimals would not print 1.2 as 1.200.
  const thousands = has(/[.,].*[.,]/) || (has(/^-?\d+$/) && (separator === ',' || has(/\.\d\d0$/)));
  const mark = usual ?? ((separator === ',') === thousands ? '.' : ',');
  const plain = separator === '.' && usual === '.';
  return { mark, grouped: true, doubtful: plain ? undefined : doubtful };
}

/** The number in a cell of a column in this style, or NaN. */
export function toNumber(cell: unknown, { mark, grouped } = PLAIN): number {
  if (typeof cell !== 'string') return typeof cell === 'number' ? cell : NaN;
  if (mark === '.' && DECIMAL.test(cell)) return Number(cell);
  let text = bare(cell);
  const [, separator, ownMark] = GROUPED.exec(text) ?? [];
  if (separator && (ownMark || separator !== mark)) {
    if (!grouped && doubtfulSeparator(cell)) return NaN;
    text = text.replaceAll(separator, '');
  }
  const value = parseNumber((ownMark ?? mark) === ',' ? text.replace(',', '.') : text);
  return cell.includes('%') ? value / 100 : value;
}

/** Whether a cell is meant as a number. An infinite one is, so that it is refused and not taken for text. */
export function looksNumeric(cell: unknown): boolean {
  if (typeof cell !== 'string') return typeof cell === 'number';
  if (DECIMAL.test(cell)) return true;
  const text = bare(cell);
  return isNumber(text.replace(',', '.')) || GROUPED.test(text) || INFINITE.test(text);
}

export const isGrouped = (cell: unknown): boolean =>
  typeof cell === 'string' && GROUPED.test(bare(cell));
