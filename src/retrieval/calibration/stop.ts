/** What a recall asks of the stop. Every number that decides how careful a search is stands here. */
import type { Stop } from '../retrieval.js';

/** The margins that are tried: each is `GROWTH` times the one before. */
export const NARROWEST = 1.5;
const GROWTH = 1.12;
export const MARGINS = 26;
/**
 * So high that signatures seldom lose a neuron while the margin is tried. It rises with each step,
 * or one such loss would count against every margin, and none would seem wide enough.
 */
export const TRIAL_CAUTION = { first: 3.5, rise: 0.15 };
/** The share of the allowed misses that closed buckets may cause. */
export const BUCKETS_SHARE = 0.8;
/** The same for signatures, were every answer a near tie. Few are, so they cause far fewer. */
const NEAR_TIE_SHARE = 0.7;
/** The least margin, over the z at which a normal distribution leaves the misses that are allowed. */
const FLOOR = 1.6;
/** For weights that come with no inputs to measure by. Trained layers seldom need more. */
const UNTUNED = { margin: 6.5, recall: 0.99 };
/** Stands for an endless margin, which could not be saved. */
export const WIDEST = 1000;
/**
 * An unfamiliar input gets the margin at which the sample would miss this many times less. All the
 * inputs of some other kind may be as hard as the hardest few in the sample.
 */
export const UNFAMILIAR_CARE = 10;

export const marginAt = (step: number): number => NARROWEST * GROWTH ** step;

/** The z that a standard normal value exceeds with this chance, to within 0.003. */
function deviationsFor(chance: number): number {
  // Abramowitz and Stegun, formula 26.2.22.
  const t = Math.sqrt(-2 * Math.log(Math.min(0.5, Math.max(1e-12, chance))));
  return Math.max(0, t - (2.30753 + 0.27061 * t) / (1 + 0.99229 * t + 0.04481 * t * t));
}

/**
 * The stop for a recall, given the margin that a sample needed. An easy sample passes at any margin,
 * so there is a floor: about what scores need if they are normally distributed within a bucket.
 * The error of a signature's estimate is normal for every query, so the caution needs no sample.
 */
export function stopFor(recall: number, margin: number): Stop {
  return {
    margin: Math.max(margin, FLOOR * deviationsFor(1 - recall), NARROWEST),
    caution: deviationsFor(NEAR_TIE_SHARE * (1 - recall)),
  };
}

export function untunedStop(recall: number, margin = 0): Stop {
  return stopFor(Math.max(recall, UNTUNED.recall), Math.max(margin, UNTUNED.margin));
}

/** The stop with only a share of its margin, which an unfamiliar input still gets whole. */
export function loosened({ margin, caution }: Stop, care: number): Stop {
  return { margin: care * margin, wideMargin: margin, caution: ((1 + care) / 2) * caution };
}
