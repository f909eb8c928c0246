/** Chooses the examples to hold out. A copy left in training would give its answer away. */
import { Random } from '../base/random.js';
import type { Steps } from '../base/steps.js';
import { findLikenesses, type Likenesses } from './copies.js';
import type { Corpus } from './corpus.js';
import { rowCount, span } from './rerank/rows.js';
import { MIN_VALIDATION, type RunState } from './training-plan.js';

/**
 * The distances below which rows are copies. The next is tried where one chains too many. Vectors
 * have close neighbours by nature, so theirs must be closer.
 */
const NEAR = { sparse: [0.3, 0.05, 0.001], dense: [0.15, 0.03, 0.001] };
/**
 * Where fewer rows than this share are within the widest distance of another, that is the nature of
 * the data. New inputs will have such neighbours too, and validation must show what they are worth.
 */
const RARE = 0.08;
/** For each held-out group of copies, this many training rows stand for inputs that come again. */
const REPEATS = 0.05;
/** An input with more copies than this is a common one, which the model will meet again. */
const MOST_COPIES = { share: 0.01, least: 12, most: 100 };

/** Row numbers, shuffled. */
export interface Split {
  training: Int32Array;
  validation: Int32Array;
}

const shuffledRows = (rows: number, seed: number): Int32Array =>
  new Random(seed, 'validation').permutation(rows);

/** For each row, the first of its group of copies. No group is larger than `limit`. */
function groupsOf({ earlier, distances }: Likenesses, bounds: number[], limit: number): Int32Array {
  const groups = span(0, earlier.length);
  for (const near of bounds.toReversed()) {
    const firsts = span(0, earlier.length);
    const sizes = new Int32Array(earlier.length);
    for (let row = 0; row < firsts.length; row++) {
      if (distances[row] < near) firsts[row] = firsts[earlier[row]];
      sizes[firsts[row]]++;
    }
    for (let row = 0; row < firsts.length; row++) {
      if (sizes[firsts[row]] <= limit) groups[row] = firsts[row];
    }
  }
  return groups;
}

/** Holds out whole groups of copies, at random, with as near to `count` rows as fit. */
export function* chooseHeldOut(
  corpus: Corpus,
  count: number,
): Steps<Pick<RunState, 'heldOutRows' | 'fittingRows'>> {
  if (count === 0) return {};
  const { settings, weighting } = corpus.schema;
  const rows = rowCount(corpus.labels);
  const { share, least, most } = MOST_COPIES;
  const likenesses = yield* findLikenesses(corpus, weighting, new Random(settings.seed, 'copies'));
  const near = weighting.scheme === 'standard' ? NEAR.dense : NEAR.sparse;
  const alike = likenesses.distances.reduce((sum, distance) => sum + Number(distance < near[0]), 0);
  const bounds = alike < RARE * rows ? near.slice(1) : near;
  const groups = groupsOf(likenesses, bounds, Math.min(count, most, Math.max(least, share * rows)));
  yield 1;
  const sizes = new Int32Array(rows);
  for (const first of groups) sizes[first]++;
  const chosen = new Uint8Array(rows);
  const order = shuffledRows(rows, settings.seed);
  for (const first of order) {
    if (sizes[first] > count) continue;
    count -= sizes[first];
    chosen[first] = 1;
  }
  const heldOut = order.filter((row) => chosen[groups[row]]);
  const hasCopy = (row: number): boolean => sizes[groups[row]] > 1;
  const firsts = heldOut.filter((row) => groups[row] === row);
  const distinct = firsts.length < MIN_VALIDATION ? heldOut : firsts;
  const repeats = order
    .filter((row) => hasCopy(row) && !chosen[groups[row]])
    .subarray(0, Math.ceil(REPEATS * distinct.filter(hasCopy).length));
  return { heldOutRows: [...heldOut], fittingRows: [...distinct, ...repeats] };
}

export function splitOf(rows: number, { plan, heldOutRows }: RunState, seed: number): Split {
  const order = shuffledRows(rows, seed);
  const heldOut = new Uint8Array(rows);
  for (const row of heldOutRows ?? order.subarray(0, plan.heldOut)) heldOut[row] = 1;
  return {
    training: order.filter((row) => !heldOut[row]),
    validation: order.filter((row) => heldOut[row]),
  };
}
