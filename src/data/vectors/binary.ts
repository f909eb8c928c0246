/** The binary formats: .fvecs, .bvecs and .ivecs, NumPy's .npy, and word2vec's. */
import { excerpt, readBytes } from '../input.js';
import { NPY_MAGIC } from '../other-formats.js';
import type { Reading } from '../reading.js';
import type { Item, ItemReader } from './item.js';

/** A larger claim is more likely a file of another kind. */
const MAX_DIMENSION = 2 ** 24;
const MAX_WORD_BYTES = 2 ** 12;

/** Takes exact numbers of bytes from a stream. Memory follows what has arrived, never a header. */
class ByteReader {
  private readonly chunks: AsyncGenerator<Buffer>;
  private buffer: Buffer = Buffer.alloc(0);

  constructor(readonly reading: Reading) {
    this.chunks = readBytes(reading.source);
  }

  /** At least `length` bytes, unless the stream ends first. They stay to be taken. */
  async peek(length: number): Promise<Buffer> {
    const parts = [this.buffer];
    for (let size = this.buffer.length; size < length; size += parts.at(-1)!.length) {
      const { done, value } = await this.chunks.next();
      if (done) break;
      parts.push(value);
    }
    return parts.length > 1 ? (this.buffer = Buffer.concat(parts)) : this.buffer;
  }

  async take(length: number, what: string): Promise<Buffer> {
    const bytes = await this.peek(length);
    if (bytes.length < length) this.fail(`the file ends inside ${what}. It is truncated.`);
    this.buffer = bytes.subarray(length);
    return bytes.subarray(0, length);
  }

  async atEnd(): Promise<boolean> {
    return (await this.peek(1)).length === 0;
  }

  fail(cause: string): never {
    return this.reading.fail(undefined, cause);
  }

  async close(): Promise<void> {
    await this.chunks.return(undefined);
  }
}

function binaryFormat(read: (bytes: ByteReader) => AsyncGenerator<Item>): ItemReader {
  return async function* (reading) {
    const bytes = new ByteReader(reading);
    try {
      yield* read(bytes);
    } finally {
      await bytes.close();
    }
  };
}

function fromHalf(bits: number): number {
  const [exponent, fraction] = [(bits >> 10) & 31, (bits & 1023) / 1024];
  const special = fraction ? NaN : Infinity;
  const size =
    exponent === 31 ? special : (Math.sign(exponent) + fraction) * 2 ** ((exponent || 1) - 15);
  return bits & 0x8000 ? -size : size;
}

/** By NumPy's type codes, whose digit is the size in bytes. */
const DECODERS: Record<string, (view: DataView, at: number, little: boolean) => number> = {
  f2: (view, at, little) => fromHalf(view.getUint16(at, little)),
  f4: (view, at, little) => view.getFloat32(at, little),
  f8: (view, at, little) => view.getFloat64(at, little),
  b1: (view, at) => view.getUint8(at),
  u1: (view, at) => view.getUint8(at),
  i1: (view, at) => view.getInt8(at),
  u2: (view, at, little) => view.getUint16(at, little),
  i2: (view, at, little) => view.getInt16(at, little),
  u4: (view, at, little) => view.getUint32(at, little),
  i4: (view, at, little) => view.getInt32(at, little),
  u8: (view, at, little) => Number(view.getBigUint64(at, little)),
  i8: (view, at, little) => Number(view.getBigInt64(at, little)),
};

const sizeOf = (type: string) => Number(type[1]);

/** `length` values, one every `stride` from the start of `bytes`. */
function decode(
  bytes: Buffer,
  type: string,
  length: number,
  little = true,
  stride = 1,
): Float32Array {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const [read, step] = [DECODERS[type], stride * sizeOf(type)];
  const vector = new Float32Array(length);
  for (let i = 0; i < length; i++) vector[i] = read(view, i * step, little);
  return vector;
}

/** Each vector is its dimension as a 32-bit integer, then its values, all little-endian. */
function vecsFormat(name: string, type: string): ItemReader {
  return binaryFormat(async function* (bytes) {
    for (let row = 0, first; !(await bytes.atEnd()); row++) {
      const dimension = (await bytes.take(4, `vector ${row}`)).readInt32LE();
      first ??= dimension;
      if (dimension !== first || dimension < 1 || dimension > MAX_DIMENSION) {
        bytes.fail(
          `vector ${row} claims ${dimension} values. The file is damaged, or not ${name}.`,
        );
      }
      const values = await bytes.take(dimension * sizeOf(type), `vector ${row}`);
      yield { point: decode(values, type, dimension) };
    }
  });
}

export const readFvecs = vecsFormat('.fvecs', 'f4');
export const readBvecs = vecsFormat('.bvecs', 'u1');
export const readIvecs = vecsFormat('.ivecs', 'i4');

async function readNpyHeader(bytes: ByteReader) {
  const start = await bytes.take(8, 'its header');
  if (start.toString('latin1', 0, 6) !== NPY_MAGIC) bytes.fail('this is not a .npy file.');
  if (start[6] > 3) bytes.fail(`.npy version ${start[6]} is newer than the 3 that can be read.`);
  const size = await bytes.take(start[6] === 1 ? 2 : 4, 'its header');
  const header = (await bytes.take(size.readUIntLE(0, size.length), 'its header')).toString();
  const [, order, type] = /['"]descr['"]:\s*['"]([<>|=]?)(\w+)['"]/.exec(header) ?? [];
  if (!Object.hasOwn(DECODERS, type)) {
    bytes.fail(`the array does not hold plain real numbers. Save it with astype('float32').`);
  }
  const shape = /['"]shape['"]:\s*\(([^)]*)\)/.exec(header)?.[1].match(/\d+/g)?.map(Number) ?? [];
  const byColumn = /['"]fortran_order['"]:\s*True/.test(header);
  // A lone vector is one row, and a stack of images has one row for each.
  const [rows, ...rest] = shape.length === 1 ? [1, ...shape] : shape;
  const dimension = rest.reduce((product, length) => product * length, 1);
  if (
    rest.length === 0 ||
    dimension < 1 ||
    dimension > MAX_DIMENSION ||
    (byColumn && rest.length > 1)
  ) {
    bytes.fail(
      `an array of shape (${shape.join(', ')}) is no list of vectors. Reshape it to (n, d).`,
    );
  }
  return { type, little: order !== '>', rows, dimension, byColumn };
}

export const readNpy = binaryFormat(async function* (bytes) {
  const { type, little, rows, dimension, byColumn } = await readNpyHeader(bytes);
  const size = sizeOf(type);
  const whole = byColumn ? await bytes.take(rows * dimension * size, 'the array') : undefined;
  for (let row = 0; row < rows; row++) {
    const values =
      whole?.subarray(row * size) ?? (await bytes.take(dimension * size, `vector ${row}`));
    yield { point: decode(values, type, dimension, little, whole ? rows : 1) };
  }
  if (!(await bytes.atEnd()))
    bytes.fail(`more follows the ${rows} vectors. Save one array a file.`);
});

/** A line `count dimension`, then each word, a space, its 32-bit floats and perhaps a newline. */
export const readWord2vecBinary = binaryFormat(async function* (bytes) {
  const header = /^(\d+) +(\d+)[ \r]*\n/.exec((await bytes.peek(64)).toString('latin1', 0, 64));
  const [count, dimension] = [Number(header?.[1]), Number(header?.[2])];
  if (!header || dimension < 1 || dimension > MAX_DIMENSION) {
    return bytes.fail('a word2vec file starts with its count and dimension.');
  }
  await bytes.take(header[0].length, 'its header');
  for (let row = 0; row < count; row++) {
    const ahead = (await bytes.peek(MAX_WORD_BYTES)).subarray(0, MAX_WORD_BYTES);
    const space = ahead.indexOf(' ');
    if (space < 0)
      bytes.fail(`word ${row + 1} of ${count} is missing. The file is truncated or damaged.`);
    const id = (await bytes.take(space + 1, 'a word'))
      .toString('utf8', 0, space)
      .replace(/^\n/, '');
    const values = await bytes.take(4 * dimension, `the vector of ${excerpt(id)}`);
    yield { id, point: decode(values, 'f4', dimension) };
  }
  if ((await bytes.peek(2)).length > 1) {
    const cause = `skipped what follows the ${count} words that the header counts.`;
    bytes.reading.warn('rest', undefined, cause);
  }
});
