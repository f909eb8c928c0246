/** Decides how far a layer's predictions look: a calibrated stop, or an effort that was fixed. */
import { checkInteger } from '../base/check.js';
import type { State } from '../base/rows.js';
import { damaged, savedFloats, savedInts } from '../base/state.js';
import { between, finish, type Steps } from '../base/steps.js';
import { type Kernels, Metric } from '../kernels/index.js';
import { costOf, MissRecord, stopFor } from '../retrieval/calibration/miss-record.js';
import { exactTopK } from '../retrieval/exact.js';
import type { Effort, Neurons, Stop } from '../retrieval/retrieval.js';
import { type Batch, sliceBatch } from '../vectors/batch.js';
import type { Hashing } from './hashing.js';
import type { Settings } from './options.js';

/**
 * A trained layer tunes itself to find this share of the top few of its recent inputs. The very best
 * neuron is found more often than those, for about 99 inputs in 100.
 */
const GOAL = 0.98;
const TOP_FEW = 3;
/** For weights that come with no inputs to measure by. Trained layers seldom need more. */
const UNTUNED_MARGIN = 6.5;
const UNTUNED_GOAL = 0.99;
/** Stands for an endless margin, which could not be saved. */
const WIDEST = 1000;
/**
 * An unfamiliar input gets the margin at which the sample would miss this many times less. All the
 * inputs of some other kind may be as hard as the hardest few in the sample.
 */
const UNFAMILIAR_CARE = 10;
/** Rows on which the mean work is measured, and rows given an exact pass at once. */
const PART = 264;

function untunedStop(goal: number, margin = 0): Stop {
  return stopFor(Math.max(goal, UNTUNED_GOAL), Math.max(margin, UNTUNED_MARGIN));
}

export class Tuning {
  /** Undefined where the effort is fixed: by the user, or in a hidden layer that was not calibrated. */
  stop: Stop | undefined;
  /** The fixed effort, or else the mean work that the stop took when it was calibrated. */
  effort: Effort;
  /** The length of the list that was calibrated for. */
  k = 1;
  /**
   * Whether `effort` was tuned by format 1, which had no stop. Its candidates are still scored
   * beside those of the stop, so that the layer's probabilities stay as they were.
   */
  inherited = false;
  /** The agreement that the stop is tuned to as training goes on; 0 once the effort is fixed. */
  private goal = GOAL;
  private tunedAt = -1;

  constructor(
    private readonly kernels: Kernels,
    private readonly neurons: Neurons,
    private readonly settings: Settings,
    private readonly hashing?: Hashing,
  ) {
    this.effort = this.generous;
    if (!settings.hidden) this.stop = untunedStop(GOAL);
  }

  /** The fixed effort of outputs that are computed in the course of training. */
  get trainingEffort(): Effort {
    return this.stop ? this.generous : this.effort;
  }

  private get generous(): Effort {
    const { units, active, hidden } = this.settings;
    return hidden
      ? this.bounded(units, Math.max(active, 2 * (this.k - 1)))
      : this.bounded(100 * Math.sqrt(units), Math.max(128, active));
  }

  fix({ scan, rescore }: Effort): void {
    this.effort = this.bounded(checkInteger('scan', scan, 1), checkInteger('rescore', rescore, 1));
    this.stop = undefined;
    this.inherited = false;
    this.goal = 0;
  }

  forget(): void {
    this.tunedAt = -1;
    this.inherited = false;
    if (this.stop) this.stop = untunedStop(this.goal, this.stop.margin);
  }

  /**
   * Rehashes the rows that changed. After a fair amount of training, refits the buckets and the
   * stop, and returns true.
   */
  refresh(): boolean {
    const { hashing } = this;
    if (hashing === undefined) return false;
    const { steps } = hashing;
    const current =
      this.tunedAt === steps ||
      (this.tunedAt >= 0 && steps - this.tunedAt <= steps / 8 && hashing.builtAt <= this.tunedAt);
    if (this.settings.hidden || current) {
      hashing.refresh();
      return false;
    }
    const { recent } = hashing;
    finish(hashing.rebuild(recent, 'serving'));
    this.tunedAt = steps;
    this.inherited = false;
    if (this.stop && recent.rows > 0)
      finish(this.tune(recent, Math.min(TOP_FEW, this.neurons.count)));
    return true;
  }

  *calibrate(sample: Batch, k: number, agreement: number): Steps {
    const { hashing } = this;
    if (hashing === undefined) return;
    hashing.planes = 1;
    yield* between(0, 0.5, hashing.rebuild(sample, 'thorough'));
    this.tunedAt = hashing.steps;
    this.inherited = false;
    this.goal = Math.max(agreement, 1e-6);
    yield* between(0.5, 0.95, this.tune(sample, k));

    // A second plane can pay only where exact scores take more of the time than the scan.
    const { width } = this.neurons;
    const coarse = this.effort;
    const cost = costOf(coarse, width);
    if (hashing.planes === undefined || cost < 2 * costOf({ ...coarse, rescore: 0 }, width)) return;
    hashing.recode(2);
    this.effort = this.meanWork(sample);
    if (costOf(this.effort, width, 2) < cost) return;
    hashing.recode(1);
    this.effort = coarse;
  }

  /** Makes the stop a little safer than its calibration asked for. */
  widen(sample: Batch): void {
    if (!this.stop) return;
    const { margin, caution } = this.stop;
    this.stop = { ...this.stop, margin: 1.04 * margin, caution: caution + 0.15 };
    this.effort = this.meanWork(sample);
  }

  exportState(): State {
    const { effort, stop } = this;
    return {
      effort: Int32Array.of(effort.scan, effort.rescore),
      goal: Float32Array.of(this.goal),
      tunedAt: Int32Array.of(this.tunedAt),
      ...(stop &&
        !this.inherited && {
          stop: Float32Array.of(stop.margin, stop.wideMargin ?? 0, stop.caution, this.k),
        }),
    };
  }

  /** Checks a state, and returns the function that adopts it. */
  prepareImport(state: State): () => void {
    const { count } = this.neurons;
    const [scan, rescore] = savedInts(state, 'effort', 2, 1, count);
    const [goal] = savedFloats(state, 'goal', 1);
    if (goal < 0 || goal > 1) throw damaged('goal');
    const [tunedAt] = savedInts(state, 'tunedAt', 1, -1);
    let tuned: Pick<Tuning, 'stop' | 'k' | 'inherited'> = {
      stop: undefined,
      k: 1,
      inherited: false,
    };
    if ('stop' in state) {
      const [margin, wideMargin, caution, k] = savedFloats(state, 'stop', 4);
      const sound = margin >= 1 && caution >= 0 && Number.isInteger(k) && k >= 1 && k <= count;
      if (!sound) throw damaged('stop');
      tuned = { stop: { margin, wideMargin, caution }, k, inherited: false };
    } else if (goal > 0 && !this.settings.hidden) {
      tuned = { stop: untunedStop(goal), k: 1, inherited: true };
    }
    return () => Object.assign(this, { effort: { scan, rescore }, goal, tunedAt }, tuned);
  }

  private *tune(sample: Batch, k: number): Steps {
    const { neurons, hashing } = this;
    const bars = yield* between(0, 0.7, this.kthScores(sample, k));
    const record = new MissRecord();
    const subject = { neurons, retrieval: hashing!.retrieval };
    yield* between(0.7, 1, record.add(subject, { queries: sample, k, bars }));
    // The goal is saved as a 32-bit float, and a loaded layer must behave alike.
    const goal = Math.fround(this.goal);
    const stopAt = (recall: number): Stop =>
      stopFor(recall, Math.min(WIDEST, record.marginFor(recall, k)));
    const { margin, caution } = stopAt(goal);
    const wideMargin = stopAt(1 - (1 - goal) / UNFAMILIAR_CARE).margin;
    hashing!.retrieval.familiarize?.(neurons, sample, { margin, caution });
    this.stop = { margin, wideMargin, caution };
    this.k = k;
    this.effort = this.meanWork(sample);
  }

  /** Each input's true k-th best score, rounded just as a search rounds it. */
  private *kthScores(sample: Batch, k: number): Steps<Float32Array> {
    const { kernels, neurons } = this;
    const { weights, bias, width } = neurons;
    const bars = new Float32Array(sample.rows).fill(Infinity);
    for (let first = 0; first < sample.rows; first += PART) {
      const { rows, values } = sliceBatch(sample, first, Math.min(sample.rows, first + PART));
      const { ids, scores } = exactTopK(kernels, neurons, values, rows, k);
      const offsets = Int32Array.from({ length: rows + 1 }, (_, row) => row * k);
      kernels.pairScores(Metric.Dot, values, weights, bias, width, offsets, ids, scores);
      scores.forEach((score, i) => {
        const row = first + Math.floor(i / k);
        bars[row] = Math.min(bars[row], score);
      });
      yield (first + rows) / sample.rows;
    }
    return bars;
  }

  private meanWork(sample: Batch): Effort {
    const { k, neurons } = this;
    const step = Math.ceil(sample.rows / PART);
    const total = { scan: 0, rescore: 0 };
    let rows = 0;
    for (let row = 0; row < sample.rows; row += step, rows++) {
      const { ids, work } = this.hashing!.search(sliceBatch(sample, row, row + 1), {
        k,
        stop: this.stop!,
      });
      total.scan += work.scan;
      total.rescore += work.rescore + (ids[k - 1] < 0 ? neurons.count : 0);
    }
    return this.bounded(total.scan / rows, total.rescore / rows);
  }

  private bounded(scan: number, rescore: number): Effort {
    const bound = (value: number): number => Math.min(this.neurons.count, Math.ceil(value) || 1);
    return { scan: bound(scan), rescore: bound(rescore) };
  }
}
