/** Files of vectors or documents, with the format detected. Node only. */
import { Readable } from 'node:stream';
import { checkDelimiter } from '../dataset-options.js';
import { InputError, type Line, peek, readBytes, type Source, sourceName } from '../input.js';
import { NPY_MAGIC } from '../other-formats.js';
import { Reading } from '../reading.js';
import { isNumber } from '../table/numbers.js';
import {
  fieldsOf,
  hasVectorCells,
  isMatrix,
  isMatrixRow,
  looksLikeTable,
  readDelimited,
} from '../table/delimited.js';
import { isJsonLines, readJsonLines } from '../table/json-lines.js';
import { readBvecs, readFvecs, readIvecs, readNpy, readWord2vecBinary } from './binary.js';
import { type Item, type ItemReader, type PointFileOptions, type PointFormat } from './item.js';
import { PointReading } from './item.js';
import { filledLines, readGlove, readText, readWord2vec } from './lines.js';
import { tablePoints } from './table.js';

const READERS: Record<PointFormat, ItemReader> = {
  fvecs: readFvecs,
  bvecs: readBvecs,
  ivecs: readIvecs,
  npy: readNpy,
  word2vec: readWord2vec,
  'word2vec-binary': readWord2vecBinary,
  glove: readGlove,
  csv: tablePoints(readDelimited),
  jsonl: tablePoints(readJsonLines),
  text: readText,
};

/** How the formats with no columns are described. A table describes itself. */
const DESCRIPTIONS: Record<PointFormat, string> = {
  fvecs: '.fvecs: vectors, with ids from 0',
  bvecs: '.bvecs: vectors, with ids from 0',
  ivecs: '.ivecs: vectors, with ids from 0',
  npy: '.npy: a vector in each row, with ids from 0',
  word2vec: 'word2vec text with a header of counts: a word as the id, then its vector',
  'word2vec-binary': 'word2vec binary with a header of counts: a word as the id, then its vector',
  glove: 'GloVe text with no header: a word as the id, then its vector',
  csv: 'a table',
  jsonl: 'JSON Lines',
  text: 'text: a document on each line, with the line number as its id',
};

const EXTENSIONS: Record<string, PointFormat> = {
  fvecs: 'fvecs',
  bvecs: 'bvecs',
  ivecs: 'ivecs',
  npy: 'npy',
  csv: 'csv',
  tsv: 'csv',
  jsonl: 'jsonl',
  ndjson: 'jsonl',
};

const HEAD_BYTES = 2 ** 16;
const LONG_HEAD_BYTES = 2 ** 22;
const HEAD_LINES = 20;

function binaryFormatOf(head: Buffer): PointFormat | undefined {
  const text = head.toString('latin1');
  if (text.startsWith(NPY_MAGIC)) return 'npy';
  const body = /^\d+ +\d+[ \r]*\n[^ \t]*[ \t](.*)/s.exec(text)?.[1];
  // eslint-disable-next-line no-control-regex -- floats are told from text by such bytes
  return body && /[\0-\x08\x0e-\x19]|^[^\r\n]*[\x80-\xff]/.test(body)
    ? 'word2vec-binary'
    : undefined;
}

function textFormatOf(reading: Reading<PointFileOptions>, head: Line[]): PointFormat {
  const { sets, delimiter, header, idColumn, columns, target } = reading.options;
  if (isJsonLines(reading, head)) return 'jsonl';
  if ([delimiter, header, idColumn, columns].some((option) => option !== undefined)) return 'csv';
  if (sets) return 'text';
  const lines = head.map(({ text }) => text);
  const [first, second] = lines.map(fieldsOf);
  const most = (test: (line: string) => boolean) => 2 * lines.filter(test).length >= lines.length;
  const counts = /^\d+ \d+$/.test(first.join(' '));
  if (counts && (second?.length > 2 || (second && !isNumber(second[0])))) return 'word2vec';
  if (lines.every((line) => isNumber(fieldsOf(line)[0])) && most(isMatrixRow)) return 'csv';
  const isWordRow = (line: string) => isMatrixRow(fieldsOf(line).slice(1).join(' '));
  if (isWordRow(lines[0]) && most(isWordRow)) return 'glove';
  if (hasVectorCells(head) || (head.length > 2 && isMatrix(head))) return 'csv';
  const named = looksLikeTable(head.slice(0, 1), target?.columns ?? []);
  const isTableRow = (line: string) => {
    const cells = line.split(/[\t;,|]/).map((cell) => cell.replace(/["[\](){}]/g, '').trim());
    const numbers = cells
      .flatMap((cell) => (isMatrixRow(cell) ? fieldsOf(cell) : cell))
      .filter(isNumber);
    const parted = cells.length > 1 || /^\s*\[/.test(line);
    return parted && (2 * numbers.length > cells.length || (named && numbers.length > 0));
  };
  return most(isTableRow) || (named && target !== undefined) ? 'csv' : 'text';
}

/** Whole lines are enough to go on, however few, so that a query typed at a prompt is answered. */
function isEnough(chunks: Buffer[]): boolean {
  const head = Buffer.concat(chunks).toString('latin1');
  const body = head.trimStart().replace(/^\d+ +\d+\s+/, '');
  if (head.length >= HEAD_BYTES) return /[\r\n]/.test(body) || head.length >= LONG_HEAD_BYTES;
  return body.endsWith('\n');
}

/** The format of a source, and a source that still has all of its bytes. */
async function detect(source: Source, options: PointFileOptions): Promise<[PointFormat, Source]> {
  const path = sourceName(source);
  const extension = /\.(\w+?)(\.gz)?$/.exec(path.toLowerCase())?.[1] ?? '';
  const known =
    options.format ?? (Object.hasOwn(EXTENSIONS, extension) ? EXTENSIONS[extension] : undefined);
  if (known) return [known, source];

  const [chunks, bytes] = await peek(readBytes(source), isEnough);
  const whole = Object.assign(bytes, { path });
  const binary = binaryFormatOf(Buffer.concat(chunks));
  if (binary) return [binary, whole];

  let lines: Line[];
  try {
    const head = Object.assign(Readable.from(chunks), { path });
    [lines] = await peek(
      filledLines(head, { encoding: options.encoding }),
      (taken) => taken.length === HEAD_LINES,
    );
  } catch (error) {
    if (!(error instanceof InputError && error.message.includes('NUL'))) throw error;
    const cause =
      'this is no text, .npy or word2vec file. For .fvecs, .bvecs or .ivecs, set --format.';
    throw new InputError(source, undefined, cause);
  }
  return [lines.length > 0 ? textFormatOf(new Reading(whole, options), lines) : 'text', whole];
}

export interface PointFile {
  format: PointFormat;
  items: AsyncGenerator<Item>;
  /** Knows the description and the columns once the first point has been read. */
  reading: PointReading;
}

/** Opens a file to be read one point at a time. Text gives sets; the others give what is asked. */
export async function openPoints(
  source: Source,
  options: PointFileOptions = {},
): Promise<PointFile> {
  checkDelimiter(options.delimiter);
  const [format, bytes] = await detect(source, options);
  const tabular = format === 'csv' || format === 'jsonl';
  if (!tabular && (options.idColumn !== undefined || options.columns)) {
    throw new InputError(
      source,
      undefined,
      `read as ${format}, which has no columns to choose. Set --format.`,
    );
  }
  if (options.sets && !tabular && format !== 'text') {
    throw new InputError(
      source,
      undefined,
      `${format} holds vectors, and Jaccard distance compares sets.`,
    );
  }
  const reading = new PointReading(bytes, options);
  reading.description = DESCRIPTIONS[format];
  return { format, items: READERS[format](reading), reading };
}
