/**
 * Tells queries like the calibration's from others, by the buckets in which their best neurons lie.
 * Text in a language that the sample lacked leads to buckets that held none of its answers.
 */
import type { State } from '../../base/rows.js';
import { savedFloats } from '../../base/state.js';
import { FORMER_ANSWERS, UNFAMILIAR } from '../calibration/stop.js';

export interface Familiar {
  /** For each bucket, log(1 + 2 × the sample's answers that it held). */
  ofBuckets: Float32Array;
  /** A query is unfamiliar if the buckets of its best neurons have less than this on average. */
  least: number;
}

const familiarityOf = (answers: number): number => Math.log1p(2 * answers);

/** From the number of the sample's answers in each bucket. */
export function familiarFrom(answers: Float32Array, share = UNFAMILIAR.answers): Familiar {
  // A new answer would find in its bucket only the others, so one is taken off.
  const rising = answers.slice().sort();
  let left = share * rising.reduce((total, count) => total + count, 0);
  const rare = rising.find((count) => (left -= count) < 0) ?? 1;
  // A query that leads only to buckets without an answer is unfamiliar, however many others do.
  return {
    ofBuckets: answers.map(familiarityOf),
    least: Math.max(1 / 64, familiarityOf(rare - 1)),
  };
}

export function exportFamiliar(familiar?: Familiar): State {
  return familiar ? { familiarity: familiar.ofBuckets.slice() } : {};
}

export function savedFamiliar(state: State, buckets: number): Familiar | undefined {
  if (!('familiarity' in state)) return undefined;
  const saved = savedFloats(state, 'familiarity', buckets);
  const answers = saved.map((value) => Math.round(Math.expm1(Math.min(20, Math.abs(value))) / 2));
  // Earlier formats, which have this key, relied on a readier alarm.
  return familiarFrom(answers, 'leastFamiliarity' in state ? FORMER_ANSWERS : undefined);
}
