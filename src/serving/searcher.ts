import { checkInteger } from '../base/check.js';
import type { SparseRows } from '../base/rows.js';
import type { Steps } from '../base/steps.js';
import type { Kernels } from '../kernels/index.js';
import { type AgreementMeasurement, agreementOf } from '../retrieval/calibration/agreement.js';
import { type Effort, emptyTopK, type Inputs, type Neurons } from '../retrieval/retrieval.js';
import type { Retrieval, Rows, TopK } from '../retrieval/retrieval.js';
import { checkBatch, checkIdRows, sliceBatch, sliceIdRows } from '../vectors/batch.js';
import { drawIds } from './draw/draw.js';
import type { SampleOptions } from './draw/options.js';
import { CalibratedFinder, ExactFinder, type Finder, type FindOptions } from './finders.js';
import { FixedFinder, type Parts, type Tally } from './finders.js';
import type { FloatRows } from './float-rows.js';
import { EXACT, finderFor, type Plan } from './plan.js';
import { bestOf, exactRanking, longestRow, without } from './ranking.js';
import { Sampler } from './sampling.js';
import { sigmoid, Softmax } from './softmax.js';

export type Output = 'logits' | 'softmax' | 'sigmoid';

export interface TopKOptions extends FindOptions {
  exact?: boolean;
  /** This work for every input, in place of the plan. */
  effort?: Effort;
  output?: Output;
}

/** What a searcher answers, and so does a layer that keeps one up to date. */
export type Queryable = Pick<Searcher, 'units' | 'topK' | 'logits' | 'sample'>;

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
  readonly tally: Tally = { rows: 0, scan: 0, rescore: 0 };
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
    this.finder = this.exact = new ExactFinder(rows);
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

  /** The outputs of the active neurons. ReLU gives those that fire. */
  activeOutputs(x: Inputs, output: Output | 'relu', effort?: Effort): SparseRows {
    const least = output === 'relu' ? 0 : undefined;
    const own = this.active(x, { least, effort });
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
  sample(x: Inputs, options: SampleOptions = {}): Int32Array {
    checkBatch(this.kernels, x, this.inputs);
    const { rows, finder, tally, units } = this;
    // Only a calibrated stop is trusted to find every likely neuron.
    const atLeast = (x: Inputs, leastScore: number, k: number): TopK => {
      const { ids, scores } = (finder as CalibratedFinder).search(x, { k, leastScore });
      tally.rows -= x.rows;
      return { ids: ids.slice(), scores: scores.slice() };
    };
    const logitsOf = (x: Inputs, ids: Int32Array): Float32Array => {
      tally.rescore += ids.length;
      return rows.scores(x, ids);
    };
    return drawIds(
      {
        units,
        best: (x, k, exact) => this.topK(x, k, { exact }),
        logits: (x) => rows.scores(x),
        logitsOf,
        atLeast: finder instanceof CalibratedFinder ? atLeast : undefined,
      },
      x,
      options,
    );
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

  private finderOf({ exact, effort }: TopKOptions): Finder {
    if (exact || !this.table) return this.exact;
    return effort ? new FixedFinder(this.parts as Parts<FloatRows>, () => effort) : this.finder;
  }

  private rank(finder: Finder, x: Inputs, k: number, options: TopKOptions): TopK {
    const { output, exclude } = options;
    if (output !== 'softmax') {
      const { ids, scores } = finder.best(x, k, options);
      return { ids, scores: output === 'sigmoid' ? scores.map(sigmoid) : scores };
    }
    const depth = k + longestRow(exclude);
    const own = finder.listed(x, k, options);
    const ranking = own
      ? { ...bestOf(this.kernels, own, depth), logTotals: this.softmax.apply(x, own) }
      : exactRanking(this.kernels, this.rows.neurons, x, depth);
    const { ids, scores, logTotals } = without(ranking, exclude, k);
    return { ids, scores: scores.map((z, i) => Math.exp(z - logTotals![Math.floor(i / k)])) };
  }
}
