/** How a layer searches. It is settled once, when the layer is tuned or loaded. */
import type { Calibration } from '../retrieval/calibration/calibrate.js';
import type { Effort } from '../retrieval/retrieval.js';
import { CalibratedFinder, ExactFinder, type Finder, FixedFinder } from './finders.js';
import { type Parts, widened } from './finders.js';
import type { FloatRows } from './float-rows.js';
import { joined } from './ranking.js';

export type Plan =
  | { mode: 'exact' }
  | { mode: 'fixed'; effort: Effort }
  | ({ mode: 'calibrated' | 'format 1' } & Calibration);

export const EXACT: Plan = { mode: 'exact' };

export function finderFor(parts: Parts, plan: Plan): Finder {
  if (plan.mode === 'exact') return new ExactFinder(parts);
  if (plan.mode === 'calibrated') return new CalibratedFinder(parts, plan);
  const floats = parts as Parts<FloatRows>;
  const effortFor = (length: number) => widened(plan.effort, length, parts.rows.neurons.count);
  if (plan.mode === 'fixed') return new FixedFinder(floats, effortFor);

  // Format 1 tuned an effort and had no stop. The stop now finds the best neurons, and that effort's
  // candidates are listed beside them, so that the layer's probabilities stay as they were.
  const stopping = new CalibratedFinder(parts, plan, (k) => k);
  const fixed = new FixedFinder({ ...floats, tally: { ...parts.tally } }, effortFor);
  return {
    best: (x, k, options) => stopping.best(x, k, options),
    listed(x, k, options) {
      const own = stopping.listed(x, k, options);
      const more = own && fixed.listed(x, Math.min(k, options.settled ?? k), options);
      return more ? joined(more, own) : own;
    },
    active: (x, least) => joined(fixed.active(x), stopping.active(x, least)),
  };
}
