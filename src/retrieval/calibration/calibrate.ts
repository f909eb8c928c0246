/** Finds the stop at which a layer's table reaches an agreement on a sample of its inputs. */
import { between, type Steps } from '../../base/steps.js';
import type { Kernels } from '../../kernels/index.js';
import type { Effort, Inputs, Stop } from '../retrieval.js';
import { trueBars } from './agreement.js';
import { costOf } from './cost.js';
import { MissRecord, type Subject } from './miss-record.js';
import { spacedRows } from './sample.js';
import { stopFor, UNFAMILIAR_CARE, WIDEST } from './stop.js';

/** The share of the exact top `k` that a search is to find. */
export interface Goal {
  agreement: number;
  k: number;
}

export interface Calibration {
  stop: Stop;
  /** The length of the list that was calibrated for. */
  k: number;
  /** The mean work that the stop took on the sample. */
  effort: Effort;
}

/** Rows on which the mean work is measured. */
const WORK_ROWS = 264;

export function* calibrate(
  subject: Subject & { kernels: Kernels },
  sample: Inputs,
  { agreement, k }: Goal,
): Steps<Calibration> {
  const { kernels, neurons, retrieval } = subject;
  const bars = yield* between(0, 0.7, trueBars(kernels, neurons, sample, k));
  const record = new MissRecord();
  yield* between(0.7, 1, record.add(subject, { queries: sample, k, bars }));
  // The goal is saved as a 32-bit float, and a loaded layer must behave alike.
  const goal = Math.fround(agreement);
  const stopAt = (recall: number): Stop =>
    stopFor(recall, Math.min(WIDEST, record.marginFor(recall, k)));
  const { margin, caution } = stopAt(goal);
  const wideMargin = stopAt(1 - (1 - goal) / UNFAMILIAR_CARE).margin;
  retrieval.familiarize?.(neurons, sample, { margin, caution });
  const stop = { margin, wideMargin, caution };
  return { stop, k, effort: meanWork(subject, sample, { stop, k }) };
}

/** A second plane can pay only where exact scores take more of the time than the scan. */
export function withCheapestPlanes(
  subject: Subject,
  sample: Inputs,
  calibration: Calibration,
): Calibration {
  const { neurons, retrieval } = subject;
  const { width } = neurons;
  const cost = costOf(calibration.effort, width);
  if (!retrieval.recode || cost < 2 * costOf({ ...calibration.effort, rescore: 0 }, width)) {
    return calibration;
  }
  retrieval.recode(neurons, 2);
  const effort = meanWork(subject, sample, calibration);
  if (costOf(effort, width, 2) < cost) return { ...calibration, effort };
  retrieval.recode(neurons, 1);
  return calibration;
}

/** A whole effort that a layer of `count` neurons can make. */
export function boundedEffort(count: number, scan: number, rescore: number): Effort {
  const bound = (value: number): number => Math.min(count, Math.ceil(value) || 1);
  return { scan: bound(scan), rescore: bound(rescore) };
}

function meanWork(
  { neurons, retrieval }: Subject,
  sample: Inputs,
  { stop, k }: Omit<Calibration, 'effort'>,
): Effort {
  const x = spacedRows(sample, WORK_ROWS);
  const { ids, work } = retrieval.search(neurons, x, { k, stop });
  const exactPasses = ids.filter((id, at) => at % k === k - 1 && id < 0).length;
  const rescore = work.rescore + exactPasses * neurons.count;
  return boundedEffort(neurons.count, work.scan / x.rows, rescore / x.rows);
}
