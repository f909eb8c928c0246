import type { Kernels } from '../kernels/index.js';

export const METRICS = [
  'cosine',
  'innerProduct',
  'euclidean',
  'manhattan',
  'hamming',
  'jaccard',
] as const;

/**
 * How distance is measured; smaller is always nearer. `cosine` is 1 − cos, `innerProduct` is
 * −(a · b), `hamming` counts differing bits, and `jaccard` is 1 − |a ∩ b| / |a ∪ b|.
 */
export type MetricName = (typeof METRICS)[number];

/** A distribution of hash functions under which near points collide more often than far ones. */
export interface HashFamily {
  /** Recorded in a saved index, which checks it on loading. */
  readonly name: string;
  /** The distance that `collisionProbability` takes. */
  readonly metric: Exclude<MetricName, 'innerProduct'>;
  /** The length of the vectors that it hashes. A family of sets has none. */
  readonly dimension?: number;
  /** The time to compute one function, in units of one exact distance; 1 if absent. Guides tuning. */
  readonly cost?: number;
  /** Draws independent functions. The same count and seed must give the same functions. */
  draw(options: DrawOptions): HashFunctions;
  /** The chance that one function gives two points at this distance the same code. Never rises. */
  collisionProbability(distance: number): number;
}

export interface DrawOptions {
  /** How many functions to draw. */
  count: number;
  /** Default 1. */
  seed?: number;
  /** @internal The engine of the index or layer that draws. */
  kernels?: Kernels;
}

/** Functions drawn from a family. */
export interface HashFunctions {
  /**
   * One 32-bit code for each function. A point is a vector (of 0s and 1s for Hamming distance), or
   * for Jaccard distance the members of a set as integers. Filling `runnersUp` enables multi-probe.
   */
  hash(point: ArrayLike<number>, runnersUp?: RunnersUp): Int32Array;
  /** The codes of vectors laid end to end, [rows × count], where a batch is quicker. */
  hashAll?(vectors: Float32Array): Int32Array;
}

/** For each function, the code that a near point most likely has if not the query's own. */
export interface RunnersUp {
  codes: Int32Array;
  /** How unlikely that code is, from 0 up. Costs add across functions. They start at Infinity. */
  costs: Float32Array;
}
