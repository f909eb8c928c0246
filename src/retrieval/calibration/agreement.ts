/** How much of the true answer a search found. The layers, the head and the index all count so. */
import { evenOffsets, type IdRows } from '../../base/rows.js';
import { between, inGrowingParts, type Steps } from '../../base/steps.js';
import { type Kernels, Metric } from '../../kernels/index.js';
import { sliceBatch, sliceIdRows } from '../../vectors/batch.js';
import { exactTopKInSteps } from '../exact.js';
import { EXHAUSTIVE, type Inputs, type Neurons, type Retrieval } from '../retrieval.js';

export interface AgreementMeasurement {
  /** The mean, over the inputs, of the share of the exact top `k` that was found. */
  agreement: number;
  /** The standard error of that mean. */
  standardError: number;
}

/** Inputs that share one exact pass. */
const PASSED_ROWS = 264;

/**
 * The share of the true k best among neurons with these true scores. `bar` is the k-th best true
 * score, so a neuron that ties with the last of them counts as one of them.
 */
export function shareFound(scores: ArrayLike<number>, bar: number, k: number): number {
  let found = 0;
  for (let i = 0; i < scores.length; i++) if (scores[i] >= bar) found++;
  return found / k;
}

export class AgreementTally {
  private readonly shares: number[] = [];
  private answers = 0;

  /** Counts one query, with the arguments of `shareFound`. */
  add(scores: ArrayLike<number>, bar: number, k: number): void {
    this.shares.push(shareFound(scores, bar, k));
    this.answers += k;
  }

  /**
   * The answers to one query are found or missed together, so the query is the unit of the error,
   * unless there is only one. With no query nothing was missed.
   */
  result(): AgreementMeasurement {
    const { shares, answers } = this;
    const count = shares.length;
    if (count === 0) return { agreement: 1, standardError: 0 };
    const mean = shares.reduce((sum, share) => sum + share, 0) / count;
    const squares = shares.reduce((sum, share) => sum + (share - mean) ** 2, 0);
    const variance = count > 1 ? squares / (count - 1) / count : (mean * (1 - mean)) / answers;
    return { agreement: mean, standardError: Math.sqrt(variance) };
  }
}

/** The scores of equally many neurons a row, rounded just as a search rounds them. */
function scoresOf(kernels: Kernels, neurons: Neurons, x: Inputs, ids: Int32Array): Float32Array {
  const { weights, bias, width } = neurons;
  const offsets = evenOffsets(x.rows, ids.length / x.rows);
  const scores = new Float32Array(ids.length);
  kernels.pairScores(Metric.Dot, x.values, weights, bias, width, offsets, ids, scores);
  return scores;
}

/** Each input's true k-th best score. */
export function* trueBars(
  kernels: Kernels,
  neurons: Neurons,
  x: Inputs,
  k: number,
): Steps<Float32Array> {
  const bars = new Float32Array(x.rows).fill(Infinity);
  for (let first = 0; first < x.rows; first += PASSED_ROWS) {
    const end = Math.min(x.rows, first + PASSED_ROWS);
    const part = sliceBatch(x, first, end);
    const pass = exactTopKInSteps(kernels, neurons, part.values, part.rows, k);
    const { ids } = yield* between(first / x.rows, end / x.rows, pass);
    scoresOf(kernels, neurons, part, ids).forEach((score, i) => {
      const row = first + Math.floor(i / k);
      bars[row] = Math.min(bars[row], score);
    });
  }
  return bars;
}

/** The same by an exhaustive search, which knows distances, and the rows that are in its table. */
export function* searchedBars(
  { neurons, retrieval }: { neurons: Neurons; retrieval: Retrieval },
  x: Inputs,
  k: number,
  all?: IdRows,
): Steps<Float32Array> {
  const bars = new Float32Array(x.rows);
  yield* inGrowingParts(x.rows, (start, end) => {
    const request = { k, stop: EXHAUSTIVE, exclude: all && sliceIdRows(all, start, end) };
    const { scores } = retrieval.search(neurons, sliceBatch(x, start, end), request);
    for (let row = start; row < end; row++) bars[row] = scores[(row - start + 1) * k - 1];
  });
  return bars;
}

/** Compares the k ids that `find` gives for each input with an exact pass over float `neurons`. */
export function* agreementOf(
  { kernels, neurons }: { kernels: Kernels; neurons: Neurons },
  x: Inputs,
  k: number,
  find: (x: Inputs) => Int32Array,
): Steps<AgreementMeasurement> {
  const bars = yield* trueBars(kernels, neurons, x, k);
  const tally = new AgreementTally();
  const check = (start: number, end: number): void => {
    const part = sliceBatch(x, start, end);
    const scores = scoresOf(kernels, neurons, part, find(part));
    for (let row = 0; row < part.rows; row++) {
      tally.add(scores.subarray(row * k, (row + 1) * k), bars[start + row], k);
    }
  };
  yield* between(1, 1, inGrowingParts(x.rows, check));
  return tally.result();
}
