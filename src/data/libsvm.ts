/**
 * libsvm and svmlight: `label,label qid:7 id:value id:value # comment`. Extreme Classification
 * text is the same under a header of three counts: `rows features labels`.
 */
import { type DatasetExample, MAX_VALUE } from './example.js';
import { excerpt, type Line } from './input.js';
import { cleanLabels, parseLines, type Reader } from './reader.js';
import type { Reading } from './reading.js';
import { parseNumber } from './table/numbers.js';

const HEADER = /^\s*(\d+)\s+(\d+)\s+(\d+)\s*$/;
const ROW = /^\s*([^\s:]+\s+){0,20}?(qid:\S+\s+)?\d+:[-+.\d]\S*(\s+\S+:\S*|\s*$)/;

interface Header {
  line: number;
  rows: number;
  features: number;
  labels: number;
}

/** A comment starts at any `#`, except within a label that is a word, such as `C#`. */
function uncommented(text: string): string {
  if (!text.includes('#')) return text.trim();
  const labels = /^\s*[^\s:#]*[^\s:#\d.][^\s:]*/.exec(text)?.[0].length ?? 0;
  const start = text.indexOf('#', labels);
  return (start < 0 ? text : text.slice(0, start)).trim();
}

/** The header, if one comes before the first row. Whatever is above it is a title. */
function findHeader(head: Line[]): Header | undefined {
  for (const { text, number } of head) {
    const counts = HEADER.exec(uncommented(text));
    if (counts) return { line: number, rows: +counts[1], features: +counts[2], labels: +counts[3] };
    if (ROW.test(uncommented(text))) break;
  }
  return undefined;
}

export function looksLikeLibsvm(head: Line[]): boolean {
  const lines = head.map(({ text }) => uncommented(text)).filter(Boolean);
  const rows = lines.filter((text) => ROW.test(text)).length;
  const bare = lines.filter((text) => /^[-+.,\d]+$/.test(text) || HEADER.test(text)).length;
  // A source of nothing but a header or comments is this format too, and has no rows.
  if (rows === 0) return lines.every((text) => HEADER.test(text)) && lines.length <= 1;
  return 2 * (rows + bare) >= lines.length;
}

/** `+1`, `1.0` and `1e0` are all the label `1`. */
function canonical(label: string): string {
  const value = parseNumber(label);
  return Math.abs(value) <= Number.MAX_SAFE_INTEGER ? String(value) : label;
}

class RowParser {
  rows = 0;
  /** The first labelled row decides: among numbers, a word is a broken line and not a label. */
  private numbered?: boolean;

  constructor(
    private readonly reading: Reading,
    private readonly header?: Header,
  ) {}

  parse({ text, number: line }: Line): DatasetExample | undefined {
    const content = uncommented(text);
    if (!content || line <= (this.header?.line ?? 0)) return undefined;
    this.rows++;
    const tokens = content.split(/\s+/);
    let next = 0;
    let list = tokens[0].includes(':') ? '' : tokens[next++];
    while (list.endsWith(',') && tokens[next]?.includes(':') === false) list += tokens[next++];
    if (tokens[next]?.startsWith('qid:')) next++;

    const ids: number[] = [];
    const values: number[] = [];
    for (; next < tokens.length; next++) {
      const token = tokens[next];
      const colon = token.indexOf(':');
      const digits = token.slice(0, Math.max(0, colon));
      if (!/^\d+$/.test(digits)) {
        const hint = colon < 0 && ids.length === 0 ? ' Separate labels with commas.' : '';
        this.reading.fail(line, `${excerpt(token)} is not a feature such as 12:0.5.${hint}`);
      }
      const value = parseNumber(token.slice(colon + 1));
      if (!(Math.abs(value) <= MAX_VALUE)) {
        this.reading.fail(line, `the value of ${excerpt(token)} is not a finite 32-bit number.`);
      }
      ids.push(this.checkId('feature', digits, this.header?.features, line));
      values.push(value);
    }
    return { input: { ids, values }, labels: this.parseLabels(list, line), line };
  }

  private parseLabels(list: string, line: number): string[] {
    const labels = cleanLabels(list.split(',').map(canonical));
    for (const label of labels) {
      const numeric = !Number.isNaN(parseNumber(label));
      this.numbered ??= numeric || this.header !== undefined;
      if (this.numbered && !numeric) {
        this.reading.fail(line, `the label ${excerpt(label)} is not a number, as the others are.`);
      }
      if (this.header) this.checkId('label', label, this.header.labels, line);
    }
    return labels;
  }

  /** Ids are only names, so they may count from 0 or from 1: `count` itself is allowed. */
  private checkId(what: string, digits: string, count: number | undefined, line: number): number {
    const id = Number(digits);
    if (!Number.isSafeInteger(id) || id < 0) {
      this.reading.fail(line, `${what} id ${excerpt(digits)} is not a whole number below 2^53.`);
    }
    if (count !== undefined && id > count) {
      this.reading.fail(line, `${what} id ${id} is beyond the ${count} that the header declares.`);
    }
    return id;
  }
}

export const readLibsvm: Reader = async function* (reading, head, lines) {
  const header = findHeader(head);
  const title = head.find(({ text, number }) => number < (header?.line ?? 0) && uncommented(text));
  if (title)
    reading.warn('title', title.number, `skipped ${excerpt(title.text)} above the header.`);
  reading.description = header ? 'Extreme Classification text with a header of counts' : 'libsvm';
  reading.description += ': labels, then sparse features';
  const parser = new RowParser(reading, header);
  let lastLine = 0;
  for await (const batch of parseLines(lines, (line) => parser.parse(line))) {
    lastLine = batch.lastLine;
    yield batch;
  }
  if (!header || reading.options.inputsOnly) return;
  // A blank line may or may not have been counted, as a row with no label and no feature.
  if (parser.rows > header.rows || lastLine - header.line < header.rows) {
    reading.fail(
      header.line,
      `the header declares ${header.rows} rows, but ${parser.rows} follow. ` +
        'If the file is whole, correct this line or delete it.',
    );
  }
};
