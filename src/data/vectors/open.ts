/** Files of vectors or documents, with the format detected. Node only. */
import { InputError, type Line, peek, readBytes, type Source, sourceName } from '../input.js';
import {
  NPY_MAGIC,
  readBvecs,
  readFvecs,
  readIvecs,
  readNpy,
  readWord2vecBinary,
} from './binary.js';
import { isMatrixRow, readCsv } from './csv.js';
import type { Item, ItemReader, PointFileOptions, PointFormat } from './item.js';
import { fieldsOf, isNumber, readGlove, readJsonLines, readText, readWord2vec } from './lines.js';
import { filledLines } from './lines.js';

const READERS: Record<PointFormat, ItemReader> = {
  fvecs: readFvecs,
  bvecs: readBvecs,
  ivecs: readIvecs,
  npy: readNpy,
  word2vec: readWord2vec,
  'word2vec-binary': readWord2vecBinary,
  glove: readGlove,
  csv: readCsv,
  jsonl: readJsonLines,
  text: readText,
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

function textFormatOf(lines: string[], sets: boolean | undefined): PointFormat {
  if (/^\s*(\{\s*("|$)|\[\s*([-\d"[{]|$))/.test(lines[0]) && /[[\]{}]\s*$/.test(lines[0]))
    return 'jsonl';
  if (sets) return 'text';
  const [first, second] = lines.map(fieldsOf);
  const most = (test: (line: string) => boolean) => 2 * lines.filter(test).length >= lines.length;
  const counts = /^\d+ \d+$/.test(first.join(' '));
  if (counts && (second?.length > 2 || (second && !isNumber(second[0])))) return 'word2vec';
  if (lines.every((line) => isNumber(fieldsOf(line)[0])) && most(isMatrixRow)) return 'csv';
  const isWordRow = (line: string) => isMatrixRow(fieldsOf(line).slice(1).join(' '));
  if (isWordRow(lines[0]) && most(isWordRow)) return 'glove';
  const isTableRow = (line: string) => {
    const cells = line.split(/[\t;,|]/).map((cell) => cell.replace(/["[\]]/g, '').trim());
    return cells.length > 1 && 2 * cells.filter(isNumber).length > cells.length;
  };
  return most(isTableRow) ? 'csv' : 'text';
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
    const head = Object.assign(replay(chunks), { path });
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
  const texts = lines.map(({ text }) => text);
  return [texts.length > 0 ? textFormatOf(texts, options.sets) : 'text', whole];
}

async function* replay(chunks: Buffer[]): AsyncGenerator<Buffer> {
  yield* chunks;
}

export interface PointFile {
  format: PointFormat;
  items: AsyncGenerator<Item>;
}

/** Opens a file to be read one point at a time. Text gives sets; the others give what is asked. */
export async function openPoints(
  source: Source,
  options: PointFileOptions = {},
): Promise<PointFile> {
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
  return { format, items: READERS[format](bytes, options) };
}
