/** What users pass as vectors and options, checked and put in one form at the boundary. */
import { checkInteger, classOf, show } from '../base/check.js';
import { DEFAULT_SEED } from '../base/random.js';

/** The non-zero entries of a vector, in any order. Values at a repeated index add up. */
export interface SparseVector {
  indices: ArrayLike<number>;
  values: ArrayLike<number>;
}

export type Vector = ArrayLike<number> | SparseVector;

/** An array of vectors, or one typed array that holds them end to end. */
export type Vectors = readonly Vector[] | (ArrayBufferView & ArrayLike<number>);

/** Squared distances between larger values would overflow a 32-bit float. */
const MAX_MAGNITUDE = 1e15;

export const MAX_DIMENSION = 2 ** 28;

export function checkSeed(seed: unknown = DEFAULT_SEED): number {
  return checkInteger('seed', seed, 0, Number.MAX_SAFE_INTEGER);
}

export function checkDimension(dimension: unknown, name = 'dimension'): number {
  return checkInteger(name, dimension, 1, MAX_DIMENSION);
}

/** Checks a number that lies strictly between two bounds. */
export function checkBetween(name: string, value: unknown, low: number, high = Infinity): number {
  if (typeof value !== 'number' || !(value > low && value < high)) {
    const range = high === Infinity ? `above ${low}` : `above ${low} and below ${high}`;
    throw new RangeError(`${name} must be a finite number ${range}, not ${show(value)}.`);
  }
  return value;
}

export function isSparse(vector: Vector): vector is SparseVector {
  return typeof vector === 'object' && vector !== null && 'indices' in vector;
}

function checkValues(name: string, values: ArrayLike<number>): void {
  for (let i = 0; i < values.length; i++) {
    const value = values[i];
    if (typeof value !== 'number' || !(Math.abs(value) <= MAX_MAGNITUDE)) {
      throw new RangeError(
        `${name} holds ${show(value)} at position ${i}. ` +
          `Replace it with a finite number between -1e15 and 1e15.`,
      );
    }
  }
}

const BLOB_ADVICE =
  'It seems to hold the bytes of floats. Read them with ' +
  '`new Float32Array(new Uint8Array(bytes).buffer)`, or, if each byte is a value, pass ' +
  '`Float32Array.from(bytes)`.';

/**
 * Whether an array of bytes is whole vectors of floats, as a database returns them, and not of
 * values such as pixels. Nearly all floats lie between 1e-9 and 1e9, which shows in their last byte.
 */
function isBlob(values: ArrayLike<number>, dimension: number): boolean {
  if (classOf(values) !== 'Uint8Array') return false;
  if (values.length === 4 * dimension && values.constructor.name === 'Buffer') return true;
  return [4, 8].some((size) => {
    if (values.length % (size * dimension) !== 0) return false;
    let [nonZero, likely] = [0, 0];
    for (let end = size; end <= values.length; end += size) {
      const exponent = 2 * (values[end - 1] & 127) - 127;
      if (values[end - 1] & 127 || values[end - 2]) nonZero++;
      if (Math.abs(exponent) < 30) likely++;
    }
    return likely > 0.75 * nonZero;
  });
}

export function checkVector(name: string, vector: Vector, dimension: number): void {
  if (isSparse(vector)) {
    const { indices, values } = vector;
    if (typeof indices?.length !== 'number' || indices.length !== values?.length) {
      throw new RangeError(`${name} must have as many values as indices.`);
    }
    for (let i = 0; i < indices.length; i++) {
      checkInteger(`An index of ${name}`, indices[i], 0, dimension - 1);
    }
    return checkValues(name, values);
  }
  if (typeof vector !== 'object' || typeof vector?.length !== 'number') {
    throw new TypeError(
      `${name} must be an array of ${dimension} numbers or { indices, values }, not ${show(vector)}.`,
    );
  }
  if (vector.length !== dimension) {
    const mend = isBlob(vector, dimension) ? ` ${BLOB_ADVICE}` : '';
    throw new RangeError(
      `${name} has ${vector.length} values, but the dimension is ${dimension}.${mend}`,
    );
  }
  checkValues(name, vector);
}

/** The vectors of a batch, all checked. Rows of a typed array are views of it. */
export function checkVectors(
  name: string,
  vectors: Vectors,
  dimension: number,
  { bits = false } = {},
): readonly Vector[] {
  let rows = vectors as readonly Vector[];
  if (ArrayBuffer.isView(vectors) && 'length' in vectors) {
    if (!bits && isBlob(vectors, dimension)) {
      throw new TypeError(`${name} is an array of ${vectors.length} bytes. ${BLOB_ADVICE}`);
    }
    if (vectors.length % dimension !== 0) {
      throw new RangeError(
        `${name} has ${vectors.length} values, which is no multiple of the dimension, ${dimension}.`,
      );
    }
    rows = splitRows(vectors as Float32Array, dimension);
  } else if (!Array.isArray(vectors)) {
    throw new TypeError(
      `${name} must be an array of vectors or one flat typed array, not ${show(vectors)}.`,
    );
  }
  for (let row = 0; row < rows.length; row++) checkVector(`${name}[${row}]`, rows[row], dimension);
  return rows;
}

/** Views of the rows of a matrix. */
export function splitRows(matrix: Float32Array, dimension: number): Float32Array[] {
  return Array.from({ length: matrix.length / dimension }, (_, row) =>
    matrix.subarray(row * dimension, (row + 1) * dimension),
  );
}

/** Checked vectors laid end to end, each padded with zeros to `stride` floats. */
export function toMatrix(
  vectors: readonly Vector[],
  stride: number,
  matrix: Float32Array = new Float32Array(vectors.length * stride),
): Float32Array {
  vectors.forEach((vector, row) => {
    if (!isSparse(vector)) return matrix.set(vector, row * stride);
    const { indices, values } = vector;
    for (let i = 0; i < indices.length; i++) matrix[row * stride + indices[i]] += values[i];
  });
  return matrix;
}
