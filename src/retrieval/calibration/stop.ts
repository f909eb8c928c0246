/** What a recall asks of the stop. Every number that decides how careful a search is stands here. */
import type { Stop } from '../retrieval.js';

/** Settings that a calibration tries in turn: each is `growth` times the one before. */
export interface Ladder {
  first: number;
  growth: number;
  steps: number;
}
export const LEANINGS: Ladder = { first: 0.75, growth: 1.12, steps: 32 };
export const CAUTIONS: Ladder = { first: 1.5, growth: 1.25, steps: 10 };

export const rung = ({ first, growth }: Ladder, step: number): number => first * growth ** step;

/** The misses that a sample showed are taken to be so many standard errors under the truth. */
export const SPARE_ERRORS = 1.65;
/** The most of the allowed misses that signatures may cause. */
export const SIGNATURES_SHARE = 0.3;
/** What they would cause at the least caution, were every answer a near tie. Few are. */
const NEAR_TIE_SHARE = 0.7;
/** The least margin, over the z at which a normal distribution leaves the misses that are allowed. */
const FLOOR = 1.6;
/** For weights that come with no inputs to measure by. Trained layers seldom need more. */
const UNTUNED = { margin: 7, recall: 0.99 };
/** Stands for an endless margin or caution, which could not be saved. */
export const WIDEST = 1000;
/**
 * A query is unfamiliar if its best neurons lie in buckets like those that held the rarest `answers`
 * of the sample. It then gets `widening` times the margins, since all the inputs of some other kind
 * may be as hard as the very hardest in the sample. An index has too few answers for so many
 * buckets, and goes by whether a query is as far from its neighbours as the `remotest` in the sample.
 */
export const UNFAMILIAR = { answers: 0.1, remotest: 0.02, widening: 1.7 };

/** The z that a standard normal value exceeds with this chance, to within 0.003. */
function deviationsFor(chance: number): number {
  // Abramowitz and Stegun, formula 26.2.22.
  const t = Math.sqrt(-2 * Math.log(Math.min(0.5, Math.max(1e-12, chance))));
  return Math.max(0, t - (2.30753 + 0.27061 * t) / (1 + 0.99229 * t + 0.04481 * t * t));
}

/**
 * The least stop for a recall, however easy the sample: about what is needed if scores are normally
 * distributed within a bucket, and so are the errors of the signatures.
 */
export function leastStop(recall: number): Stop {
  return {
    margin: Math.max(1, FLOOR * deviationsFor(1 - recall)),
    leaning: 0,
    widening: UNFAMILIAR.widening,
    caution: deviationsFor(NEAR_TIE_SHARE * (1 - recall)),
  };
}

/**
 * A query is also unfamiliar if half of its k best neurons need this share of the margin. Without
 * that, one-term queries among sparse rows get a recall of 0.8 for 0.95. The share is larger where
 * ordinary queries often come near the edge: at a low recall, and with few neurons to go by.
 */
export function edgeOf({ margin }: Stop, k: number): number {
  return Math.max(k < 5 ? 1 : 0.7, 1.35 / Math.sqrt(margin));
}

/**
 * Widens a stop that was calibrated on a few training inputs, for their top few neurons. New inputs
 * are a little harder, and the very best neuron lies further from its centre than the next ones do.
 */
export function forNewInputs(stop: Stop): Stop {
  return { ...stop, leaning: 1.15 * (stop.leaning ?? 0) };
}

/** A stop that looks at least as far as either. */
export function wider(a: Stop, b: Stop): Stop {
  const most = (key: keyof Stop): number => Math.max(a[key] ?? 0, b[key] ?? 0);
  return {
    margin: most('margin'),
    leaning: most('leaning'),
    widening: most('widening'),
    caution: most('caution'),
  };
}

export function untunedStop(recall: number): Stop {
  return { ...leastStop(Math.max(recall, UNTUNED.recall)), margin: UNTUNED.margin };
}

/**
 * Earlier formats have a margin alone, and one for unfamiliar inputs. They were calibrated under a
 * search that went on past its margin, and this much more margin finds as many answers.
 */
export function formerStop(margin: number, wideMargin: number, caution: number): Stop {
  const own = margin + 0.6;
  return { margin: own, leaning: 0.9 * own, widening: Math.max(1, wideMargin / margin), caution };
}

/** `UNFAMILIAR.answers` for those formats. */
export const FORMER_ANSWERS = 0.25;
