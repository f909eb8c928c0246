import { checkInteger } from '../base/check.js';
import type { SparseRows } from '../base/rows.js';
import type { Steps } from '../base/steps.js';
import { type Kernels, NO_FLOATS } from '../kernels/index.js';
import { type AgreementMeasurement, agreementOf } from '../retrieval/calibration/agreement.js';
import { pickRows } from '../retrieval/calibration/sample.js';
import { type Effort, emptyTopK, type Inputs, type Neurons } from '../retrieval/retrieval.js';
import type { Retrieval, Rows, TopK } from '../retrieval/retrieval.js';
import { checkBatch, checkIdRows, sliceBatch, sliceIdRows } from '../vectors/batch.js';
import { drawIds, logTotals } from './draw/draw.js';
import type { SampleOptions } from './draw/options.js';
import type { Scorer } from './draw/scorer.js';
import { CalibratedFinder, ExactFinder, type Finder, type FindOptions } from './finders.js';
import { FixedFinder, type Parts, SETTLED, type Tally } from './finders.js';
import type { FloatRows } from './float-rows.js';
import { EXACT, finderFor, type Plan } from './plan.js';
import { bestOf, exactRanking, joined, longestRow, type Ranking, without } from './ranking.js';
import { inEveryRow, isAllowed, type Restriction } from './restriction.js';
import { Sampler } from './sampling.js';
import { sigmoid, Softmax } from './softmax.js';

export type Output = 'logits' | 'softmax' | 'sigmoid';

export interface TopKOptions extends FindOptions, Restriction {
  exact?: boolean;
  /** This work for every input, in place of the plan. */
  effort?: Effort;
  output?: Output;
}

/** What a searcher answers, and so does a layer that keeps one up to date. */
export type Queryable = Pick<Searcher, 'units' | 'topK' | 'logits' | 'sample'>;

/** A sigmoid's outputs are all given down to this probability. */
export const LEAST_SHOWN = 0.001;

/** Parts of a batch bound the scratch space. */
const PART = 1056;
/** With a fixed effort, one long list of exclusions would slow every row of its part. */
const FIXED_PART = 4;

/**
 * Answers queries about a layer, and changes neither its neurons nor its table. A softmax and a
 * fixed effort need rows that are floats.
 */
export class Searcher {
  readonly units: number;
  readonly inputs: number;
  readonly tally: Tally = { rows: 0, scan: 0, rescore: 0, unfamiliar: 0 };
  readonly softmax: Softmax;
  private readonly parts: Parts;
  private readonly exact: Finder;
  private finder: Finder;
  private present: Plan = EXACT;

  constructor(
    readonly kernels: Kernels,
    protected readonly rows: Rows,
    protected readonly table: Retrieval | undefined,
    seed: number,
  ) {
    this.units = rows.neurons.count;
    this.inputs = rows.neurons.width;
    this.parts = { kernels, rows, table: table!, tally: this.tally };
    this.finder = this.exact = new ExactFinder(this.parts);
    this.softmax = new Softmax(rows as FloatRows, new Sampler(this.units, seed), table);
  }

  /** Without a table it stays exact. */
  get plan(): Plan {
    return this.present;
  }

  set plan(plan: Plan) {
    this.present = this.table ? plan : EXACT;
    this.finder = finderFor(this.parts, this.present);
    this.softmax.forgetTail();
  }

  topK(x: Inputs, k: number, options: TopKOptions = {}): TopK {
    const { exclude } = options;
    checkBatch(this.kernels, x, this.inputs);
    checkInteger('k', k, 1);
    if (exclude) checkIdRows('excluded label', exclude, x.rows, this.units, 'Leave it out.');
    const finder = this.finderOf(options);
    const step = exclude && finder instanceof FixedFinder ? FIXED_PART : PART;
    if (x.rows <= step) return this.rank(finder, x, k, options);
    const all = emptyTopK(x.rows, k);
    for (let row = 0; row < x.rows; row += step) {
      const end = Math.min(x.rows, row + step);
      const own = { ...options, exclude: exclude && sliceIdRows(exclude, row, end) };
      const part = this.rank(finder, sliceBatch(x, row, end), k, own);
      all.ids.set(part.ids, row * k);
      all.scores.set(part.scores, row * k);
    }
    return all;
  }

  /** Each row's active neurons with their logits, as `Finder.active` lists them. */
  active(x: Inputs, { least, effort }: { least?: number; effort?: Effort } = {}): SparseRows {
    checkBatch(this.kernels, x, this.inputs);
    return this.finderOf({ effort }).active(x, least);
  }

  /** The outputs of the best neurons. ReLU gives those that fire, and a sigmoid all likely ones. */
  activeOutputs(x: Inputs, output: Output | 'relu', effort?: Effort): SparseRows {
    const least = output === 'relu' ? 0 : undefined;
    const own = output === 'sigmoid' ? this.likely(x) : this.active(x, { least, effort });
    if (output === 'softmax') this.softmax.apply(x, own);
    const offsets = new Int32Array(x.rows + 1);
    const [ids, values] = [new Int32Array(own.ids.length), new Float32Array(own.ids.length)];
    let size = 0;
    for (let row = 0; row < x.rows; offsets[++row] = size) {
      for (let p = own.offsets[row], end = own.offsets[row + 1]; p < end; p++) {
        const value = own.values[p];
        if (own.ids[p] < 0 || (least !== undefined && value <= least)) continue;
        ids[size] = own.ids[p];
        values[size++] = output === 'sigmoid' ? sigmoid(value) : value;
      }
    }
    return { offsets, ids: ids.subarray(0, size), values: values.subarray(0, size) };
  }

  /** Exact logits: [rows × ids], or [rows × units] for all of the neurons. */
  logits(x: Inputs, ids?: Int32Array): Float32Array {
    checkBatch(this.kernels, x, this.inputs);
    return this.rows.scores(x, ids);
  }

  /** One neuron for each input, drawn from the softmax over all of them. */
  sample(x: Inputs, options: SampleOptions = {}, firstRow = 0): Int32Array {
    checkBatch(this.kernels, x, this.inputs);
    return this.countedOnce(x, () => drawIds(this.scorer, x, options, firstRow));
  }

  /** Each input's log Σ exp(logit), with a standard error of at most 0.02. */
  logTotal(x: Inputs): Float32Array {
    checkBatch(this.kernels, x, this.inputs);
    return this.countedOnce(x, () => logTotals(this.scorer, x));
  }

  /** The share of the inputs so far that were unlike the calibration's, and so were searched further. */
  get unfamiliarShare(): number {
    return Math.min(1, this.tally.unfamiliar / (this.tally.rows || 1));
  }

  /** Compares `topK` with an exact pass over `floats`. The tally does not count this work. */
  agreement(
    x: Inputs,
    k: number,
    { floats = this.rows.neurons, ...options }: TopKOptions & { floats?: Neurons } = {},
  ): Steps<AgreementMeasurement> {
    const find = (part: Inputs) => this.uncounted(() => this.topK(part, k, options).ids);
    return agreementOf({ kernels: this.kernels, neurons: floats }, x, k, find);
  }

  uncounted<Result>(work: () => Result): Result {
    const before = { ...this.tally };
    try {
      return work();
    } finally {
      Object.assign(this.tally, before);
    }
  }

  /** Only a calibrated stop in a ranked table is trusted to find every likely neuron. */
  private get scorer(): Scorer {
    const { rows, finder, units } = this;
    const logits: Scorer['logits'] = (x, ids) => {
      this.tally.rescore += x.rows * (ids?.length ?? units);
      return rows.scores(x, ids);
    };
    if (!(finder instanceof CalibratedFinder && this.table?.draw)) return { units, logits };
    const best = (x: Inputs, k: number, asked: TopKOptions) => this.rank(finder, x, k, asked);
    return { units, logits, search: { best, noisy: (x, asked) => finder.noisy(x, asked) } };
  }

  /** Counts each input once, however many searches it takes. */
  private countedOnce<Result>(x: Inputs, work: () => Result): Result {
    const { tally } = this;
    const { rows, unfamiliar } = tally;
    const result = work();
    const share = (tally.unfamiliar - unfamiliar) / (tally.rows - rows || 1);
    Object.assign(tally, { rows: rows + x.rows, unfamiliar: unfamiliar + share * x.rows });
    return result;
  }

  /** The best few neurons, and all others whose sigmoid is above `LEAST_SHOWN`. */
  private likely(x: Inputs): SparseRows {
    checkBatch(this.kernels, x, this.inputs);
    // Neither a fixed effort nor the votes of classic tables can tell that no such neuron is left.
    if (this.plan.mode === 'fixed' || !this.table?.ranking) return this.exact.active(x);
    const least = Math.log(LEAST_SHOWN / (1 - LEAST_SHOWN));
    const { offsets, ids, values } = this.finder.active(x);
    const best = { offsets, ids: ids.slice(), values: values.slice() };
    const unsettled = [...Array(x.rows).keys()].filter((row) => {
      const own = values.subarray(offsets[row], offsets[row + 1]);
      return own.filter((logit) => logit > least).length >= SETTLED;
    });
    if (unsettled.length === 0) return best;
    const more = this.finder.active(pickRows(x, unsettled), least);
    this.tally.rows -= unsettled.length;
    // The other rows get empty lists.
    let done = 0;
    const spread = offsets.map((_, row) => more.offsets[unsettled[done] < row ? ++done : done]);
    return joined(best, { ...more, offsets: spread });
  }

  private finderOf({ exact, effort }: TopKOptions): Finder {
    if (exact || !this.table) return this.exact;
    return effort ? new FixedFinder(this.parts as Parts<FloatRows>, () => effort) : this.finder;
  }

  private rank(finder: Finder, x: Inputs, k: number, options: TopKOptions): TopK {
    const { output } = options;
    const best: Ranking =
      output === 'softmax'
        ? this.withTotals(finder, x, k, options)
        : this.best(finder, x, k, options);
    const { scores, logTotals } = best;
    // A neuron whose logit is −∞ is banned, and does not even fill up a list.
    const ids = best.ids.map((id, i) => (scores[i] > -Infinity ? id : -1));
    if (!logTotals) return { ids, scores: output === 'sigmoid' ? scores.map(sigmoid) : scores };
    return { ids, scores: scores.map((z, i) => Math.exp(z - logTotals[Math.floor(i / k)])) };
  }

  /** The table knows nothing of a `logitBias`, so those neurons are left out of it and scored apart. */
  private best(finder: Finder, x: Inputs, k: number, options: TopKOptions): TopK {
    const { allowed, exclude, logitBias } = options;
    if (!logitBias?.ids.length) return finder.best(x, k, options);
    const { ids, values } = logitBias;
    const best = finder.best(x, k, { ...options, exclude: inEveryRow(ids, x.rows, exclude) });
    const scores = this.rows.scores(x, ids);
    for (let row = 0, at = 0; row < x.rows; row++) {
      const banned = new Set(exclude && sliceIdRows(exclude, row, row + 1).ids);
      for (let i = 0; i < ids.length; i++, at++) {
        scores[at] += isAllowed(allowed, ids[i]) && !banned.has(ids[i]) ? values[i] : -Infinity;
      }
    }
    const columns = inEveryRow(ids, x.rows).ids;
    this.kernels.keepBest(
      scores,
      x.rows,
      ids.length,
      NO_FLOATS,
      columns,
      0,
      k,
      best.scores,
      best.ids,
    );
    return best;
  }

  /** A softmax's total is that of all the neurons, whichever of them may be chosen. */
  private withTotals(finder: Finder, x: Inputs, k: number, options: TopKOptions): Ranking {
    const { allowed, exclude } = options;
    if (allowed) {
      const { logTotals } = this.withTotals(finder, x, 1, {});
      return { ...finder.best(x, k, options), logTotals };
    }
    const depth = k + longestRow(exclude);
    const own = finder.listed(x, k, options);
    const ranking = own
      ? { ...bestOf(this.kernels, own, depth), logTotals: this.softmax.apply(x, own) }
      : exactRanking(this.kernels, this.rows.neurons, x, depth);
    return without(ranking, exclude, k);
  }
}
