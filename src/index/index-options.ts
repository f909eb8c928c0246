/** The options and results of the indexes, and the checks on the options. */
import { checkChoice, checkInteger, checkNumber, show } from '../base/check.js';
import { checkFamily, type FamilyName } from '../hash/catalog.js';
import { type HashFamily, type MetricName, METRICS } from '../hash/family.js';
import type { EngineOptions, Kernels } from '../kernels/index.js';
import { checkDimension, checkSeed } from '../vectors/input.js';
import { BitPoints } from './points/bits.js';
import type { Points } from './points/points.js';
import { SetPoints } from './points/sets.js';
import { VectorPoints } from './points/vectors.js';

/** The ids of an index, unless it is declared with others: `new LshIndex<bigint>(…)`. */
export type Id = number | string;

/** Whatever can be an id. 1, '1' and 1n are different ids. */
export type AnyId = Id | bigint;

export interface Neighbour<Key = Id> {
  id: Key;
  distance: number;
}

export interface Pair<Key = Id> {
  a: Key;
  b: Key;
  distance: number;
}

/** What counts as near: one of the two. */
export interface Nearness {
  /** The greatest distance. */
  radius?: number;
  /** The least similarity: a cosine, an inner product or a Jaccard similarity. */
  threshold?: number;
}

export interface ExactIndexOptions extends Nearness, EngineOptions {
  metric: MetricName;
  /** The length of a vector; for Hamming distance, in bits. Sets have none. */
  dimension?: number;
  /** For Hamming distance: points are bytes of eight bits each, not 0s and 1s. */
  packed?: boolean;
}

export interface LshIndexOptions extends ExactIndexOptions {
  /** The share of true neighbours to find. Default 0.95; 1 searches exactly. */
  recall?: number;
  /**
   * How the k nearest are found. Default: 'ranked' for dense vectors; 'tables' for Hamming and
   * Jaccard distance, or when any of the next four options is set.
   */
  method?: 'ranked' | 'tables';
  /** The hash family of the tables. Default: the usual one for the metric. */
  family?: FamilyName | HashFamily;
  /** K. Default: tuned on the data. */
  hashesPerTable?: number;
  /** L. Default: enough for `recall`. */
  tables?: number;
  /** Further buckets that each query opens, across all tables (multi-probe). Default 0. */
  probes?: number;
  /** Default 1. */
  seed?: number;
}

export interface SearchOptions<Key = Id> {
  /**
   * The ids that may be returned: a Set or an array of them, or a function that is true for them.
   * A small set is searched exactly, in time that does not grow with the index. A function must
   * answer at once, and must not change or search the index.
   */
  filter?: ((id: Key) => boolean) | (Iterable<Key> & object);
  /** In place of the index's own. `ExactIndex` always finds everything. */
  recall?: number;
}

export interface PairsOptions extends Nearness {
  /** In place of the index's own. */
  recall?: number;
  /** Stop at this many pairs, whichever are met first. Without it, more than 5,000,000 are an error. */
  limit?: number;
  /** Return only this many pairs, the nearest ones. With no radius, the nearest of all pairs. */
  nearest?: number;
}

export const DEFAULT_RECALL = 0.95;
export const POINT_OPTIONS = ['metric', 'dimension', 'packed', 'radius', 'threshold'] as const;
export const TABLE_OPTIONS = ['family', 'hashesPerTable', 'tables', 'probes'] as const;
export const ENGINE_OPTIONS = ['engine', 'threads', 'simd'] as const;

export function checkRecall(recall: unknown): number | undefined {
  if (recall === undefined || (typeof recall === 'number' && recall > 0 && recall <= 1))
    return recall;
  throw new RangeError(`recall must be above 0 and at most 1, not ${show(recall)}.`);
}

/** 1 − 0.8 is a little under 0.2, yet a pair at exactly 0.8 must be found. */
const ROUNDING = 1e-12;

/** The radius that `radius` or `threshold` states, if either does. */
export function toRadius(metric: MetricName, { radius, threshold }: Nearness): number | undefined {
  const lowest = -Number.MAX_VALUE;
  if (threshold === undefined) {
    if (radius === undefined) return undefined;
    return checkNumber('radius', radius, metric === 'innerProduct' ? lowest : 0);
  }
  if (radius !== undefined) throw new RangeError('Give radius or threshold, not both.');
  if (metric === 'innerProduct') return -checkNumber('threshold', threshold, lowest);
  if (metric !== 'cosine' && metric !== 'jaccard') {
    throw new RangeError(`threshold is a similarity, which '${metric}' lacks. Give a radius.`);
  }
  return 1 - checkNumber('threshold', threshold, metric === 'cosine' ? -1 : 0, 1) + ROUNDING;
}

export function createPoints(options: ExactIndexOptions, kernels: Kernels): Points {
  const metric = checkChoice('metric', options.metric, METRICS);
  const { packed = false } = options;
  if (packed !== false && (packed !== true || metric !== 'hamming')) {
    throw new RangeError(`packed must be false, or true with the metric 'hamming'.`);
  }
  if (metric === 'jaccard') {
    if (options.dimension === undefined) return new SetPoints();
    throw new RangeError(`The metric 'jaccard' compares sets of any size. Leave out dimension.`);
  }
  const dimension = checkDimension(options.dimension);
  if (packed && dimension % 8 !== 0) {
    throw new RangeError(`dimension counts bits, so with packed it must be a multiple of 8.`);
  }
  if (metric === 'hamming') return new BitPoints(dimension, packed);
  return new VectorPoints(kernels, metric, dimension);
}

/** Checks what `LshIndex` adds to `ExactIndex`, and returns the method in force. */
export function checkHashing(options: LshIndexOptions): 'ranked' | 'tables' {
  const { metric, family, hashesPerTable, tables, probes } = options;
  checkRecall(options.recall);
  checkSeed(options.seed);
  if (family !== undefined) checkFamily(family, metric, options.dimension);
  if (hashesPerTable !== undefined) checkInteger('hashesPerTable', hashesPerTable, 1, 256);
  if (tables !== undefined) checkInteger('tables', tables, 1, 4096);
  if (probes !== undefined) checkInteger('probes', probes, 0, 2 ** 16);
  const dense = metric !== 'hamming' && metric !== 'jaccard';
  const usual = dense && TABLE_OPTIONS.every((name) => options[name] === undefined);
  const method = options.method ?? (usual ? 'ranked' : 'tables');
  return checkChoice('method', method, dense ? ['ranked', 'tables'] : ['tables']);
}
