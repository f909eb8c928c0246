/**
 * The one format of everything that the library saves: JSON and typed arrays, little-endian.
 *
 *   "TFJSLIDE" | u32 header length | u32 header CRC | header | arrays, back to back | u32 their CRC
 *
 * The header is JSON: { kind, version, meta, arrays: [{ name, type, length }] }.
 */
import { checkWritable, fileError, nodeFiles, writeAtomically } from './atomic-file.js';
import { checkChoice, checkInteger, checkList, checkObject, show } from './check.js';
import { crc32 } from './crc32.js';
import { DamageError, NewerError, restoring } from './errors.js';
import { allocating } from './memory.js';
import { finish, type Steps, type WorkQueue } from './steps.js';

const MAGIC = 'TFJSLIDE';
const PREFIX_BYTES = 16;
const CRC_BYTES = 4;
/** Arrays go in pieces, each of which is read or written in a few milliseconds. */
const CHUNK_BYTES = 1 << 22;

const TYPES = {
  float32: Float32Array,
  float64: Float64Array,
  int32: Int32Array,
  uint32: Uint32Array,
  uint8: Uint8Array,
};
type TypeName = keyof typeof TYPES;

export type SavedArray = Float32Array | Float64Array | Int32Array | Uint32Array | Uint8Array;

/** What a container holds, as a noun for messages, and the newest version of its contents. */
export interface Format {
  kind: string;
  version: number;
}

export interface Container<Meta = unknown> {
  /** Anything that survives JSON. */
  meta: Meta;
  arrays: Record<string, SavedArray>;
}

/** A container read back, with the version that wrote it: the current one or an older one. */
export interface Opened<Meta> extends Container<Meta> {
  version: number;
}

/** The length of each array in a container. They are known to add up to its size. */
export type Lengths = Record<string, number | undefined>;

/** Given the verified header of `source`, returns arrays to read into. Any others are allocated. */
export type Destinations<Meta> = (
  meta: Meta,
  lengths: Lengths,
  source: string,
) => Container['arrays'];

/** What messages call a container that came as bytes. */
export const BYTES_SOURCE = 'The data';

interface Header<Meta> extends Format {
  meta: Meta;
  arrays: { name: string; type: TypeName; length: number }[];
}

function typeOf(array: SavedArray): TypeName {
  const names = Object.keys(TYPES) as TypeName[];
  const type = names.find((name) => TYPES[name].name === array[Symbol.toStringTag]);
  if (!type) throw new TypeError(`Only arrays of ${names.join(', ')} can be saved.`);
  return type;
}

function* pieces({ buffer, byteOffset, byteLength }: SavedArray): Generator<Uint8Array> {
  for (let at = 0; at < byteLength; at += CHUNK_BYTES) {
    yield new Uint8Array(buffer, byteOffset + at, Math.min(CHUNK_BYTES, byteLength - at));
  }
}

function* serialize({ kind, version }: Format, { meta, arrays }: Container): Generator<Uint8Array> {
  const entries = Object.entries(arrays);
  const list = entries.map(([name, a]) => ({ name, type: typeOf(a), length: a.length }));
  const header = new TextEncoder().encode(JSON.stringify({ kind, version, meta, arrays: list }));
  yield new TextEncoder().encode(MAGIC);
  yield* pieces(Uint32Array.of(header.length, crc32(header)));
  yield header;
  let crc = 0;
  for (const [, array] of entries) {
    for (const piece of pieces(array)) {
      crc = crc32(piece, crc);
      yield piece;
    }
  }
  yield* pieces(Uint32Array.of(crc));
}

/** Each step of making the container is an empty chunk, after which its writer may pause. */
function* prepared(format: Format, steps: Steps<Container>): Generator<Uint8Array> {
  let step = steps.next();
  for (; !step.done; step = steps.next()) yield new Uint8Array();
  yield* serialize(format, step.value);
}

/** A parser yields each buffer that it wants filled with the next bytes, from memory or a file. */
type Parser<Result> = Generator<Uint8Array, Result, void>;

/** Checks the fields that say what a container is, which no version may change. */
function readHeader<Meta>(text: Uint8Array): Header<Meta> {
  const header = checkObject(
    'its header',
    JSON.parse(new TextDecoder().decode(text)) as Header<Meta>,
  );
  if (typeof header.kind !== 'string') throw new TypeError('its header names no kind.');
  checkInteger('its version', header.version, 1);
  return header;
}

/** Checks the header's list of arrays, and returns the bytes that they take. */
function sizeOfArrays({ arrays }: Header<unknown>): number {
  const names = new Set(['__proto__']);
  let bytes = 0;
  for (const entry of checkList('its list of arrays', arrays)) {
    const { name, type, length } = checkObject('an entry in its list of arrays', entry);
    if (typeof name !== 'string' || names.has(name)) {
      throw new RangeError(`an array has the bad or repeated name ${show(name)}.`);
    }
    names.add(name);
    checkChoice(`the type of '${name}'`, type, Object.keys(TYPES));
    checkInteger(`the length of '${name}'`, length, 0, Number.MAX_SAFE_INTEGER);
    bytes += length * TYPES[type].BYTES_PER_ELEMENT;
  }
  return bytes;
}

function* parseHeader<Meta>(
  format: Format,
  source: string,
  size: number,
): Parser<{ header: Header<Meta>; length: number }> {
  const prefix = new Uint8Array(Math.min(size, PREFIX_BYTES));
  yield prefix;
  if (!MAGIC.startsWith(String.fromCharCode(...prefix.subarray(0, MAGIC.length)))) {
    throw new Error(`${source} is not a tfjs-slide ${format.kind}.`);
  }
  if (size < PREFIX_BYTES) throw new DamageError(source, 'it is truncated');
  const [length, crc] = new Uint32Array(prefix.buffer, MAGIC.length);
  if (PREFIX_BYTES + length > size) throw new DamageError(source, 'it is truncated');
  const text = new Uint8Array(length);
  yield* pieces(text);
  if (length === 0 || crc32(text) !== crc)
    throw new DamageError(source, 'its header fails its checksum');
  const header = restoring(source, () => readHeader<Meta>(text));
  if (header.kind !== format.kind) {
    throw new Error(`${source} is a tfjs-slide ${header.kind}, not a tfjs-slide ${format.kind}.`);
  }
  return { header, length };
}

function* parse<Meta>(
  format: Format,
  source: string,
  size: number,
  destinations?: Destinations<Meta>,
): Parser<Opened<Meta>> {
  const { header, length } = yield* parseHeader<Meta>(format, source, size);
  if (header.version > format.version) {
    throw new NewerError(source, 'format version', header.version, format.version);
  }
  // Checked before anything is allocated, so that no header can claim more than the file holds.
  const expected =
    PREFIX_BYTES + length + restoring(source, () => sizeOfArrays(header)) + CRC_BYTES;
  if (size !== expected) {
    const how = size < expected ? 'it is truncated' : 'it has the wrong size';
    throw new DamageError(source, `${how} (${size} bytes in place of ${expected})`);
  }

  const lengths = Object.fromEntries(header.arrays.map(({ name, length }) => [name, length]));
  const given = destinations?.(header.meta, lengths, source) ?? {};
  const arrays: Container['arrays'] = {};
  let crc = 0;
  for (const { name, type, length } of header.arrays) {
    const bytes = length * TYPES[type].BYTES_PER_ELEMENT;
    const array = Object.hasOwn(given, name)
      ? given[name]
      : allocating(
          bytes,
          `the array '${name}' of ${source}`,
          'Open it on a machine with more memory.',
          () => new TYPES[type](length),
        );
    arrays[name] = array;
    if (array.length !== length || typeOf(array) !== type) {
      throw new DamageError(source, `its array '${name}' has the wrong shape`);
    }
    for (const piece of pieces(array)) {
      yield piece;
      crc = crc32(piece, crc);
    }
  }
  const saved = new Uint32Array(1);
  yield* pieces(saved);
  if (saved[0] !== crc) throw new DamageError(source, 'its contents fail their checksum');
  const missing = Object.keys(given).find((name) => !arrays[name]);
  if (missing) throw new DamageError(source, `it lacks the array '${missing}'`);
  return { version: header.version, meta: header.meta, arrays };
}

async function parseFile<Result>(
  path: string,
  start: (size: number) => Parser<Result>,
): Promise<Result> {
  let file;
  try {
    file = await nodeFiles().fs.promises.open(path);
    const parser = start((await file.stat()).size);
    for (let step = parser.next(); ; step = parser.next()) {
      if (step.done) return step.value;
      for (let at = 0; at < step.value.length;) {
        const { bytesRead } = await file.read(step.value, at, step.value.length - at);
        if (bytesRead === 0) throw new DamageError(path, 'it is truncated');
        at += bytesRead;
      }
    }
  } catch (error) {
    throw fileError('read', path, error);
  } finally {
    await file?.close();
  }
}

export function encodeContainer(format: Format, container: Container): Uint8Array {
  return finish(encodeInSteps(format, container));
}

export function* encodeInSteps(format: Format, container: Container): Steps<Uint8Array> {
  const chunks: Uint8Array[] = [];
  for (const chunk of serialize(format, container)) {
    chunks.push(chunk);
    yield 0;
  }
  const size = chunks.reduce((sum, chunk) => sum + chunk.length, 0);
  const advice = 'Save it to a file, which needs no copy.';
  const bytes = allocating(
    size,
    `the bytes of the ${format.kind}`,
    advice,
    () => new Uint8Array(size),
  );
  let at = 0;
  for (const chunk of chunks) {
    bytes.set(chunk, at);
    at += chunk.length;
    yield at / size;
  }
  return bytes;
}

/** Refuses bytes that are truncated, altered, of another kind or of a newer version. */
export function decodeContainer<Meta>(
  format: Format,
  bytes: Uint8Array,
  destinations?: Destinations<Meta>,
): Opened<Meta> {
  return finish(decodeInSteps(format, bytes, destinations));
}

export function* decodeInSteps<Meta>(
  format: Format,
  bytes: Uint8Array,
  destinations?: Destinations<Meta>,
): Steps<Opened<Meta>> {
  const parser = parse(format, BYTES_SOURCE, bytes.length, destinations);
  for (let at = 0, step = parser.next(); ; step = parser.next()) {
    if (step.done) return step.value;
    step.value.set(bytes.subarray(at, (at += step.value.length)));
    yield at / bytes.length;
  }
}

/** `decodeContainer` for a file of any size. Node only. */
export function readContainer<Meta>(
  path: string,
  format: Format,
  destinations?: Destinations<Meta>,
): Promise<Opened<Meta>> {
  return parseFile(path, (size) => parse(format, path, size, destinations));
}

/** Fails unless `path` can be written and is free, empty, or an earlier save of the same kind. */
export function checkDestination(path: string, format: Format): void {
  checkWritable(path);
  checkKind(path, format);
}

function checkKind(path: string, format: Format): void {
  const { fs } = nodeFiles();
  const expected = `{"kind":${JSON.stringify(format.kind)},`;
  const start = new Uint8Array(PREFIX_BYTES + expected.length);
  try {
    const old = fs.statSync(path, { throwIfNoEntry: false });
    // What is not a file is refused by the write itself.
    if (!old?.isFile() || old.size === 0) return;
    const fd = fs.openSync(path, 'r');
    try {
      fs.readSync(fd, start);
    } finally {
      fs.closeSync(fd);
    }
  } catch (error) {
    throw fileError('write', path, error);
  }
  const text = String.fromCharCode(...start);
  if (!text.startsWith(MAGIC) || !text.endsWith(expected)) {
    throw new Error(
      `${path} is not a tfjs-slide ${format.kind} and will not be overwritten. Choose another path.`,
    );
  }
}

/**
 * Saves atomically, never over a file of another kind. Without a `queue`, the arrays have been read
 * by the time the promise is returned, so the caller may change them at once. Node only.
 */
export async function writeContainer(
  path: string,
  format: Format,
  container: Container | Steps<Container>,
  queue?: WorkQueue,
): Promise<void> {
  checkKind(path, format);
  const chunks = 'meta' in container ? serialize(format, container) : prepared(format, container);
  await writeAtomically(path, chunks, { queue });
}
