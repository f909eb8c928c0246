import { checkFinite } from '../base/check.js';
import type { IdRows, SparseRows } from '../base/rows.js';

/** Inputs to a layer. */
export interface Batch {
  rows: number;
  /** [rows × inputs] */
  values: Float32Array;
  /**
   * The same values without their zeros, as a ReLU layer gives them. Products then skip the zeros,
   * and the input gradient is valid only at these places.
   */
  nonZeros?: SparseRows;
}

/** What a backward pass should do. */
export interface Backward {
  /** Take an optimiser step. */
  update: boolean;
  /** Return dLoss/dx, rather than an empty array. */
  inputGradient: boolean;
}

export function checkMatrix(name: string, values: Float32Array, rows: number, width: number): void {
  if (values.length !== rows * width) {
    throw new RangeError(
      `${name} must hold ${rows} rows of ${width} values, not ${values.length} values.`,
    );
  }
  if (!allFinite(values)) checkFinite(name, values, width);
}

/** Quicker than `checkFinite`, which also says where. */
export function allFinite(values: Float32Array): boolean {
  const bits = new Int32Array(values.buffer, values.byteOffset, values.length);
  // Adding one to an exponent of all ones carries into the sign.
  let carries = 0;
  for (let i = 0; i < bits.length; i++) carries |= (bits[i] & 0x7f800000) + 0x800000;
  return carries >= 0;
}

export function checkIdRows(
  name: string,
  { offsets, ids }: IdRows,
  rows: number,
  limit: number,
  mend: string,
): void {
  if (offsets.length !== rows + 1 || offsets[0] !== 0) {
    throw new RangeError(`There must be ${rows} rows of ${name}s, not ${offsets.length - 1}.`);
  }
  for (let row = 0; row < rows; row++) {
    if (offsets[row + 1] < offsets[row] || offsets[row + 1] > ids.length) {
      throw new RangeError(`The offsets of the ${name}s are out of order at row ${row}.`);
    }
    for (let p = offsets[row]; p < offsets[row + 1]; p++) {
      if (ids[p] < 0 || ids[p] >= limit) {
        throw new RangeError(
          `Row ${row} has ${name} ${ids[p]}, which is outside 0 to ${limit - 1}. ${mend}`,
        );
      }
    }
  }
}

export function sliceBatch({ rows, values }: Batch, begin: number, end: number): Batch {
  const width = values.length / rows;
  return { rows: end - begin, values: values.subarray(begin * width, end * width) };
}

export function sliceIdRows({ offsets, ids }: IdRows, begin: number, end: number): IdRows {
  return {
    offsets: offsets.slice(begin, end + 1).map((offset) => offset - offsets[begin]),
    ids: ids.subarray(offsets[begin], offsets[end]),
  };
}
