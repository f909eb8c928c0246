/** Compares a head's lists with those of the float layer. */
import { meanShare } from '../base/shares.js';
import type { Steps } from '../base/steps.js';
import { type Kernels, NO_FLOATS } from '../kernels/index.js';
import { exactTopK } from '../retrieval/exact.js';
import { type Batch, sliceBatch } from '../vectors/batch.js';
import type { Core } from './core.js';

/** The layer that a head was built from. */
export interface FloatLayer {
  weights: Float32Array;
  bias?: Float32Array;
}

export interface AgreementMeasurement {
  /** The mean, over the inputs, of the share of the float layer's top `k` that `topK` found. */
  agreement: number;
  /** The standard error of that mean. */
  standardError: number;
}

/** Rows given an exact pass at once. */
const PART = 132;

/** Inputs, and the score that a neuron needs to be among the float layer's best for each. */
export class FloatAnswers {
  private readonly bars: number[] = [];

  constructor(
    private readonly layer: FloatLayer,
    private readonly x: Batch,
    private readonly k: number,
  ) {}

  *compute(kernels: Kernels): Steps {
    const { x, k } = this;
    const { weights, bias = NO_FLOATS } = this.layer;
    const width = x.values.length / x.rows;
    const neurons = { weights, bias, width, count: weights.length / width };
    for (let first = 0; first < x.rows; first += PART) {
      const { rows, values } = sliceBatch(x, first, Math.min(x.rows, first + PART));
      const { ids } = exactTopK(kernels, neurons, values, rows, k);
      for (let row = 0; row < rows; row++) {
        const scores = this.scores(first + row, ids.subarray(row * k, (row + 1) * k));
        this.bars.push(scores.reduce((least, score) => Math.min(least, score)));
      }
      yield (first + rows) / x.rows;
    }
  }

  /** A tie counts as found. */
  agreementOf(core: Core): AgreementMeasurement {
    const { x, k } = this;
    const { ids } = core.topK(x, k);
    const shares = this.bars.map((bar, row) => {
      const scores = this.scores(row, ids.subarray(row * k, (row + 1) * k));
      return scores.filter((score) => score >= bar).length / k;
    });
    const { mean, standardError } = meanShare(shares, ids.length);
    return { agreement: mean, standardError };
  }

  private scores(row: number, ids: Int32Array): number[] {
    const { weights, bias } = this.layer;
    const { values } = sliceBatch(this.x, row, row + 1);
    return Array.from(ids, (id) => {
      let score = bias?.[id] ?? 0;
      for (let i = 0; i < values.length; i++) score += values[i] * weights[id * values.length + i];
      return score;
    });
  }
}
