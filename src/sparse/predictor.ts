import { evenOffsets, type IdRows, type SparseRows } from '../base/rows.js';
import { type Kernels, NO_FLOATS, Normalizer } from '../kernels/index.js';
import { type Effort, emptyTopK, type Neurons, type TopK } from '../retrieval/retrieval.js';
import type { Quota, SearchRequest, Stop } from '../retrieval/retrieval.js';
import { type Batch, sliceBatch, sliceIdRows } from '../vectors/batch.js';
import type { Scorer } from '../serving/draw/scorer.js';
import type { Hashing } from './hashing.js';
import { type LossKind, sigmoid } from './loss.js';
import type { Settings } from './options.js';
import { type Gathered, NOTHING_SHARED, type Passes } from './passes.js';
import { exactRanking, joined, longestRow, type Ranking, sortedRows, without } from '../serving/ranking.js';
import type { Sampler } from '../serving/sampling.js';
import type { Tuning } from './tuning.js';

export type Output = 'logits' | LossKind;

export interface TopKOptions {
  exact?: boolean;
  /** Neurons to leave out of each row. */
  exclude?: IdRows;
  output?: Output;
  /** Use the table as it stands, without a rehash first, and with a fixed effort. */
  training?: boolean;
  /**
   * Stop looking once this many of the best are settled. The rest of the k are then other good
   * neurons, or padding. Default k.
   */
  settled?: number;
  /**
   * For a caller that can make up for a missed neuron: the share of the calibrated margin to search
   * with. An unfamiliar input still gets the whole margin. Default 1.
   */
  care?: number;
  /** This work for every input, in place of the stop. */
  effort?: Effort;
}

/** What a predictor works with. */
export interface PredictorParts {
  kernels: Kernels;
  neurons: Neurons;
  settings: Settings;
  passes: Passes;
  sampler: Sampler;
  tuning: Tuning;
  hashing?: Hashing;
}

/** Neurons sampled to estimate the softmax's total over those not retrieved. */
const TAIL = 256;
/** Neurons scored exactly for a softmax's total, and given as a row's outputs. */
const LISTED = 48;
/** Of a row's outputs, at least so many of the best are held to the agreement. */
const SETTLED = 5;
/** Parts of a batch bound the scratch space. */
const PART = 1056;

function loosened({ margin, caution }: Stop, care: number): Stop {
  return { margin: care * margin, wideMargin: margin, caution: ((1 + care) / 2) * caution };
}

/** Turns inputs into lists of their best neurons, and those into outputs. */
export class Predictor {
  /** The predictions made so far, and the sum of their work. */
  readonly tally = { rows: 0, scan: 0, rescore: 0 };
  private gatheredTail: Gathered | undefined;

  constructor(private readonly parts: PredictorParts) {}

  forgetTail(): void {
    this.gatheredTail = undefined;
  }

  refresh(): void {
    if (this.parts.tuning.refresh()) this.forgetTail();
  }

  /** `effort.rescore` candidates a row, in scratch space. Id −1 pads a row. */
  retrieve(x: Batch, effort: Quota): Int32Array {
    const { hashing, passes } = this.parts;
    return hashing!.retrieve(x, effort, passes.scratch.ints('candidates', x.rows * effort.rescore));
  }

  /** A fixed sample that stands for the neurons which a prediction does not retrieve. */
  tail(): Gathered {
    const { passes, sampler, neurons, hashing } = this.parts;
    return (this.gatheredTail ??= passes.gather(
      sampler.draw(Math.min(TAIL, neurons.count), 0, hashing?.ranking),
      'tail',
    ));
  }

  topK(x: Batch, k: number, options: TopKOptions): TopK {
    const { exact, exclude, training } = options;
    const { hashing, tuning } = this.parts;
    // With a fixed effort, one long list of exclusions would slow every row of its part.
    const step = exclude && !exact && hashing && (training || !tuning.stop) ? 4 : PART;
    if (x.rows <= step) return this.rank(x, k, options);
    const all = emptyTopK(x.rows, k);
    for (let row = 0; row < x.rows; row += step) {
      const end = Math.min(x.rows, row + step);
      const part = this.rank(sliceBatch(x, row, end), k, {
        ...options,
        exclude: exclude && sliceIdRows(exclude, row, end),
      });
      all.ids.set(part.ids, row * k);
      all.scores.set(part.scores, row * k);
    }
    return all;
  }

  /** What a draw needs. Only a calibrated stop is trusted to find every likely neuron. */
  scorer(): Scorer {
    const { neurons, passes, hashing, tuning } = this.parts;
    const atLeast: Scorer['atLeast'] = (x, leastScore, k) => {
      const { ids, scores } = this.search(x, { k, leastScore });
      // This is more work for a row that has been counted.
      this.tally.rows -= x.rows;
      return { ids: ids.slice(), scores: scores.slice() };
    };
    return {
      units: neurons.count,
      best: (x, k, exact) => this.topK(x, k, { exact }),
      logits: (x) => passes.allLogits(x),
      logitsOf: (x, ids) => {
        this.count(0, 0, ids.length);
        const offsets = Int32Array.of(0, ids.length);
        return passes.ownLogits(x, { offsets, ids }, new Float32Array(ids.length)).values;
      },
      atLeast: hashing && tuning.stop && atLeast,
    };
  }

  /** Each row's active neurons with their logits, equally many a row. Id −1 pads a row. */
  activeSet(x: Batch, training = false): SparseRows {
    const { hashing, tuning, settings } = this.parts;
    if (!hashing) return this.everyone(x);
    if (training) return this.candidates(x, tuning.trainingEffort);
    if (!tuning.stop) return this.counted(x, tuning.effort);
    return settings.hidden ? this.firing(x) : this.listed(x, Math.max(SETTLED, tuning.k));
  }

  activeOutputs(x: Batch, output: Output | 'relu', training: boolean): SparseRows {
    const own = this.activeSet(x, training);
    if (output === 'softmax') this.softmax(x, own);
    const offsets = new Int32Array(x.rows + 1);
    const [ids, values] = [new Int32Array(own.ids.length), new Float32Array(own.ids.length)];
    const [relu, squash] = [output === 'relu', output === 'sigmoid'];
    let size = 0;
    for (let row = 0; row < x.rows; offsets[++row] = size) {
      for (let p = own.offsets[row], end = own.offsets[row + 1]; p < end; p++) {
        const value = own.values[p];
        if (own.ids[p] < 0 || (relu && value <= 0)) continue;
        ids[size] = own.ids[p];
        values[size++] = squash ? sigmoid(value) : value;
      }
    }
    return { offsets, ids: ids.subarray(0, size), values: values.subarray(0, size) };
  }

  private rank(x: Batch, k: number, options: TopKOptions): TopK {
    const { output = 'logits' } = options;
    const { ids, scores, logTotals } = this.ranking(x, k, options);
    for (let i = 0; output !== 'logits' && i < scores.length; i++) {
      scores[i] = logTotals
        ? Math.exp(scores[i] - logTotals[Math.floor(i / k)])
        : sigmoid(scores[i]);
    }
    return { ids, scores };
  }

  private ranking(x: Batch, k: number, options: TopKOptions): Ranking {
    const { exact, exclude, output, training, settled = k, care } = options;
    const { kernels, neurons, hashing, tuning } = this.parts;
    const withTotals = output === 'softmax';
    const depth = k + (exclude ? longestRow(exclude) : 0);
    const fixed = training || options.effort || !tuning.stop;
    const stopping = hashing && !exact && !fixed && k <= neurons.count / 16;
    if (stopping && !withTotals) {
      const { ids, scores } = this.search(x, {
        k: Math.min(k, settled),
        count: k,
        exclude: exclude && sortedRows(exclude),
        care,
      });
      return { ids: ids.slice(), scores: scores.slice() };
    }

    let own: SparseRows | undefined;
    if (stopping) {
      own = this.listed(x, Math.min(k, settled), exclude && sortedRows(exclude), care);
    } else if (hashing && !exact && fixed) {
      const effort =
        options.effort ?? this.widened(training ? tuning.trainingEffort : tuning.effort, depth);
      own = effort && (training ? this.candidates(x, effort) : this.counted(x, effort));
    }
    const best = own
      ? this.bestOf(x, own, depth, withTotals)
      : exactRanking(kernels, neurons, x, depth, withTotals);
    return exclude ? without(best, exclude, k) : best;
  }

  /** Searches with the stop, and makes an exact pass for each row that the table gives up on. */
  private search(x: Batch, asked: Omit<SearchRequest, 'stop'> & { care?: number }): TopK {
    const { kernels, neurons, hashing, tuning } = this.parts;
    const { k, count = k, exclude, leastScore, care = 1 } = asked;
    const stop = care < 1 ? loosened(tuning.stop!, care) : tuning.stop!;
    const found = hashing!.search(x, { k, count, exclude, leastScore, stop });
    const { ids, scores, work } = found;
    const left: number[] = [];
    // With a least score, a short list is a whole answer.
    const last = leastScore === undefined ? k - 1 : 0;
    for (let row = 0; row < x.rows; row++) if (ids[row * count + last] < 0) left.push(row);
    this.count(x.rows, work.scan, work.rescore + left.length * neurons.count);
    if (left.length === 0) return found;

    const values = new Float32Array(left.length * neurons.width);
    left.forEach((row, i) => values.set(sliceBatch(x, row, row + 1).values, i * neurons.width));
    const depth = count + (exclude ? longestRow(exclude) : 0);
    const exact = exactRanking(kernels, neurons, { rows: left.length, values }, depth);
    left.forEach((row, i) => {
      let own: TopK = {
        ids: exact.ids.subarray(i * depth, (i + 1) * depth),
        scores: exact.scores.subarray(i * depth, (i + 1) * depth),
      };
      if (exclude) own = without(own, sliceIdRows(exclude, row, row + 1), count);
      ids.set(own.ids, row * count);
      scores.set(own.scores, row * count);
    });
    return found;
  }

  /** The k best of each row and other good neurons, with the excluded ones, which a softmax counts. */
  private listed(x: Batch, k: number, exclude?: IdRows, care?: number): SparseRows {
    const { neurons, passes, tuning } = this.parts;
    const { inherited } = tuning;
    const count = Math.min(neurons.count, inherited ? k : Math.max(LISTED, 2 * k));
    const { ids, scores } = this.search(x, { k: Math.min(k, count), count, exclude, care });
    let own: SparseRows = { offsets: evenOffsets(x.rows, count), ids, values: scores };
    if (exclude) {
      own = joined(own, passes.ownLogits(x, exclude, new Float32Array(exclude.ids.length)));
    }
    const effort =
      inherited && this.widened(tuning.effort, k + (exclude ? longestRow(exclude) : 0));
    return effort ? joined(this.candidates(x, effort), own) : own;
  }

  /** Every neuron of a hidden layer that fires: the lists grow until none is full. */
  private firing(x: Batch): SparseRows {
    const { neurons, tuning } = this.parts;
    for (let count = 3 * tuning.k + 16; count <= neurons.count / 2; count *= 2) {
      const { ids, scores } = this.search(x, { k: count, leastScore: 0 });
      const offsets = evenOffsets(x.rows, count);
      if (offsets.every((end) => !(scores[end - 1] > 0))) return { offsets, ids, values: scores };
      this.tally.rows -= x.rows;
    }
    this.count(x.rows, 0, x.rows * neurons.count);
    return this.everyone(x);
  }

  /** A fixed effort, widened for a long list; none where scoring every neuron would be as quick. */
  private widened(effort: Effort, k: number): Effort | undefined {
    const { count } = this.parts.neurons;
    if (k <= 5 && k <= effort.rescore) return effort;
    const factor = Math.sqrt(Math.max(1, k / 5));
    const scan = Math.min(count, Math.ceil(effort.scan * factor));
    const rescore = Math.ceil(Math.max(effort.rescore * factor, 3 * k));
    return rescore <= count / 4 ? { scan, rescore } : undefined;
  }

  /** The k best of each row's candidates. */
  private bestOf(x: Batch, own: SparseRows, k: number, withTotals: boolean): Ranking {
    const { kernels, neurons, tuning } = this.parts;
    const best: Ranking = emptyTopK(x.rows, k);
    const columns = own.offsets[1] ?? 0;
    kernels.keepBest(own.values, x.rows, columns, NO_FLOATS, own.ids, 0, k, best.scores, best.ids);
    if (withTotals) best.logTotals = this.softmax(x, own);
    // A fixed effort in classic tables can come up short.
    for (let row = 0; !tuning.stop && row < x.rows; row++) {
      if (best.ids[(row + 1) * k - 1] >= 0) continue;
      const whole = exactRanking(kernels, neurons, sliceBatch(x, row, row + 1), k, withTotals);
      best.ids.set(whole.ids, row * k);
      best.scores.set(whole.scores, row * k);
      best.logTotals?.set(whole.logTotals!, row);
    }
    return best;
  }

  private candidates(x: Batch, effort: Effort): SparseRows {
    const { passes } = this.parts;
    const ids = this.retrieve(x, effort);
    const offsets = evenOffsets(x.rows, effort.rescore);
    return passes.ownLogits(
      x,
      { offsets, ids },
      passes.scratch.floats('candidateLogits', ids.length),
    );
  }

  /** The candidates of a prediction with a fixed effort. */
  private counted(x: Batch, effort: Effort): SparseRows {
    this.count(x.rows, x.rows * effort.scan, x.rows * effort.rescore);
    return this.candidates(x, effort);
  }

  private count(rows: number, scan: number, rescore: number): void {
    this.tally.rows += rows;
    this.tally.scan += scan;
    this.tally.rescore += rescore;
  }

  private everyone(x: Batch): SparseRows {
    const { neurons, passes } = this.parts;
    const ids = new Int32Array(x.rows * neurons.count);
    for (let row = 0; row < x.rows; row++) ids.set(passes.all().ids, row * neurons.count);
    return { offsets: evenOffsets(x.rows, neurons.count), ids, values: passes.allLogits(x) };
  }

  /** Turns logits into probabilities in place, and returns each row's log Σ exp(logit). */
  private softmax(x: Batch, own: SparseRows): Float32Array {
    const { passes, hashing } = this.parts;
    const shared = hashing ? this.tail() : NOTHING_SHARED;
    const block = passes.scratch.floats('tailBlock', x.rows * shared.ids.length);
    passes.sharedLogits(x, shared, block);
    return passes.normalize(Normalizer.Softmax, { own, shared, block });
  }
}
