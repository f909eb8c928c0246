/** The built-in families by name, for options and saved indexes. */
import { checkChoice, checkImmediate, show } from '../base/check.js';
import { crossPolytopeFamily, simHashFamily, voronoiFamily } from './angular.js';
import { bitSamplingFamily, minHashFamily } from './discrete.js';
import type { HashFamily, MetricName } from './family.js';
import { learnedFamily } from './learned.js';
import { ballCarvingFamily, gridFamily, pStableFamily } from './spatial.js';
import { flyHashFamily, winnerTakeAllFamily } from './winners.js';

/** A built-in family with its default options. Widths are fitted to the radius. */
export type FamilyName =
  | 'simhash'
  | 'voronoi'
  | 'crossPolytope'
  | 'flyhash'
  | 'dwta'
  | 'pStable'
  | 'ballCarving'
  | 'grid'
  | 'bitSampling'
  | 'minhash';

/** The first of each metric is its default. */
const NAMES: Record<HashFamily['metric'], FamilyName[]> = {
  cosine: ['simhash', 'voronoi', 'crossPolytope', 'flyhash', 'dwta'],
  euclidean: ['pStable', 'ballCarving'],
  manhattan: ['grid'],
  hamming: ['bitSampling'],
  jaccard: ['minhash'],
};

const FACTORIES: Record<string, (options: never) => HashFamily> = {
  simhash: simHashFamily,
  voronoi: voronoiFamily,
  crossPolytope: crossPolytopeFamily,
  flyhash: flyHashFamily,
  dwta: winnerTakeAllFamily,
  pStable: pStableFamily,
  ballCarving: ballCarvingFamily,
  grid: gridFamily,
  bitSampling: bitSamplingFamily,
  minhash: minHashFamily,
  learned: learnedFamily,
} satisfies Record<FamilyName | 'learned', unknown>;

/** Cell widths, in radii. */
const WIDTHS: Partial<Record<FamilyName, number>> = { pStable: 4, ballCarving: 6, grid: 1 };

/** Inner products are hashed by direction. */
const hashedMetric = (metric: MetricName) => (metric === 'innerProduct' ? 'cosine' : metric);

export function checkFamily(
  family: FamilyName | HashFamily,
  metric: MetricName,
  dimension: number | undefined,
): void {
  if (typeof family !== 'object' || family === null) {
    checkChoice(`For the metric '${metric}', family`, family, NAMES[hashedMetric(metric)]);
  } else if (
    typeof family.name !== 'string' ||
    typeof family.draw !== 'function' ||
    typeof family.collisionProbability !== 'function'
  ) {
    throw new TypeError('family must have a name, a metric, draw() and collisionProbability().');
  } else if (family.metric !== hashedMetric(metric)) {
    throw new RangeError(`family '${family.name}' is for ${show(family.metric)}, not '${metric}'.`);
  } else if (family.dimension !== undefined && family.dimension !== dimension) {
    throw new RangeError(`family has the dimension ${family.dimension}, not ${dimension}.`);
  }
}

/** The family that an option names, or the usual one for the metric, fitted to a radius. */
export function resolveFamily(
  family: FamilyName | HashFamily | undefined,
  metric: MetricName,
  dimension: number | undefined,
  radius: number,
): HashFamily {
  if (typeof family === 'object') return family;
  const name = family ?? NAMES[hashedMetric(metric)][0];
  const width = WIDTHS[name];
  return remakeFamily(name, width ? { dimension, width: width * radius } : { dimension });
}

/** A built-in family from its `name` and `options`. */
export function remakeFamily(name: string, options: object): HashFamily {
  return FACTORIES[checkChoice('family', name, Object.keys(FACTORIES))](options as never);
}

/** A family's collision probability at any distance, even one beyond the largest possible. */
export function collisionAt(family: HashFamily, distance: number): number {
  const { metric, dimension = Infinity } = family;
  const largest = { cosine: 2, jaccard: 1, hamming: dimension }[metric as string] ?? Infinity;
  const p = family.collisionProbability(Math.max(0, Math.min(distance, largest, 1e30)));
  return checkImmediate('collisionProbability', p);
}
