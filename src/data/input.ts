/** The one place where files are opened: gzip, text encodings and line endings. Node only. */
import { isUtf8 } from 'node:buffer';
import { createReadStream } from 'node:fs';
import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { fileError } from '../base/atomic-file.js';
import { show } from '../base/check.js';
import { mayBeOtherFormat, NPY_MAGIC, otherFormatOf, refusal } from './other-formats.js';

export const MAX_LINE_BYTES = 64 * 2 ** 20;
const LF = 10;
const CR = 13;

/** A path, or a stream of bytes such as `process.stdin`. */
export type Source = string | AsyncIterable<Uint8Array>;

export interface TextOptions {
  /** A WHATWG encoding label. By default UTF-8, UTF-16 and Windows-1252 are told apart. */
  encoding?: string;
  /** Hears of each guess that could be wrong, and of anything that is skipped. */
  onWarning?: (message: string) => void;
}

export interface Line {
  text: string;
  /** Counts from 1. */
  number: number;
}

/** How messages refer to a source. */
export function sourceName(source: Source): string {
  if (typeof source === 'string') return source;
  const { path, fd } = source as { path?: unknown; fd?: unknown };
  return typeof path === 'string' ? path : fd === 0 ? 'standard input' : 'the stream';
}

/** The form of every warning and error about a file. */
export function located(source: Source, line: number | undefined, cause: string): string {
  return `${sourceName(source)}${line === undefined ? '' : `:${line}`}: ${cause}`;
}

/** A mistake in an input file. The message reads `file:line: cause`. */
export class InputError extends Error {
  override name = 'InputError';

  constructor(source: Source, line: number | undefined, cause: string) {
    super(located(source, line, cause));
  }
}

/** A piece of a file, short enough to quote in a message. */
export function excerpt(text: string): string {
  return show((text.length > 40 ? `${text.slice(0, 40)}…` : text).replace(/\p{Cc}/gu, ' '));
}

/** Takes items until there are `enough`, and returns them with a stream that still has them all. */
export async function peek<T>(
  stream: AsyncIterable<T>,
  enough: (head: T[]) => boolean,
): Promise<[head: T[], all: AsyncIterableIterator<T>]> {
  const iterator = stream[Symbol.asyncIterator]();
  const head: T[] = [];
  while (!enough(head)) {
    const { done, value } = await iterator.next();
    if (done) break;
    head.push(value);
  }
  // Not a generator: one that has not started would ignore `return`, and leave the file open.
  let replayed = 0;
  const all: AsyncIterableIterator<T> = {
    [Symbol.asyncIterator]: () => all,
    next: async () => (replayed < head.length ? { value: head[replayed++] } : iterator.next()),
    return: async () => (await iterator.return?.()) ?? { done: true, value: undefined },
  };
  return [head, all];
}

/** Two bytes tell gzip and UTF-16; to wait for more would stall a short line typed at a prompt. */
async function peekBytes(bytes: AsyncIterable<Buffer>): Promise<[Buffer, AsyncIterable<Buffer>]> {
  const [head, all] = await peek(bytes, (chunks) => {
    const start = Buffer.concat(chunks);
    return start.length >= 2 || start[0] === LF;
  });
  return [Buffer.concat(head), all];
}

async function* openBytes(source: Source): AsyncGenerator<Buffer> {
  for await (const chunk of typeof source === 'string' ? createReadStream(source) : source) {
    yield Buffer.from(chunk);
  }
}

async function* refuseOtherFormats(
  source: Source,
  bytes: AsyncIterable<Buffer>,
): AsyncGenerator<Buffer> {
  const [head, all] = await peek(bytes, (chunks) => !mayBeOtherFormat(Buffer.concat(chunks)));
  const other = otherFormatOf(Buffer.concat(head), sourceName(source));
  if (!other) return yield* all;
  await all.return?.();
  throw new InputError(source, undefined, refusal(other, sourceName(source)));
}

/** The bytes of a source, unzipped if they are gzip, whatever the file is called. */
export async function* readBytes(source: Source): AsyncGenerator<Buffer> {
  try {
    const [start, bytes] = await peekBytes(openBytes(source));
    const zipped = start[0] === 0x1f && start[1] === 0x8b;
    // The pipeline's errors surface through the stream that it returns.
    const plain = zipped ? pipeline(Readable.from(bytes), createGunzip(), () => {}) : bytes;
    yield* refuseOtherFormats(source, plain);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code?.startsWith?.('Z_')) {
      throw new InputError(source, undefined, 'the gzip data is truncated or damaged.');
    }
    throw fileError('read', sourceName(source), error);
  }
}

function detectUtf16([first, second]: Buffer): string | undefined {
  if ((first === 0xff && second === 0xfe) || (first > 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second > 0)) return 'utf-16be';
  return undefined;
}

/** The source as UTF-8 if its encoding is given or is UTF-16, else as it is. */
async function* transcode(source: Source, encoding?: string): AsyncGenerator<Buffer> {
  let decoder: TextDecoder | undefined;
  try {
    if (encoding !== undefined) decoder = new TextDecoder(encoding, { fatal: true });
  } catch {
    throw new RangeError(`encoding ${show(encoding)} is unknown. Try 'utf-8' or 'windows-1252'.`);
  }
  const [start, bytes] = await peekBytes(readBytes(source));
  const utf16 = detectUtf16(start);
  if (utf16 && (!decoder || decoder.encoding.startsWith('utf-16'))) {
    decoder = new TextDecoder(utf16, { fatal: true });
  }
  if (start.toString('latin1', 0, NPY_MAGIC.length) === NPY_MAGIC) {
    await bytes[Symbol.asyncIterator]().return?.();
    throw new InputError(source, undefined, refusal('npy', sourceName(source)));
  }
  if (!decoder) return yield* bytes;
  try {
    for await (const chunk of bytes) yield Buffer.from(decoder.decode(chunk, { stream: true }));
    yield Buffer.from(decoder.decode());
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ERR_ENCODING_INVALID_ENCODED_DATA') throw error;
    throw new InputError(source, undefined, `this is not valid ${decoder.encoding} text.`);
  }
}

/** Cuts bytes into lines, a batch for each chunk. `overflow` is called on a line over the limit. */
async function* splitLines(
  chunks: AsyncIterable<Buffer>,
  overflow: () => never,
): AsyncGenerator<Buffer[]> {
  let parts: Buffer[] = [];
  let length = 0;
  // The first ending decides, so a stray CR inside a later line does not split it.
  let ending: number | undefined;
  for await (let chunk of chunks) {
    if (ending === undefined) {
      if (parts.at(-1)?.at(-1) === CR) {
        length -= parts.at(-1)!.length;
        chunk = Buffer.concat([parts.pop()!, chunk]);
      }
      const first = /\n|\r(?=[^\r\n])/.exec(chunk.toString('latin1'));
      ending = first?.[0].charCodeAt(0);
    }
    const lines: Buffer[] = [];
    let from = 0;
    for (let end; (end = chunk.indexOf(ending ?? LF, from)) >= 0; from = end + 1) {
      if (length + end - from > MAX_LINE_BYTES) overflow();
      const last = chunk.subarray(from, end);
      lines.push(parts.length ? Buffer.concat([...parts, last]) : last);
      [parts, length] = [[], 0];
    }
    if (lines.length) yield lines;
    if (from < chunk.length) parts.push(chunk.subarray(from));
    if ((length += chunk.length - from) > MAX_LINE_BYTES) overflow();
  }
  if (length) yield [Buffer.concat(parts)];
}

/** All lines, blank ones too, in batches of what has arrived: a pipe is answered without delay. */
export async function* readLineBatches(
  source: Source,
  options: TextOptions = {},
): AsyncGenerator<Line[]> {
  let number = 0;
  // An ARFF file shows itself in its first line that is no comment.
  let inPreamble = true;
  let fenced = false;
  let legacy: TextDecoder | undefined;
  const warned = new Set<string>();
  const warnOnce = (cause: string): void => {
    if (!warned.has(cause)) options.onWarning?.(located(source, number, cause));
    warned.add(cause);
  };
  const decode = (bytes: Buffer): Line => {
    number++;
    if (bytes.includes(0)) {
      throw new InputError(source, number, 'this line holds a NUL byte, so it is not text.');
    }
    let text = bytes.toString();
    if (text.includes('\ufffd') && !isUtf8(bytes)) {
      // Windows-1252 is hardly ever valid UTF-8 by chance, so valid letters mean a stray byte.
      const broken = text.match(/\ufffd/g)!.length;
      if (2 * broken < text.match(/[\u0080-\uffff]/g)!.length) {
        warnOnce('a byte is not valid UTF-8, and is read as \ufffd.');
      } else {
        warnOnce('not UTF-8, so read as Windows-1252. Set the encoding if it is another.');
        legacy ??= new TextDecoder('windows-1252');
        // Without `stream`, some Node releases decode Latin-1, which lacks € and curly quotes.
        text = legacy.decode(bytes, { stream: true });
      }
    }
    // Files that were joined with `cat` have a byte-order mark at each seam.
    if (text[0] === '\ufeff' || text[0] === '\n') text = text.slice(1);
    while (text.endsWith('\r')) text = text.slice(0, -1);
    // A file that was copied from Markdown has a fence on its first line and another on its last.
    if (number === 1) fenced = /^```\w*$/.test(text);
    if (fenced && /^```\w*$/.test(text)) text = '';
    if (inPreamble && /^\s*@relation\s/i.test(text)) {
      throw new InputError(source, undefined, refusal('arff', sourceName(source)));
    }
    inPreamble &&= /^\s*(%|$)/.test(text);
    return { text, number };
  };
  const overflow = (): never => {
    const limit = `${MAX_LINE_BYTES / 2 ** 20} MiB`;
    throw new InputError(source, number + 1, `this line is longer than the limit of ${limit}.`);
  };
  for await (const lines of splitLines(transcode(source, options.encoding), overflow)) {
    yield lines.map(decode);
  }
}

/** All lines, blank ones too, decoded and without their endings. */
export async function* readLines(source: Source, options?: TextOptions): AsyncGenerator<Line> {
  for await (const lines of readLineBatches(source, options)) yield* lines;
}
