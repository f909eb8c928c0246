import { checkInteger, checkNumber } from '../base/check.js';
import { checkOptions } from '../base/options.js';
import { Random } from '../base/random.js';
import { checkDimension, checkVectors, toMatrix, type Vectors } from '../vectors/input.js';
import { centreScorer, lloyd } from '../projection/lloyd.js';
import { checkMatrixSize, meanRow, squaredDistance } from '../vectors/matrix.js';
import type { DrawOptions, HashFamily, HashFunctions } from './family.js';
import { builtIn, roundToLargest, startDraw, vectorFunctions } from './functions.js';
import { agreement, measuredCurve } from './simulate.js';

const ITERATIONS = 4;
/** Each function sees this many sample points a bucket. Few points make the functions differ. */
const POINTS_PER_BUCKET = 8;
const SIMULATED_FUNCTIONS = 32;
const SIMULATED_PAIRS = 256;

/**
 * Data-dependent hashing: the nearest of `buckets` k-means centres (default 16), each function
 * fitted to its own random part of `sample`. The collision probability is measured between sample
 * points and points the given distance away in the direction of another sample point.
 */
export function learnedFamily(options: {
  dimension: number;
  sample: Vectors;
  buckets?: number;
}): HashFamily {
  checkOptions('learnedFamily', options, ['dimension', 'sample', 'buckets']);
  const dimension = checkDimension(options.dimension);
  const rows = checkVectors('sample', options.sample, dimension);
  const buckets = checkInteger('buckets', options.buckets ?? 16, 2, 2 ** 16);
  if (rows.length < 2 * buckets) {
    throw new RangeError(
      `sample has ${rows.length} vectors, but ${buckets} buckets need at least ${2 * buckets}.`,
    );
  }
  const sample = toMatrix(rows, dimension);
  const rowAt = (row: number) => sample.subarray(row * dimension, (row + 1) * dimension);
  const size = rows.length;
  const drawRows = (count: number, random: Random) =>
    toMatrix(
      Array.from({ length: count }, () => rowAt(random.below(size))),
      dimension,
    );

  function draw(drawOptions: DrawOptions): HashFunctions {
    const random = startDraw('learned', drawOptions);
    const { count, kernels } = drawOptions;
    checkMatrixSize(count * buckets * dimension);
    const centres = new Float32Array(count * buckets * dimension);
    for (let f = 0; f < count; f++) {
      const part = drawRows(buckets * POINTS_PER_BUCKET, random);
      const fit = lloyd(part, dimension, buckets, ITERATIONS, random);
      centres.set(fit.centres, f * buckets * dimension);
    }
    const map = { width: count * buckets, apply: centreScorer(centres, dimension, kernels) };
    return vectorFunctions({ dimension, count, map, round: roundToLargest });
  }

  function simulate(): (distance: number) => number {
    const random = new Random(0, 'simulation');
    const functions = draw({ count: SIMULATED_FUNCTIONS, seed: 0 });
    const from = drawRows(SIMULATED_PAIRS, random);
    const to = drawRows(SIMULATED_PAIRS, random);
    const lengths = Array.from({ length: SIMULATED_PAIRS }, (_, row) =>
      Math.sqrt(squaredDistance(from, row, to, row, dimension)),
    );
    const steps = to.map((x, at) => (x - from[at]) / (lengths[Math.floor(at / dimension)] || 1));
    const mean = meanRow(sample, size, dimension);
    let reach = Number.MIN_VALUE;
    for (let row = 0; row < size; row++) {
      reach = Math.max(reach, 2 * Math.sqrt(squaredDistance(sample, row, mean, 0, dimension)));
    }
    const codes = functions.hashAll!(from);
    const curve = measuredCurve((at) =>
      agreement(codes, functions.hashAll!(from.map((x, i) => x + at * reach * steps[i]))),
    );
    // No two sample points are further apart than `reach`, so nothing is promised beyond it.
    return (distance) => (distance > reach ? 0 : curve(distance / reach));
  }

  let curve: ((distance: number) => number) | undefined;
  return builtIn({
    name: 'learned',
    metric: 'euclidean',
    options: { dimension, buckets, sample },
    cost: 0.15 * buckets,
    draw,
    collisionProbability: (distance) =>
      (curve ??= simulate())(checkNumber('distance', distance, 0)),
  });
}
