import { checkFinite } from '../base/check.js';
import type { IdRows, Labels, SparseRows } from '../base/rows.js';
import { type Kernels, Metric, NO_FLOATS } from '../kernels/index.js';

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
export interface BackwardOptions {
  /** Take an optimiser step. */
  update: boolean;
  /** Return dLoss/dx, rather than an empty array. */
  inputGradient: boolean;
  /** Let other threads finish the step. The caller must then not write to the arrays it gave. */
  inBackground?: boolean;
}

const WORTH_A_KERNEL = 512;
/** Values in one call of a kernel, which the wasm engine copies. */
const PART = 1 << 16;
const [ONE_ROW, FIRST, SQUARES] = [Int32Array.of(0, 1), Int32Array.of(0), new Float32Array(1)];

/** Checks a layer's inputs, once any update in the background is done. */
export function checkBatch(kernels: Kernels, x: Batch, width: number): void {
  kernels.wait();
  // The non-zeros are another layer's output, and far fewer.
  const whole = x.values.length === x.rows * width;
  if (x.nonZeros && whole && surelyFinite(kernels, x.nonZeros.values)) return;
  checkMatrix(kernels, "The layer's input", x.values, x.rows, width);
}

export function checkMatrix(
  kernels: Kernels,
  name: string,
  values: Float32Array,
  rows: number,
  width: number,
): void {
  if (values.length !== rows * width) {
    throw new RangeError(
      `${name} must hold ${rows} rows of ${width} values, not ${values.length} values.`,
    );
  }
  if (values.length < WORTH_A_KERNEL || !surelyFinite(kernels, values))
    checkFinite(name, values, width);
}

/**
 * Whether the sum of squares is finite, which a kernel finds far sooner than JavaScript can look at
 * each value. Huge values fail this too.
 */
export function surelyFinite(kernels: Kernels, values: Float32Array): boolean {
  for (let start = 0; start < values.length; start += PART) {
    const part = values.subarray(start, start + PART);
    kernels.pairScores(Metric.Dot, part, part, NO_FLOATS, part.length, ONE_ROW, FIRST, SQUARES);
    if (!Number.isFinite(SQUARES[0])) return false;
  }
  return true;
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

export function sliceIdRows({ offsets, ids, targets }: Labels, begin: number, end: number): Labels {
  return {
    offsets: offsets.slice(begin, end + 1).map((offset) => offset - offsets[begin]),
    ids: ids.subarray(offsets[begin], offsets[end]),
    ...(targets && { targets: targets.subarray(offsets[begin], offsets[end]) }),
  };
}
