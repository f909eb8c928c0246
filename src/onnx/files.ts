/** The bytes of a model and of its external files, from the caller or from the disk. */
import { fileError, nodeFiles } from '../base/atomic-file.js';
import { checkList, checkObject, checkPath, classOf, show } from '../base/check.js';
import { DamageError } from '../base/errors.js';
import { allocating } from '../base/memory.js';
import type { Steps } from '../base/steps.js';
import { lengthOf, type Pieces } from './protobuf.js';
import type { ExternalFile, FetchExternal, OnnxSource } from './types.js';

/** Protobuf's own limit. Larger models keep their weights in external files. */
export const MAX_MODEL_BYTES = 2 ** 31 - 1;
/** Bytes are read, copied, compared and hashed this many at a time. */
const CHUNK_BYTES = 2 ** 22;

export interface ModelFiles {
  /** What errors call the model. */
  name: string;
  bytes: Uint8Array;
  readExternal(location: string, offset: number, length: number): Promise<Uint8Array>;
}

/** A name from a model, as an error shows it. */
export const quote = (name: string): string => show(name.slice(0, 200));

export function newBytes(length: number): Uint8Array {
  const advice = 'Use a smaller export of the model.';
  return allocating(length, 'a part of the model', advice, () => new Uint8Array(length));
}

export function* chunksOf(bytes: Uint8Array): Generator<Uint8Array> {
  for (let at = 0; at < bytes.length; at += CHUNK_BYTES) yield bytes.subarray(at, at + CHUNK_BYTES);
}

export function* join(pieces: Pieces): Steps<Uint8Array> {
  const all = newBytes(lengthOf(pieces));
  let at = 0;
  for (const piece of pieces) {
    for (const chunk of chunksOf(piece)) {
      all.set(chunk, at);
      at += chunk.length;
      yield at / all.length;
    }
  }
  return all;
}

/** A plain view, also of a Buffer, or of an array from another realm. */
function toBytes(name: string, value: unknown, forms: string): Uint8Array {
  const kind = classOf(value);
  if (kind === 'ArrayBuffer') return new Uint8Array(value as ArrayBuffer);
  if (kind !== 'Uint8Array') throw new TypeError(`${name} must be ${forms}, not of type ${kind}.`);
  const { buffer, byteOffset, length } = value as Uint8Array;
  return new Uint8Array(buffer, byteOffset, length);
}

/** `lengthToRead` is given the size of the file. */
async function readPart(path: string, offset: number, lengthToRead: (size: number) => number) {
  const { promises: fs } = nodeFiles().fs;
  try {
    const stats = await fs.stat(path);
    if (!stats.isFile()) throw new Error(`Cannot read ${path}: it is not a regular file.`);
    const bytes = newBytes(lengthToRead(stats.size));
    const file = await fs.open(path);
    try {
      for (let at = 0; at < bytes.length;) {
        const wanted = Math.min(CHUNK_BYTES, bytes.length - at);
        const { bytesRead } = await file.read(bytes, at, wanted, offset + at);
        if (bytesRead === 0) throw new Error(`Cannot read ${path}: it shrank as it was read.`);
        at += bytesRead;
      }
    } finally {
      await file.close();
    }
    return bytes;
  } catch (error) {
    throw fileError('read', path, error);
  }
}

const withoutDot = (path: string): string => path.replace(/^\.\//, '');

type Given = (location: string) => Promise<Uint8Array | undefined>;

/** The external files that the caller has, in one form. A function is asked once for each. */
function givenFiles(externalData: readonly ExternalFile[] | FetchExternal): Given {
  const forms = 'a Uint8Array or an ArrayBuffer';
  if (typeof externalData === 'function') {
    const fetched = new Map<string, ReturnType<FetchExternal>>();
    return async (location) => {
      if (!fetched.has(location)) fetched.set(location, externalData(location));
      const data = await fetched.get(location);
      return data === undefined ? data : toBytes(`externalData(${quote(location)})`, data, forms);
    };
  }
  const files = new Map<string, Uint8Array>();
  for (const [i, file] of checkList('externalData', externalData as ExternalFile[]).entries()) {
    const { path, data } = checkObject(`externalData[${i}]`, file);
    files.set(withoutDot(checkPath(path)), toBytes(`externalData[${i}].data`, data, forms));
  }
  return async (location) => files.get(withoutDot(location));
}

export async function openFiles(
  source: OnnxSource,
  externalData: readonly ExternalFile[] | FetchExternal,
): Promise<ModelFiles> {
  const given = givenFiles(externalData);
  const path = typeof source === 'string' ? checkPath(source) : undefined;
  const name = path ?? 'The model';

  const checkSize = (size: number): number => {
    if (size <= MAX_MODEL_BYTES) return size;
    throw new RangeError(`${name} has 2 GiB or more. Export it with external data.`);
  };
  const bytes = path
    ? await readPart(path, 0, checkSize)
    : toBytes('model', source, 'a Uint8Array, an ArrayBuffer or a path');
  checkSize(bytes.length);

  async function readExternal(location: string, offset: number, length: number) {
    // A model comes from a stranger, and must not name any file or address that it likes.
    if (/^[/\\]|[:\0]|(^|[/\\])\.\.([/\\]|$)/.test(location)) {
      throw new DamageError(name, `its external file ${quote(location)} is not in its folder`);
    }
    const checkEnd = (size: number): number => {
      if (offset + length <= size) return length;
      const how = `it has ${size} bytes, and the model has weights up to byte ${offset + length}`;
      throw new DamageError(`The external file ${quote(location)}`, how);
    };
    const data = await given(location);
    if (data) return data.subarray(offset, offset + checkEnd(data.length));
    if (!path) {
      throw new Error(
        `The model keeps its head's weights in ${quote(location)}. Give that file as ` +
          `externalData: [{ path: ${quote(location)}, data }].`,
      );
    }
    const { paths } = nodeFiles();
    return readPart(paths.join(paths.dirname(path), location), offset, checkEnd);
  }

  return { name, bytes, readExternal };
}
