/** Turns a recall into a stop, by trying ever wider margins on queries whose answers are known. */
import { concatenate } from '../../base/concatenate.js';
import type { IdRows } from '../../base/rows.js';
import type { Steps } from '../../base/steps.js';
import type { Inputs, Neurons, Retrieval } from '../retrieval.js';
import { BUCKETS_SHARE, marginAt, MARGINS, NARROWEST, TRIAL_CAUTION } from './stop.js';
import { shareFound } from './agreement.js';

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
        // All that is left to an exact pass counts as found.
        const missed = found.ids[0] < 0 ? 0 : 1 - shareFound(found.scores, bars[row], k);
        if (missed === 0) break;
        added[row * MARGINS + step] = missed;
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
