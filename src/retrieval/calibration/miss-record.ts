/** Turns a recall into a stop, by trying ever wider margins on queries whose answers are known. */
import { concatenate } from '../../base/concatenate.js';
import type { IdRows } from '../../base/rows.js';
import type { Steps } from '../../base/steps.js';
import type { Effort, Inputs, Neurons, Retrieval, Stop } from '../retrieval.js';

/** What is being calibrated. */
export interface Subject {
  neurons: Neurons;
  retrieval: Retrieval;
}

/** Queries, each with the score of its true k-th best neuron. */
export interface KnownAnswers {
  queries: Inputs;
  k: number;
  /** They must be rounded just as a search rounds its scores. */
  bars: Float32Array;
  /** Each query's neurons that count for nothing, in rising order. */
  exclude?: IdRows;
}

/** The margins that are tried: each is `GROWTH` times the one before. */
const NARROWEST = 1.5;
const GROWTH = 1.12;
export const MARGINS = 26;
/**
 * So high that signatures seldom lose a neuron while the margin is tried. It rises with each step,
 * or one such loss would count against every margin, and none would seem wide enough.
 */
const TRIAL_CAUTION = { first: 3.5, rise: 0.15 };
/** The share of the allowed misses that closed buckets may cause. */
const BUCKETS_SHARE = 0.8;
/** The same for signatures, were every answer a near tie. Few are, so they cause far fewer. */
const NEAR_TIE_SHARE = 0.7;

/** The least margin, over the z at which a normal distribution leaves the misses that are allowed. */
const FLOOR = 1.6;

const marginAt = (step: number): number => NARROWEST * GROWTH ** step;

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

/** A query's time in nanoseconds, roughly. It weighs the stages against each other and an exact pass. */
export function costOf({ scan, rescore }: Effort, width: number, planes = 1): number {
  return scan * (0.3 + (planes * Math.max(64, width)) / 300) + rescore * (20 + 0.4 * width);
}

/** The same for scoring every neuron in order. */
export function exactCost(count: number, width: number): number {
  return count * (2 + 0.25 * width);
}

/** How many of the true neighbours each of some queries missed, at each margin. */
export class MissRecord {
  /** [queries × MARGINS]: shares from 0 to 1, oldest query first. */
  constructor(public misses: Float32Array = new Float32Array(0)) {}

  get queries(): number {
    return this.misses.length / MARGINS;
  }

  /** Tries these queries too, and forgets all but the `keep` latest. */
  *add(subject: Subject, answers: KnownAnswers, keep = Infinity): Steps {
    const { neurons, retrieval } = subject;
    const { queries, k, bars, exclude } = answers;
    const { width } = neurons;
    const added = new Float32Array(queries.rows * MARGINS);
    for (let row = 0; row < queries.rows; row++) {
      const query = { rows: 1, values: queries.values.subarray(row * width, (row + 1) * width) };
      const ids = exclude?.ids.subarray(exclude.offsets[row], exclude.offsets[row + 1]);
      const leftOut = ids && { offsets: Int32Array.of(0, ids.length), ids };
      for (let step = 0; step < MARGINS; step++) {
        const caution = TRIAL_CAUTION.first + step * TRIAL_CAUTION.rise;
        const stop = { margin: marginAt(step), caution };
        const found = retrieval.search(neurons, query, { k, stop, exclude: leftOut });
        // A tie counts as found, and so does all that is left to an exact pass.
        const missed = found.ids[0] < 0 ? 0 : found.scores.filter((s) => s < bars[row]).length;
        if (missed === 0) break;
        added[row * MARGINS + step] = missed / k;
      }
      if (row % 32 === 31) yield row / queries.rows;
    }
    const all = concatenate([this.misses, added], Float32Array);
    this.misses = all.slice(Math.max(0, all.length - keep * MARGINS));
  }

  /** The least margin that reaches a recall on such queries, or ∞ if none does. */
  marginFor(recall: number, k: number): number {
    const allowed = BUCKETS_SHARE * Math.max(1e-6, 1 - recall);
    let before = 1;
    for (let step = 0; step < MARGINS; step++) {
      // Where the sample shows no more misses, each step is taken to halve them, as earlier ones do.
      const seen = this.likelyMisses(step, k);
      const misses = seen ?? Math.min(before / 2, 1 / (this.queries * k));
      if (misses <= allowed) {
        if (step === 0) return NARROWEST;
        return marginAt(step - Math.log(allowed / misses) / Math.log(before / misses));
      }
      before = misses;
    }
    return Infinity;
  }

  /** The mean share missed plus a standard error; nothing if there were no misses. */
  private likelyMisses(step: number, k: number): number | undefined {
    const { misses, queries } = this;
    let sum = 0;
    let squares = 0;
    for (let at = step; at < misses.length; at += MARGINS) {
      sum += misses[at];
      squares += misses[at] ** 2;
    }
    if (sum === 0) return undefined;
    const error = Math.sqrt(Math.max(0, squares - sum ** 2 / queries));
    return (sum + error + 0.5 / k) / queries;
  }
}
