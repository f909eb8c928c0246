/** What one cell of a table means: a missing value, a number or a vector, however it is printed. */
import { excerpt } from '../input.js';
import { isGrouped, looksNumeric } from './numbers.js';

/** Trimmed text in a delimited table, and any JSON value in JSON Lines. */
export type Cell = unknown;

/** As pandas, R, spreadsheets, databases and Weka write "no value". */
const MISSING = /^(|na|n\/a|nan|null|none|#n\/a|<na>|\\n|[-–—?.])$/i;

/** A list in any brackets, perhaps within a call: `tensor([1., 2.], device='cuda:0')`. */
const BRACKETED = [
  /^(?:[\w.]{1,30}(?:\(\d+\) ?|\())?\[+(?!\[)([^[\]]*)\]+(?:,? ?\w+=.*\)|\))?$/s,
  /^(?:c?\(|[{<])([^(){}<>]*)[)}>]$/,
];
/** NumPy 2 prints each item of a list as `np.float32(0.5)`. */
const WRAPPED_ITEM = /\b(?:np\.[a-z]+\d{0,2}|tensor)\(([^()]*)\)/g;

export function isMissing(cell: Cell): boolean {
  return (
    cell === undefined ||
    cell === null ||
    (typeof cell === 'string' && cell.length < 5 && MISSING.test(cell))
  );
}

/** 0 or 1 for a cell that says so, or says false or true, and otherwise undefined. */
export function toFlag(cell: Cell): number | undefined {
  if (typeof cell === 'object') return undefined;
  const text = String(cell);
  if (/^(0([.,]0*)?|false)$/i.test(text)) return 0;
  return /^(1([.,]0*)?|true)$/i.test(text) ? 1 : undefined;
}

/** The same for a box that people tick, too. */
export function toTick(cell: Cell): number | undefined {
  if (typeof cell !== 'string') return toFlag(cell);
  if (/^(x|×|y|yes|[✓✔✅☑☒]\ufe0f?)$/iu.test(cell)) return 1;
  return /^(n|no|☐)$/i.test(cell) ? 0 : toFlag(cell);
}

/** What stands between the brackets of a printed list, if the text is one. */
export function insideBrackets(text: string): string | undefined {
  for (const pattern of BRACKETED) {
    const match = pattern.exec(text);
    if (match) return match[1].replace(WRAPPED_ITEM, '$1');
  }
  return undefined;
}

/** The items of a cell that is taken for a vector, whether or not they are numbers. */
export function vectorItems(cell: Cell): Cell[] {
  if (Array.isArray(cell)) return cell.length === 1 && Array.isArray(cell[0]) ? cell[0] : cell;
  if (typeof cell !== 'string') return [cell];
  const list = (insideBrackets(cell) ?? cell).replace(/['"]/g, '').trim();
  if (list === '') return [];
  if (/[;|]/.test(list)) return list.split(/[;|]/).map((item) => item.trim().replace(',', '.'));
  if (!list.includes(',')) return list.split(/\s+/);
  const items = list.split(',').map((item) => item.trim());
  return items.at(-1) === '' ? items.slice(0, -1) : items;
}

export const isEllipsis = (item: Cell): boolean => item === '...' || item === '…';

/** Whether a cell is a list of numbers. A few bad items are reported later, where they stand. */
export function looksLikeVector(cell: Cell): boolean {
  if (Array.isArray(cell)) return typeof cell[0] !== 'string' || cell.every(looksNumeric);
  if (typeof cell !== 'string' || !/\d/.test(cell)) return false;
  const bracketed = insideBrackets(cell) !== undefined;
  if (!bracketed && !/^[-+.\d]/.test(cell)) return false;
  const items = vectorItems(cell);
  const fits = (item: Cell) => looksNumeric(item) || isMissing(item) || isEllipsis(item);
  return bracketed ? 2 * items.filter(fits).length > items.length : items.every(fits);
}

/** A cell, short enough to quote in a message. */
export function showCell(cell: Cell): string {
  if (typeof cell !== 'object' || cell === null) return excerpt(String(cell));
  return Array.isArray(cell) ? 'a list' : 'an object';
}

/** What to do about a cell that should be a number, if its look suggests anything. */
export function numberAdvice(cell: Cell): string {
  if (isEllipsis(cell)) {
    return ' The vector was shortened when it was printed. Write it whole, as with tolist().';
  }
  return isGrouped(cell) ? ' Write numbers without thousands separators.' : '';
}
