/** Finds the directions in which inputs vary most, and how far to stretch the neurons along them. */
import type { Random } from '../../base/random.js';
import type { Steps } from '../../base/steps.js';
import type { Kernels } from '../../kernels/index.js';
import { dotProducts, gaussianMatrix } from '../../vectors/matrix.js';
import { iterateSubspace, orthonormalize } from '../../vectors/subspace.js';

/**
 * Neurons are multiplied, and queries divided, by gains[j] along directions[j]. No product changes,
 * but buckets and signatures spend their precision where the inputs differ.
 */
export interface Stretch {
  /** Orthonormal rows: [gains × bits]. */
  directions: Float32Array;
  gains: Float32Array;
}

export const NO_STRETCH: Stretch = { directions: new Float32Array(0), gains: new Float32Array(0) };

/** More directions slow every query, and on language models they shorten the scan no further. */
export const MOST_DIRECTIONS = 64;
const ROUNDS = 6;
/** Each variance is moved this far towards their mean, since a sample understates the small ones. */
const SHRINKAGE = 0.1;
/** A gain is this power of the variance. It minimises the mean of |neuron|² · |query|². */
const POWER = 1 / 4;

export function isOrthonormal(kernels: Kernels, { directions, gains }: Stretch): boolean {
  if (gains.length === 0) return true;
  const products = dotProducts(directions, directions, directions.length / gains.length, kernels);
  return products.every((value, i) => Math.abs(value - (i % (gains.length + 1) ? 0 : 1)) < 1e-3);
}

/** By orthogonal iteration on centred, rotated `queries`, which span `width` of their `bits`. */
export function* fitStretch(
  kernels: Kernels,
  queries: Float32Array,
  { bits, width }: { bits: number; width: number },
  random: Random,
): Steps<Stretch> {
  const rows = queries.length / bits;
  const wanted = Math.floor(Math.min(MOST_DIRECTIONS, width / 4, rows / 8));
  const all = gaussianMatrix(wanted, bits, random);
  const count = yield* iterateSubspace(kernels, queries, all, bits, ROUNDS);
  const directions = all.slice(0, count * bits);
  // A second pass removes what rounding left where the variances differ greatly.
  if (count === 0 || orthonormalize(directions, bits) < count) return NO_STRETCH;

  const variances = new Float64Array(count);
  dotProducts(queries, directions, bits, kernels).forEach((value, i) => {
    variances[i % count] += value * value;
  });
  yield 1;
  let total = 0;
  for (let i = 0; i < queries.length; i++) total += queries[i] * queries[i];
  const rest = variances.reduce((left, variance) => left - variance, total) / (width - count);
  const shrunk = (variance: number): number =>
    (1 - SHRINKAGE) * Math.max(0, variance) + (SHRINKAGE * total) / width;
  const gains = Float32Array.from(variances, (each) => (shrunk(each) / shrunk(rest)) ** POWER);
  return gains.every(Number.isFinite) ? { directions, gains } : NO_STRETCH;
}
