/** Calibrates a layer to agree with its exact self, and decides whether hashing it pays. */

import { between, type Steps } from '../base/steps.js';
import type { Goal } from '../retrieval/calibration/calibrate.js';
import { type Split, spacedRows } from '../retrieval/calibration/sample.js';
import type { Batch, SparseLayer } from '../sparse/layer.js';
import { sliceBatch } from '../vectors/batch.js';

/** A layer is hashed unless there is a `reason` not to. */
export interface Verdict {
  reason?: string;
  agreement?: number;
  speedUp?: number;
}

/** Hashing is worth its errors and its memory if it does at most this share of the exact work. */
const MAX_WORK = 1 / 8;

/** The most of a hidden layer's neurons that may fire for one input. */
const MAX_FIRING = 0.1;

/** In a trained layer, the first tenth that a query would scan holds at least this share of its best. */
const STANDING_OUT = { share: 0.7, rows: 512 };

export function* calibrateOutput(
  core: SparseLayer,
  { fit, check }: Split<Batch>,
  goal: Goal,
): Steps<Verdict> {
  if (!core.hashed) return { reason: 'It is too small for hashing to pay.' };
  const { agreement, k } = goal;
  yield* between(0, 0.9, core.calibrateInSteps(fit, goal));
  const work = core.workShare;
  if (work > MAX_WORK || (work > MAX_WORK / 4 && !(yield* standsOut(core, fit, k)))) {
    return {
      reason:
        `An agreement of ${agreement} would take ${Math.min(100, Math.round(100 * work))}% of ` +
        'the exact work. Its best neurons do not stand out, as with untrained weights.',
    };
  }
  return { agreement: (yield* between(0.92, 1, core.searcher.agreement(check, k))).agreement };
}

function* standsOut({ searcher, units, effort }: SparseLayer, x: Batch, k: number): Steps<boolean> {
  const tenth = { scan: Math.ceil(units / 10), rescore: Math.max(4 * k, effort.rescore) };
  const steps = searcher.agreement(spacedRows(x, STANDING_OUT.rows), k, { effort: tenth });
  return (yield* between(0.9, 0.92, steps)).agreement >= STANDING_OUT.share;
}

/** A ReLU layer must find the neurons that fire, so it can be hashed only if they are few. */
export function* calibrateHidden(
  core: SparseLayer,
  inputs: Split<Batch>,
  goal: Goal,
): Steps<Verdict> {
  const { rows } = inputs.fit;
  const { units } = core;
  let firing = 0;
  for (let row = 0; row < rows; row++) {
    const logits = core.logits(sliceBatch(inputs.fit, row, row + 1));
    for (const logit of logits) if (logit > 0) firing++;
  }
  const k = Math.max(1, Math.ceil(firing / rows));
  if (k > MAX_FIRING * units) {
    const percent = Math.round((100 * k) / units);
    return { reason: `${percent}% of its neurons fire for an input, too many to skip the rest.` };
  }
  return yield* calibrateOutput(core, inputs, { agreement: goal.agreement, k });
}
