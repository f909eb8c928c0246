import { checkImmediate } from '../../base/check.js';
import type { Lengths, SavedArray } from '../../base/container.js';
import type { Steps } from '../../base/steps.js';
import type { HashFunctions, MetricName } from '../../hash/family.js';
import type { Members } from '../../hash/sets.js';
import type { Vector, Vectors } from '../../vectors/input.js';

/** A vector; for Hamming distance, one of 0s and 1s; for Jaccard distance, a set. */
export type Point = Vector | Members;

/** An array of points, or vectors end to end in one typed array. */
export type PointBatch = readonly Point[] | Vectors;

/** A point in the form in which it is stored. */
export type StoredPoint = Float32Array | Float64Array | Int32Array;

/** A point as `get` gives it back: a vector, bits or bytes, or the members of a set. */
export type ReturnedPoint = Float32Array | Uint8Array | (number | bigint)[];

/** A batch that has passed its checks. Points are encoded one at a time, to spare a second copy. */
export interface Checked {
  length: number;
  at(index: number): StoredPoint;
}

/** Growth by single additions leaves at most this share of the storage unused. */
export const GROWTH = 1.2;

/** Whether storage for `capacity` rows should shrink, now that `count` are left in it. */
export function isOversized(capacity: number, count: number): boolean {
  return capacity > 2 * count + 16;
}

/** Refuses a saved array of another length, before any room is made for it. */
export function checkLength(lengths: Lengths, name: string, length: number): void {
  if (lengths[name] === length) return;
  throw new RangeError(
    `its array '${name}' has ${lengths[name] ?? 0} values in place of ${length}.`,
  );
}

/** The points of an index, in rows 0 … count − 1 with no gaps, and their exact distances. */
export abstract class Points<Stored extends StoredPoint = StoredPoint> {
  count = 0;
  /** Distances computed so far, apart from those inside `uncounted`. */
  measured = 0;
  /** The same for signatures scanned. */
  scanned = 0;
  /** The same for searches whose query was unlike those of the calibration. */
  unfamiliar = 0;

  constructor(
    readonly metric: MetricName,
    readonly dimension: number | undefined,
  ) {}

  abstract readonly bytes: number;
  /** Roughly the nanoseconds that one distance takes, to weigh it against other work. */
  abstract readonly distanceCost: number;

  /** Checks a point and copies it into stored form. The next call may overwrite the copy. */
  abstract encode(name: string, point: Point): Stored;
  abstract checkAll(name: string, points: PointBatch): Checked;
  /** Makes room, so that storing rows below `count` cannot fail. */
  abstract reserve(count: number): void;
  /** Gives back the room that removals have left unused, once that is most of it. */
  abstract trim(): void;
  /** A copy of a row, in a form that `encode` takes. */
  abstract decode(row: number): ReturnedPoint;
  /** A view that is valid until the next change. */
  abstract at(row: number): Stored;
  /** Replaces a row, or appends one. */
  abstract set(row: number, point: Stored): void;
  /** The arrays to save. */
  abstract export(): Record<string, SavedArray>;
  /** Makes room for `count` saved points, and returns the arrays that can be read in place. */
  abstract destinations(count: number, lengths: Lengths): Record<string, SavedArray>;
  /** Checks the saved points, and takes them over. */
  abstract import(count: number, arrays: Record<string, SavedArray>): Steps;
  protected abstract measure(queries: Stored[], rows: Int32Array, out: Float64Array): void;

  private out = new Float64Array(0);

  /**
   * The distance from each query to its equal share of `rows`, valid until the next call. Only
   * vectors allow a row of −1, which is infinitely far.
   */
  distances(queries: Stored[], rows: Int32Array): Float64Array {
    if (this.out.length < rows.length) this.out = new Float64Array(2 * rows.length);
    this.measured += rows.length;
    if (rows.length > 0) this.measure(queries, rows, this.out);
    return this.out;
  }

  /** Runs work that is no part of a query, such as calibration. */
  uncounted<T>(work: () => T): T {
    const { measured, scanned, unfamiliar } = this;
    try {
      return work();
    } finally {
      Object.assign(this, { measured, scanned, unfamiliar });
    }
  }

  /** Drops the last row. */
  pop(): void {
    this.count--;
  }

  /** A point as hash functions take it. */
  toHashed(point: Stored): ArrayLike<number> {
    return point;
  }

  /** A bound, in the metric of the hash family, on the points within `radius` of a query. */
  reach(_query: Stored | undefined, radius: number): number {
    return radius;
  }

  /** The distances from a row to others, in the metric of the hash family. */
  familyDistances(row: number, rows: Int32Array): Float64Array {
    return this.distances([this.at(row)], rows).slice(0, rows.length);
  }

  /** The codes of some rows, [rows × count]. */
  hashRows(functions: HashFunctions, count: number, rows: Int32Array): Int32Array {
    const points = Array.from(rows, (row) => this.toHashed(this.at(row)));
    if (this.dimension !== undefined && functions.hashAll) {
      const matrix = new Float32Array(rows.length * this.dimension);
      points.forEach((point, i) => matrix.set(point, i * this.dimension!));
      return checkCodes(functions.hashAll(matrix), rows.length * count);
    }
    const codes = new Int32Array(rows.length * count);
    points.forEach((point, i) => codes.set(checkCodes(functions.hash(point), count), i * count));
    return codes;
  }
}

/** A family written by a user may break its contract. */
export function checkCodes(codes: Int32Array, length: number): Int32Array {
  if (checkImmediate("The family's hash function", codes)?.length !== length) {
    throw new RangeError(`The family returned ${codes?.length} codes in place of ${length}.`);
  }
  return codes;
}
