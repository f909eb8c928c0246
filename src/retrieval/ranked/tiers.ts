/** The quick way to choose buckets: tiers of neurons, each split by direction. */
import { between, type Steps } from '../../base/steps.js';
import { Metric, NO_FLOATS } from '../../kernels/index.js';
import { firstRows } from '../../vectors/matrix.js';
import type { Fit } from '../retrieval.js';
import { type Fitting, KMeans, type Partition } from './k-means.js';
import { chunks, compareEach, groupBy, inPasses, membersOf, sampleOf } from './groups.js';

/** How much more a neuron's norm says about its chances than its prior, both standardised. */
const NORM_WEIGHT = 3;
const SMALLEST_TIER = 256;
const SMALLEST_BUCKET = 32;

/**
 * Buckets over √neurons. Training seldom looks in the large, weak tiers, and splitting them finely
 * would take most of a rebuild's time.
 */
const BUCKETS = {
  training: { factor: 1.5, mostInTier: 1 / 8 },
  serving: { factor: 1.5, mostInTier: Infinity },
  thorough: { factor: 4.5, mostInTier: Infinity },
};

const SAMPLES_PER_BUCKET = 24;
const ROUNDS = 4;

function standardize(values: Float32Array): Float32Array {
  let mean = 0;
  let variance = 0;
  for (let i = 0; i < values.length; i++) mean += values[i] / values.length;
  for (let i = 0; i < values.length; i++) variance += (values[i] - mean) ** 2 / values.length;
  const scale = variance > 0 ? 1 / Math.sqrt(variance) : 0;
  for (let i = 0; i < values.length; i++) values[i] = (values[i] - mean) * scale;
  return values;
}

/** A neuron wins largely by its norm and prior, which direction does not show. This weighs both. */
export function* strengths(fitting: Fitting): Steps<Float32Array> {
  const { neurons, space } = fitting;
  const { count } = neurons;
  const ids = firstRows(count);
  const priors = new Float32Array(count);
  const norms = new Float32Array(count);
  const unbiased = { ...neurons, bias: NO_FLOATS };
  const { inputMean, origin } = space;
  yield* inPasses(count, 2 * count * neurons.width, (start, end) => {
    const part = ids.subarray(start, end);
    compareEach(fitting, Metric.Dot, inputMean, neurons, part, priors.subarray(start, end));
    compareEach(
      fitting,
      Metric.SquaredEuclidean,
      origin,
      unbiased,
      part,
      norms.subarray(start, end),
    );
  });
  for (let id = 0; id < count; id++) norms[id] = Math.sqrt(norms[id]);
  // A neuron that is banned by its bias counts as the weakest of the others.
  const lowest = priors.includes(-Infinity) && priors.filter(Number.isFinite).sort()[0];
  const strength = standardize(lowest === false ? priors : priors.map((p) => Math.max(p, lowest)));
  standardize(norms);
  for (let id = 0; id < count; id++) strength[id] += NORM_WEIGHT * norms[id];
  return strength;
}

/** The neurons from weakest to strongest, in tiers that each hold half as many as the one before. */
function tiersOf(strength: Float32Array): Int32Array[] {
  const count = strength.length;
  // Quantiles of an even sample: sorting every neuron would take longer than hashing it.
  const size = Math.min(count, 1 << 14);
  const sorted = new Float32Array(size);
  for (let i = 0; i < size; i++) sorted[i] = strength[Math.floor((i * count) / size)];
  sorted.sort();
  const floors: number[] = [];
  for (let share = 1 / 2; share * count >= SMALLEST_TIER; share /= 2) {
    floors.push(sorted[Math.floor((1 - share) * size)]);
  }
  const tierOf = new Int32Array(count);
  for (let id = 0; id < count; id++) {
    let tier = 0;
    while (tier < floors.length && strength[id] > floors[tier]) tier++;
    tierOf[id] = tier;
  }
  return membersOf(groupBy(tierOf, floors.length + 1));
}

/** Buckets for each tier: about factor · √n in all, which balances scoring centres against scanning. */
function bucketCounts(tiers: Int32Array[], fit: Fit): number[] {
  const { factor, mostInTier } = BUCKETS[fit];
  const neurons = tiers.reduce((total, tier) => total + tier.length, 0);
  const roots = tiers.reduce((total, tier) => total + Math.sqrt(tier.length), 0);
  return tiers.map(({ length }) => {
    const share = Math.min((factor * Math.sqrt(length)) / roots, mostInTier);
    return Math.ceil(Math.min(share * Math.sqrt(neurons), length / SMALLEST_BUCKET)) || 1;
  });
}

/** Maps rotated rows to buckets. */
type Splitter = (rotated: Float32Array) => Int32Array;

/** SimHash: the first bits of the signature name the bucket. */
function simhashSplitter(count: number, bits: number): Splitter {
  const used = Math.floor(Math.log2(count));
  return (rotated) =>
    Int32Array.from({ length: rotated.length / bits }, (_, row) => {
      let bucket = 0;
      for (let i = 0; i < used; i++) bucket = 2 * bucket + (rotated[row * bits + i] > 0 ? 1 : 0);
      return bucket;
    });
}

/** Data-dependent hashing: k-means by angle, on a sample of the tier. */
function learnedSplitter(fitting: Fitting, tier: Int32Array, count: number): Splitter {
  const { bits } = fitting.space;
  const sample = sampleOf(tier, SAMPLES_PER_BUCKET * count, fitting.random);
  const kMeans = new KMeans(fitting, bits, bits);
  kMeans.fit(fitting.map(sample), count, ROUNDS);
  return (rotated) => kMeans.assign(rotated);
}

/** The buckets are numbered tier by tier from the weakest. */
export function* splitByTiers(
  fitting: Fitting,
  by: 'learned' | 'simhash',
  fit: Fit,
): Steps<Partition> {
  const { bits } = fitting.space;
  const tiers = tiersOf(yield* between(0, 0, strengths(fitting)));
  const bucketOf = new Int32Array(fitting.neurons.count);
  let [buckets, placed] = [0, 0];
  for (const [t, count] of bucketCounts(tiers, fit).entries()) {
    if (tiers[t].length === 0) continue;
    const splitter =
      by === 'simhash' ? simhashSplitter(count, bits) : learnedSplitter(fitting, tiers[t], count);
    for (const part of chunks(tiers[t], bits)) {
      const chosen = splitter(fitting.map(part));
      for (let i = 0; i < part.length; i++) bucketOf[part[i]] = buckets + chosen[i];
      yield (placed += part.length) / bucketOf.length;
    }
    buckets += count;
  }
  return { bucketOf, buckets };
}
