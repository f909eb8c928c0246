import type { IdRows, SparseRows } from '../base/rows.js';
import type { Real, Written } from './fields.js';
import type { RankedLoops } from './ranked-loops.js';
import type { SparseLoops } from './sparse-loops.js';

/** Flags of `matmul`. */
export enum Product {
  Plain = 0,
  TransposeA = 1,
  TransposeB = 2,
  Add = 4,
  /** An entry may be off by about 10⁻⁵ of |its row of a| |its column of b|, for twice the speed. */
  Rough = 8,
}

export enum Metric {
  Dot,
  SquaredEuclidean,
  Manhattan,
}

export enum Rule {
  Sgd,
  Adagrad,
  Adam,
}

export enum Normalizer {
  Softmax,
  Sigmoid,
}

/** Stand-ins for the arrays that a kernel lets its caller leave out. */
export const NO_FLOATS = new Float32Array(0);
export const NO_INTS = new Int32Array(0);
export const NO_BYTES = new Uint8Array(0);

export interface CopyRowsCall {
  from: Float32Array;
  width: number;
  rows: number;
  ids?: Int32Array;
  scales?: Float32Array;
  to: Written<Float32Array>;
}

export interface ActivateCall {
  kind: Normalizer;
  rows: number;
  /** Each row has `columns` logits block[r][c] + bias[c], and each counts counts[c] times, or once. */
  block: Written<Float32Array>;
  columns: number;
  bias?: Float32Array;
  counts?: Float32Array;
  /** A row may have neurons of its own too. One that is also in `blockIds` gets zero in the block. */
  own?: IdRows;
  ownValues?: Written<Float32Array>;
  blockIds?: Int32Array;
  totals: Written<Float32Array>;
}

export interface UpdateRowsCall {
  rule: Rule;
  weights: Written<Float32Array>;
  bias?: Written<Float32Array>;
  /**
   * For each neuron nothing (SGD), a sum of squares for the weights and one for the bias (Adagrad),
   * or the weights' two moments and then the bias's (Adam).
   */
  slots?: Written<Float32Array>;
  width: number;
  /** A neuron's gradient is Σ values[p] · x[r] over its pairs, and its bias's Σ values[p] · biasInputs[r]. */
  gradients: SparseRows;
  x: Float32Array;
  biasInputs?: Float32Array;
  rate: Real;
  biasRate: Real;
  epsilon?: Real;
  l1?: Real;
  l2?: Real;
}

/**
 * The kernels, which loops/ implements for both engines. Matrices are flat and row-major, and arrays may be longer
 * than needed. Where `offsets` and `ids` appear, pair p joins row r, for offsets[r] ≤ p <
 * offsets[r + 1], to neuron ids[p]. No result depends on the number of threads.
 */
export interface Loops extends RankedLoops, SparseLoops {
  /** c[m × n] = a[m × k] · b[k × n], varied by `Product` flags. */
  matmul(
    a: Float32Array,
    b: Float32Array,
    c: Written<Float32Array>,
    m: number,
    n: number,
    k: number,
    flags: number,
  ): void;

  /**
   * out[p] = metric(x[r], weights[ids[p]]) + bias[ids[p]]. `bias` may be empty. An id of −1 gets
   * the worst score: −∞ for a dot product, +∞ for a distance.
   */
  pairScores(
    metric: Metric,
    x: Float32Array,
    weights: Float32Array,
    bias: Float32Array,
    width: number,
    offsets: Int32Array,
    ids: Int32Array,
    out: Written<Float32Array>,
  ): void;

  /** out[r] += Σ coefficients[p] · weights[ids[p]] over the pairs of row r. */
  weightedSums(
    weights: Float32Array,
    width: number,
    offsets: Int32Array,
    ids: Int32Array,
    coefficients: Float32Array,
    out: Written<Float32Array>,
  ): void;

  /** to[r] = scales[r] · from[ids[r]]. Without `ids` it is from[r], and without `scales` a copy. */
  copyRows(call: CopyRowsCall): void;

  /** One optimiser step for each neuron that has a gradient. */
  updateRows(call: UpdateRowsCall): void;

  /**
   * Turns logits into probabilities in place. totals[r] gets log Σ exp(logit) for softmax and
   * Σ softplus(logit) for sigmoid.
   */
  activate(call: ActivateCall): void;

  /**
   * Zeroes values[i] where the top 16 bits of MurmurHash3's 32-bit finaliser of seed + i are below
   * `bar`, and multiplies the rest by 65536 / (65536 − bar).
   */
  dropout(values: Written<Float32Array>, seed: number, bar: number): void;

  /**
   * Merges scores[rows × columns] + bias[columns] into each row's k best so far, which stay sorted,
   * lower id first among equals, and start as id −1 with score −∞. An entry's id is in
   * ids[rows × columns], or is firstId + its column if that is empty. `bias` may be empty.
   */
  keepBest(
    scores: Float32Array,
    rows: number,
    columns: number,
    bias: Float32Array,
    ids: Int32Array,
    firstId: number,
    k: number,
    bestScores: Written<Float32Array>,
    bestIds: Written<Int32Array>,
  ): void;

  /** The orthonormal Walsh-Hadamard transform, in place, of each run of `length` values. */
  hadamard(x: Written<Float32Array>, length: number): void;

  /**
   * out[i] = R (x[ids[i]] − origin), padded with zeros to `bits` values; row i if `ids` is empty.
   * With P the largest power of two in `bits`, R flips signs[0 … P) and takes the Hadamard
   * transform of the first P values, then does the same to the last P with signs[P … 2P). Each
   * further pass turns value i and value bits / 2 + i by 45°, and does that again with the next signs.
   */
  rotate(
    x: Float32Array,
    width: number,
    ids: Int32Array,
    rows: number,
    origin: Float32Array,
    signs: Float32Array,
    passes: number,
    bits: number,
    out: Written<Float32Array>,
  ): void;
}

export type KernelArray = Float32Array | Int32Array | Uint8Array;

/** A kernel's call as the engines take it: a flat list of numbers and arrays. */
export type FlatCall = (number | KernelArray)[];

/** A place in a `FlatCall`. It holds a number, unless it names a type of array. */
export interface FlatField {
  name: string;
  array?: new (buffer: ArrayBufferLike, byteOffset: number, length: number) => KernelArray;
  written?: boolean;
}

/** What the build writes to calls.ts, in the order in which the wasm module numbers the kernels. */
export type Calls = {
  [Name in keyof Loops]: {
    fields: FlatField[];
    flatten(...args: Parameters<Loops[Name]>): FlatCall;
  };
};

/**
 * Where an engine keeps arrays. The loops take any typed array, but wasm must copy foreign ones in
 * and out on every call.
 */
export interface Memory {
  /** Zeroed, aligned storage that stays valid until it is released. */
  allocate(bytes: number): { buffer: ArrayBufferLike; byteOffset: number };
  release(array: KernelArray): void;
  /** Lets go of every array at once. */
  dispose(): void;
}

/** How loops run beside JavaScript. With one thread they simply run at once. */
export interface Overlap {
  /**
   * The loops that `work` calls run later, in order, on other threads. Until `wait`, JavaScript must
   * not write to their arrays, or read those that they write. That holds within `work` too.
   */
  inBackground(work: () => void): void;
  /** Returns once those loops are done, or throws what they threw. Any other loop waits first. */
  wait(): void;
}

export type Engine = 'native' | 'wasm';

export interface Kernels extends Loops, Memory, Overlap {
  readonly engine: Engine;
  readonly threads: number;
  floats(length: number): Float32Array;
  ints(length: number): Int32Array;
  bytes(length: number): Uint8Array;
}
