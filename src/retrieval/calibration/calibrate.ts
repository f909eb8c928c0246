/** Finds the stop at which a layer's table reaches an agreement on a sample of its inputs. */
import { between, inGrowingParts, type Steps } from '../../base/steps.js';
import type { Kernels } from '../../kernels/index.js';
import { sliceBatch } from '../../vectors/batch.js';
import type { Effort, Inputs, Stop } from '../retrieval.js';
import { trueBars } from './agreement.js';
import { MissRecord, type Subject } from './miss-record.js';
import { distinctRows, pickRows, spacedRows } from './sample.js';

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
  inputs: Inputs,
  { agreement, k }: Goal,
): Steps<Calibration> {
  const { kernels, neurons, retrieval } = subject;
  const sample = pickRows(inputs, distinctRows(inputs.rows, [inputs.values]));
  const bars = yield* between(0, 0.6, trueBars(kernels, neurons, sample, k));
  const record = new MissRecord();
  yield* between(0.6, 0.9, record.add(subject, { queries: sample, k, bars }));
  // The goal is saved as a 32-bit float, and a loaded layer must behave alike.
  const stop = record.stopFor(Math.fround(agreement), k);
  if (retrieval.familiarize) yield* between(0.9, 1, retrieval.familiarize(neurons, sample, stop));
  return { stop, k, effort: yield* between(1, 1, meanWork(subject, sample, { stop, k })) };
}

/** A whole effort that a layer of `count` neurons can make. */
export function boundedEffort(count: number, scan: number, rescore: number): Effort {
  const bound = (value: number): number => Math.min(count, Math.ceil(value) || 1);
  return { scan: bound(scan), rescore: bound(rescore) };
}

function* meanWork(
  { neurons, retrieval }: Subject,
  sample: Inputs,
  { stop, k }: Omit<Calibration, 'effort'>,
): Steps<Effort> {
  const x = spacedRows(sample, WORK_ROWS);
  let [scan, rescore] = [0, 0];
  yield* inGrowingParts(x.rows, (start, end) => {
    const { ids, work } = retrieval.search(neurons, sliceBatch(x, start, end), { k, stop });
    const exactPasses = ids.filter((id, at) => at % k === k - 1 && id < 0).length;
    scan += work.scan;
    rescore += work.rescore + exactPasses * neurons.count;
  });
  return boundedEffort(neurons.count, scan / x.rows, rescore / x.rows);
}
