/** Cuts JSON that is not written a row to a line into its rows, without holding the whole. */
import { pause, pauseIsDue } from '../../base/steps.js';
import { type Line, MAX_LINE_BYTES } from '../input.js';
import type { Reading } from '../reading.js';

/** A batch of rows ends after this many characters. */
const BATCH_CHARACTERS = 2 ** 16;
const [QUOTE, BACKSLASH] = [34, 92];
const TOKEN = /["[\]{},]/g;

/** Whether a first line opens an array of rows, or an object that goes on in the next lines. */
export const opensJsonValues = ({ text }: Line): boolean =>
  /^(\[\s*([[{]|$)|\{\s*$)/.test(text.trimStart());

/** The place after the string whose opening quote is before `at`. */
function endOfString(text: string, at: number): number {
  while (at < text.length && text.charCodeAt(at) !== QUOTE) {
    at += text.charCodeAt(at) === BACKSLASH ? 2 : 1;
  }
  return at + 1;
}

/** Finds where rows begin and end. Whether each is valid is for `JSON.parse` to say. */
class RowFinder {
  /** The line of the bracket that opened the array, while within one. */
  private arrayLine?: number;
  private depth = 0;
  private row: Line = { text: '', number: 0 };

  constructor(private readonly reading: Reading) {}

  *push({ text, number }: Line): Generator<Line> {
    let from = 0;
    const take = (end: number): void => {
      const part = text.slice(from, end);
      if (this.row.text) this.row.text += part;
      else this.row = { text: part.trimStart(), number };
      from = end;
    };
    for (let at = 0; ;) {
      TOKEN.lastIndex = at;
      const found = TOKEN.exec(text);
      if (!found) break;
      const [token] = found;
      const inArray = this.arrayLine !== undefined;
      at = token === '"' ? endOfString(text, found.index + 1) : found.index + 1;
      if (this.depth === 0 && (inArray ? ',]' : '[').includes(token)) {
        take(found.index);
        from = at;
        if (token !== ',') this.arrayLine = inArray ? undefined : number;
        yield* this.endRow();
      } else if ('[{'.includes(token)) {
        this.depth++;
      } else if (']}'.includes(token) && --this.depth <= 0 && (!inArray || this.depth < 0)) {
        take(at);
        yield* this.endRow();
      }
    }
    take(text.length);
    if (this.row.text) this.row.text += '\n';
    if (this.row.text.length > MAX_LINE_BYTES) {
      this.reading.fail(this.row.number, `this row is over ${MAX_LINE_BYTES / 2 ** 20} MiB long.`);
    }
  }

  *end(): Generator<Line> {
    yield* this.endRow();
    if (this.arrayLine === undefined) return;
    this.reading.fail(this.arrayLine, 'the array is never closed. Is the file cut short?');
  }

  private *endRow(): Generator<Line> {
    const { row } = this;
    [this.row, this.depth] = [{ text: '', number: 0 }, 0];
    if (row.text) yield row;
  }
}

/** The items of arrays, and objects that stand alone, each as a line numbered by where it starts. */
export async function* jsonValues(
  reading: Reading,
  lines: AsyncIterable<Line[]>,
): AsyncGenerator<Line[]> {
  const finder = new RowFinder(reading);
  for await (const batch of lines) {
    let [rows, size]: [Line[], number] = [[], 0];
    for (const line of batch) {
      for (const row of finder.push(line)) {
        rows.push(row);
        if ((size += row.text.length) < BATCH_CHARACTERS) continue;
        yield rows;
        [rows, size] = [[], 0];
        // A whole file may be one line, with no wait for the disk between its rows.
        if (pauseIsDue()) await pause();
      }
    }
    if (rows.length > 0) yield rows;
  }
  for (const row of finder.end()) yield [row];
}
