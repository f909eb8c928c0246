/** Turns a recall into a stop, by searching ever more carefully for answers that are known. */
import { concatenate } from '../../base/arrays.js';
import type { IdRows } from '../../base/rows.js';
import { inGrowingParts, type Steps } from '../../base/steps.js';
import type { Inputs, Neurons, Retrieval, Stop } from '../retrieval.js';
import { shareFound } from './agreement.js';
import { pickRows } from './sample.js';
import { CAUTIONS, type Ladder, LEANINGS, leastStop, rung, SIGNATURES_SHARE } from './stop.js';
import { SPARE_ERRORS, WIDEST } from './stop.js';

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
  /** Each query's neurons that count for nothing. */
  exclude?: IdRows;
}

/** A search misses by a closed bucket or by a signature. Each is tried with the other out of the way. */
interface Trial {
  ladder: Ladder;
  /** Where its steps start among a query's misses. */
  first: number;
  stopAt(step: number): Stop;
}
const BUCKETS: Trial = {
  ladder: LEANINGS,
  first: 0,
  // The caution rises too, or one loss by a signature would count against every margin.
  stopAt: (step) => ({ margin: 0, leaning: rung(LEANINGS, step), caution: 3 + step / 8 }),
};
const SIGNATURES: Trial = {
  ladder: CAUTIONS,
  first: LEANINGS.steps,
  stopAt: (step) => ({ margin: Infinity, caution: rung(CAUTIONS, step) }),
};

/** The numbers that are kept for each query. */
export const TRIED = LEANINGS.steps + CAUTIONS.steps;

/** How many of the true neighbours each of some queries missed, at each step of both trials. */
export class MissRecord {
  /** [queries × TRIED]: shares from 0 to 1, oldest query first. */
  constructor(public misses: Float32Array = new Float32Array(0)) {}

  get queries(): number {
    return this.misses.length / TRIED;
  }

  /** Tries these queries too, and forgets all but the `keep` latest. */
  *add(subject: Subject, answers: KnownAnswers, keep = Infinity): Steps {
    const { rows } = answers.queries;
    const added = new Float32Array(rows * TRIED);
    yield* inGrowingParts(rows, (start, end) => {
      for (const { ladder, first, stopAt } of [BUCKETS, SIGNATURES]) {
        let left = Array.from({ length: end - start }, (_, i) => start + i);
        for (let step = 0; step < ladder.steps && left.length > 0; step++) {
          const missed = missesOf(subject, answers, left, stopAt(step));
          left.forEach((row, i) => (added[row * TRIED + first + step] = missed[i]));
          left = left.filter((_, i) => missed[i] > 0);
        }
      }
    });
    const all = concatenate([this.misses, added], Float32Array);
    this.misses = all.slice(Math.max(0, all.length - keep * TRIED));
  }

  /** The least stop that reaches a recall on such queries. If no step does, it is as wide as can be. */
  stopFor(recall: number, k: number): Stop {
    const allowed = Math.max(1e-6, 1 - recall);
    const least = leastStop(recall);
    // The misses at a caution between two steps are at most those of the step below.
    let step = Math.max(
      0,
      Math.floor(Math.log(least.caution / CAUTIONS.first) / Math.log(CAUTIONS.growth)),
    );
    const lost = (): number => this.missesAt(SIGNATURES.first + step).mean;
    while (step < CAUTIONS.steps && lost() > SIGNATURES_SHARE * allowed) step++;
    if (step >= CAUTIONS.steps && least.caution < rung(CAUTIONS, step)) {
      return { ...least, leaning: this.leaningFor(allowed, k), caution: WIDEST };
    }
    const caution = Math.max(least.caution, rung(CAUTIONS, step));
    return { ...least, leaning: this.leaningFor(allowed - lost(), k), caution };
  }

  private leaningFor(allowed: number, k: number): number {
    let before = 1;
    for (let step = 0; step < LEANINGS.steps; step++) {
      const { mean, error } = this.missesAt(step);
      const unseen = SPARE_ERRORS / (this.queries * k);
      // Where the sample shows no more misses, each step is taken to halve them, as earlier ones do.
      const misses = mean > 0 ? mean + SPARE_ERRORS * error : Math.min(before / 2, unseen);
      if (misses <= allowed) {
        return rung(
          LEANINGS,
          step && step - Math.log(allowed / misses) / Math.log(before / misses),
        );
      }
      before = misses;
    }
    return WIDEST;
  }

  private missesAt(column: number): { mean: number; error: number } {
    const { misses, queries } = this;
    let [sum, squares] = [0, 0];
    for (let at = column; at < misses.length; at += TRIED) {
      sum += misses[at];
      squares += misses[at] ** 2;
    }
    return { mean: sum / queries, error: Math.sqrt(squares) / queries };
  }
}

function missesOf(subject: Subject, answers: KnownAnswers, rows: number[], stop: Stop): number[] {
  const { queries, k, bars, exclude: all } = answers;
  const lists = all && rows.map((row) => all.ids.subarray(all.offsets[row], all.offsets[row + 1]));
  let end = 0;
  const exclude = lists && {
    offsets: Int32Array.of(0, ...lists.map((list) => (end += list.length))),
    ids: concatenate(lists, Int32Array),
  };
  const x = pickRows(queries, rows);
  const { ids, scores } = subject.retrieval.search(subject.neurons, x, { k, stop, exclude });
  // All that is left to an exact pass counts as found.
  return rows.map((row, i) =>
    ids[i * k] < 0 ? 0 : 1 - shareFound(scores.subarray(i * k, (i + 1) * k), bars[row], k),
  );
}
