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
