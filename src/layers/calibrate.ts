/** Finds the least effort at which a layer agrees with its exact self, and whether that pays. */

import type { Batch, SparseLayer } from '../sparse/layer.js';

/** The share of the exact top `k` to find. */
export interface Goal {
  agreement: number;
  k: number;
}

/** A layer's inputs: some to calibrate on, and others to check the result. */
export interface Inputs {
  fit: Batch;
  check: Batch;
}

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

export function calibrateOutput(core: SparseLayer, { fit, check }: Inputs, goal: Goal): Verdict {
  if (!core.hashed) return { reason: 'It is too small for hashing to pay.' };
  const { agreement, k } = goal;
  // Aim two standard errors high, or unseen inputs would fall short half of the time.
  const margin = 2 * Math.sqrt((agreement * (1 - agreement)) / fit.rows);
  core.calibrate(fit, { agreement: Math.min(1, agreement + margin), k });
  for (;;) {
    // Counting work, not time, keeps the verdict the same on a busy machine.
    const work = core.workShare;
    if (work > MAX_WORK || (work > MAX_WORK / 2 && !standsOut(core, check, k))) {
      return {
        reason:
          `An agreement of ${agreement} would take ${Math.min(100, Math.round(100 * work))}% of ` +
          'the exact work. Its best neurons do not stand out, as with untrained weights.',
      };
    }
    const measured = core.recall(check, k);
    if (measured >= agreement) return { agreement: measured };
    const { scan, rescore } = core.effort;
    core.effort = { scan: Math.ceil(1.25 * scan), rescore: Math.ceil(1.25 * rescore) };
  }
}

/** A ReLU layer must find the neurons that fire, so it can be hashed only if they are few. */
export function calibrateHidden(core: SparseLayer, inputs: Inputs, goal: Goal): Verdict {
  const { rows, values } = inputs.fit;
  const { units, inputs: width } = core;
  let firing = 0;
  for (let row = 0; row < rows; row++) {
    const logits = core.logits({
      rows: 1,
      values: values.subarray(row * width, (row + 1) * width),
    });
    for (const logit of logits) if (logit > 0) firing++;
  }
  const k = Math.max(1, Math.ceil(firing / rows));
  if (k > MAX_FIRING * units) {
    const percent = Math.round((100 * k) / units);
    return { reason: `${percent}% of its neurons fire for an input, too many to skip the rest.` };
  }
  return calibrateOutput(core, inputs, { agreement: goal.agreement, k });
}

/** Whether the tenth of the neurons that the table ranks first holds most of the best ones. */
function standsOut(core: SparseLayer, sample: Batch, k: number): boolean {
  const { effort } = core;
  core.effort = { ...effort, scan: Math.ceil(core.units / 10) };
  const recall = core.recall(sample, k);
  core.effort = effort;
  return recall >= 0.6;
}
