import type { SparseRows } from '../base/rows.js';
import { Normalizer, Product } from '../kernels/index.js';
import type { Inputs, Retrieval } from '../retrieval/retrieval.js';
import { type FloatRows, type Gathered, NOTHING_SHARED } from './float-rows.js';
import type { Sampler } from './sampling.js';

/** Neurons sampled to estimate the total over those that a list leaves out. */
const TAIL = 256;

/** A softmax over lists of the best neurons, with a fixed sample that stands for the rest. */
export class Softmax {
  private gathered: Gathered | undefined;

  constructor(
    private readonly rows: FloatRows,
    private readonly sampler: Sampler,
    /** Without a table, a list holds every neuron. */
    private readonly table?: Retrieval,
  ) {}

  get tail(): Gathered {
    const { rows, sampler, table } = this;
    if (!table) return NOTHING_SHARED;
    const count = Math.min(TAIL, rows.neurons.count);
    return (this.gathered ??= rows.gather(sampler.draw(count, 0, table.ranking), 'tail'));
  }

  /** Call this when the weights or the buckets have changed. */
  forgetTail(): void {
    this.gathered = undefined;
  }

  /** Turns logits into probabilities in place, and returns each row's log Σ exp(logit). */
  apply(x: Inputs, own: SparseRows): Float32Array {
    const { rows, tail: shared } = this;
    const [columns, width] = [shared.ids.length, rows.neurons.width];
    const block = rows.scratch.floats('tailBlock', x.rows * columns);
    const { TransposeB } = Product;
    rows.kernels.matmul(x.values, shared.weights, block, x.rows, columns, width, TransposeB);
    return rows.normalize(Normalizer.Softmax, { own, shared, block });
  }
}

export const sigmoid = (logit: number): number => 1 / (1 + Math.exp(-logit));

/** Turns the logits from `begin` up to `end` into probabilities, and returns log Σ exp(logit). */
export function softmax(logits: Float32Array, begin: number, end: number): number {
  let top = -Infinity;
  for (let p = begin; p < end; p++) if (logits[p] > top) top = logits[p];
  let total = 0;
  for (let p = begin; p < end; p++) {
    logits[p] = Math.exp(logits[p] - top);
    total += logits[p];
  }
  for (let p = begin; p < end; p++) logits[p] /= total;
  return top + Math.log(total);
}

export function logSumExp(logits: Float32Array): number {
  const top = logits.reduce((a, b) => Math.max(a, b));
  if (!Number.isFinite(top)) return top;
  return top + Math.log(logits.reduce((sum, logit) => sum + Math.exp(logit - top), 0));
}
