import type { Lengths, SavedArray } from '../../base/container.js';
import { eachInSteps, type Steps } from '../../base/steps.js';
import type { MetricName } from '../../hash/family.js';
import { type Kernels, Metric, NO_FLOATS, Scratch } from '../../kernels/index.js';
import { checkVector, checkVectors, toMatrix } from '../../vectors/input.js';
import type { Vector, Vectors } from '../../vectors/input.js';
import type { Neurons } from '../../retrieval/retrieval.js';
import { checkLength, GROWTH, isOversized, Points } from './points.js';
import type { Checked, Point, PointBatch } from './points.js';

function normOf(vector: Float32Array): number {
  let sum = 0;
  for (let i = 0; i < vector.length; i++) sum += vector[i] * vector[i];
  return Math.sqrt(sum);
}

/** A hundred times the largest value that can be added, as the entries of a sparse vector add up. */
const MAX_SAVED_VALUE = 1e17;

const isZero = (vector: Float32Array) => vector.every((value) => value === 0);

/**
 * Dense vectors in the engine's memory. For cosine they are scaled to unit length, and the distance
 * is |a − b|² / 2, which stays precise for near-duplicates where 1 − a · b does not.
 */
export class VectorPoints extends Points<Float32Array> {
  declare readonly dimension: number;
  /** For cosine, the rows with no direction. They are at distance 1 from everything. */
  readonly zeros = new Set<number>();
  readonly distanceCost: number;
  private values: Float32Array = NO_FLOATS;
  /** For inner products, a bound on the length of every row. */
  private maxNorm = 0;
  private encoded?: Float32Array;
  private readonly scratch: Scratch;

  constructor(
    readonly kernels: Kernels,
    metric: MetricName,
    dimension: number,
  ) {
    super(metric, dimension);
    this.scratch = new Scratch(kernels);
    this.distanceCost = 20 + 0.3 * dimension;
  }

  get bytes(): number {
    return this.values.byteLength;
  }

  get neurons(): Neurons {
    return { weights: this.values, bias: NO_FLOATS, count: this.count, width: this.dimension };
  }

  encode(name: string, point: Point): Float32Array {
    checkVector(name, point as Vector, this.dimension);
    // Allocating a vector would be a tenth of the time of a query.
    return this.copy(point as Vector, (this.encoded ??= new Float32Array(this.dimension)).fill(0));
  }

  checkAll(name: string, points: PointBatch): Checked {
    const rows = checkVectors(name, points as Vectors, this.dimension);
    // Rows that are stored as they are need no copy of their own.
    const asIs = (row: Vector) => this.metric !== 'cosine' && row instanceof Float32Array;
    const at = (i: number) => (asIs(rows[i]) ? (rows[i] as Float32Array) : this.copy(rows[i]));
    return { length: rows.length, at };
  }

  reserve(count: number): void {
    if (count * this.dimension <= this.values.length) return;
    this.resize(Math.max(count, Math.ceil(this.count * GROWTH)));
  }

  trim(): void {
    if (!isOversized(this.values.length / this.dimension, this.count)) return;
    // A wasm memory never shrinks, so the old array is released first and the new one takes its place.
    const old = this.values;
    try {
      this.values = old.slice(0, this.count * this.dimension);
      this.kernels.release(old);
      this.resize(Math.ceil(this.count * GROWTH));
    } catch (error) {
      // With no memory for a copy, the points stay where they are.
      if (!(error instanceof RangeError)) throw error;
    }
    // The longest row may have gone.
    this.maxNorm = 0;
    for (let row = 0; row < this.count; row++) this.note(row, this.at(row));
  }

  decode(row: number): Float32Array {
    return new Float32Array(this.at(row));
  }

  at(row: number): Float32Array {
    return this.values.subarray(row * this.dimension, (row + 1) * this.dimension);
  }

  set(row: number, point: Float32Array): void {
    this.values.set(point, row * this.dimension);
    this.count = Math.max(this.count, row + 1);
    this.note(row, point);
  }

  override pop(): void {
    this.zeros.delete(--this.count);
  }

  export(): Record<string, SavedArray> {
    return { vectors: this.values.subarray(0, this.count * this.dimension) };
  }

  destinations(count: number, lengths: Lengths): Record<string, SavedArray> {
    checkLength(lengths, 'vectors', count * this.dimension);
    this.reserve(count);
    return { vectors: this.values };
  }

  *import(count: number): Steps {
    this.count = count;
    yield* eachInSteps(count, (row) => {
      const point = this.at(row);
      const norm = normOf(point);
      const isSound =
        this.metric === 'cosine'
          ? norm === 0 || Math.abs(norm - 1) < 1e-3
          : norm <= MAX_SAVED_VALUE * Math.sqrt(this.dimension);
      if (!isSound) throw new RangeError(`the vector in row ${row} has the length ${norm}.`);
      this.note(row, point);
    });
  }

  /** Whether a query is equally far from everything, so that hashing has nothing to go by. */
  isBlind(query: Float32Array): boolean {
    return (this.metric === 'cosine' || this.metric === 'innerProduct') && isZero(query);
  }

  /** A product of at least t > 0 needs a cosine of at least t / (|query| · the longest row). */
  override reach(query: Float32Array | undefined, radius: number): number {
    if (this.metric !== 'innerProduct') return radius;
    const longest = this.maxNorm * (query ? normOf(query) : this.maxNorm);
    return radius < 0 ? Math.max(0, 1 + radius / longest) : 2;
  }

  override familyDistances(row: number, rows: Int32Array): Float64Array {
    const distances = super.familyDistances(row, rows);
    if (this.metric !== 'innerProduct') return distances;
    const norm = normOf(this.at(row));
    return distances.map((distance, i) => 1 + (distance / (norm * normOf(this.at(rows[i]))) || 0));
  }

  /** Queries end to end in the engine's memory, valid until the next call. */
  stage(queries: Float32Array[]): Float32Array {
    const matrix = this.scratch.floats('queries', queries.length * this.dimension);
    for (let i = 0; i < queries.length; i++) matrix.set(queries[i], i * this.dimension);
    return matrix;
  }

  protected measure(queries: Float32Array[], rows: Int32Array, out: Float64Array): void {
    const { metric, scratch, zeros } = this;
    const { length } = rows;
    const each = length / queries.length;
    const scores = scratch.floats('scores', length);
    const offsets = scratch.evenOffsets(queries.length, each);
    const kind = KERNEL_METRICS[metric] ?? Metric.SquaredEuclidean;
    const x = this.stage(queries);
    this.kernels.pairScores(kind, x, this.values, NO_FLOATS, this.dimension, offsets, rows, scores);
    if (metric === 'euclidean') for (let i = 0; i < length; i++) out[i] = Math.sqrt(scores[i]);
    else if (metric === 'innerProduct') for (let i = 0; i < length; i++) out[i] = 0 - scores[i];
    else if (metric === 'manhattan') out.set(scores);
    else {
      for (let i = 0; i < length; i++) out[i] = rows[i] < 0 ? Infinity : Math.min(2, scores[i] / 2);
      if (zeros.size > 0) for (let i = 0; i < length; i++) if (zeros.has(rows[i])) out[i] = 1;
      queries.forEach((query, q) => isZero(query) && out.fill(1, q * each, (q + 1) * each));
    }
  }

  private resize(capacity: number): void {
    const old = this.values;
    this.values = this.kernels.floats(capacity * this.dimension);
    this.values.set(old.subarray(0, this.count * this.dimension));
    if (old !== NO_FLOATS) this.kernels.release(old);
  }

  private copy(vector: Vector, zeros?: Float32Array): Float32Array {
    const copy = toMatrix([vector], this.dimension, zeros);
    if (this.metric === 'cosine') {
      const scale = 1 / (normOf(copy) || 1);
      for (let i = 0; i < copy.length; i++) copy[i] *= scale;
    }
    return copy;
  }

  private note(row: number, point: Float32Array): void {
    if (this.metric === 'innerProduct') this.maxNorm = Math.max(this.maxNorm, normOf(point));
    if (this.metric !== 'cosine') return;
    if (isZero(point)) this.zeros.add(row);
    else this.zeros.delete(row);
  }
}

const KERNEL_METRICS: Partial<Record<MetricName, Metric>> = {
  innerProduct: Metric.Dot,
  manhattan: Metric.Manhattan,
};
