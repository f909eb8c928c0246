/** The part of a layer's saved state that says how it searches. */
import type { State } from '../base/rows.js';
import { damaged, savedFloats, savedInts } from '../base/state.js';
import { formerStop, untunedStop } from '../retrieval/calibration/stop.js';
import type { Plan } from './plan.js';

/** The prefix of the table's part of the state. */
export const TABLE = 'table.';

export interface SavedSearch {
  plan: Exclude<Plan, { mode: 'exact' }>;
  /** The agreement that the stop is tuned to; 0 once the effort is fixed. */
  goal: number;
}

export function exportSearch({ plan, goal }: SavedSearch): State {
  const state: State = {
    effort: Int32Array.of(plan.effort.scan, plan.effort.rescore),
    goal: Float32Array.of(goal),
  };
  if (plan.mode !== 'calibrated') return state;
  const { margin, widening = 1, caution, leaning = 0 } = plan.stop;
  return { ...state, stop: Float32Array.of(margin, widening, caution, plan.k, leaning) };
}

/** A hidden layer has a fixed effort until it is calibrated. */
export function savedSearch(state: State, units: number, hidden = false): SavedSearch {
  const [scan, rescore] = savedInts(state, 'effort', 2, 1, units);
  const effort = { scan, rescore };
  const [goal] = savedFloats(state, 'goal', 1);
  if (goal < 0 || goal > 1) throw damaged('goal');
  if (!('stop' in state)) {
    if (goal === 0 || hidden) return { plan: { mode: 'fixed', effort }, goal };
    return { plan: { mode: 'format 1', stop: untunedStop(goal), k: 1, effort }, goal };
  }
  const saved = savedFloats(state, 'stop', state.stop.length === 4 ? 4 : 5);
  const [margin, widening, caution, k, leaning] = saved;
  const sound = margin >= 1 && Number.isInteger(k) && k >= 1 && k <= units;
  if (!sound || saved.some((value) => value < 0)) throw damaged('stop');
  const stop =
    saved.length === 4
      ? formerStop(margin, widening, caution)
      : { margin, leaning, widening, caution };
  return { plan: { mode: 'calibrated', stop, k, effort }, goal };
}
