import type { IdRows, SparseRows } from '../base/rows.js';
import { type Kernels, Metric, NO_FLOATS, Normalizer } from '../kernels/index.js';
import { Product, Scratch } from '../kernels/index.js';
import { exactTopK } from '../retrieval/exact.js';
import type { Inputs, Neurons, Rows, TopK } from '../retrieval/retrieval.js';
import type { Shared } from './sampling.js';

/** A shared block's rows, side by side. */
export interface Gathered extends Shared {
  weights: Float32Array;
  bias: Float32Array;
  /** Whether products with it may be `Product.Rough`. */
  rough?: boolean;
}

export const NOTHING_SHARED: Gathered = {
  ids: new Int32Array(0),
  counts: NO_FLOATS,
  weights: NO_FLOATS,
  bias: NO_FLOATS,
};

/** A value for each active neuron of a batch: each row's own neurons, and the shared ones. */
export interface Active {
  own: SparseRows;
  shared: Gathered;
  /** [rows × shared neurons] */
  block: Float32Array;
}

/** The forward arithmetic on neurons that are kept as floats. */
export class FloatRows implements Rows {
  readonly scratch: Scratch;

  constructor(
    readonly kernels: Kernels,
    readonly neurons: Neurons,
  ) {
    this.scratch = new Scratch(kernels);
  }

  scores({ rows, values }: Inputs, ids?: Int32Array): Float32Array {
    const { count, width } = this.neurons;
    const { weights, bias } = ids ? this.gather({ ids, counts: NO_FLOATS }, 'asked') : this.neurons;
    const columns = ids?.length ?? count;
    const scores = new Float32Array(rows * columns);
    for (let row = 0; row < rows; row++) scores.set(bias, row * columns);
    const flags = Product.TransposeB | Product.Add;
    this.kernels.matmul(values, weights, scores, rows, columns, width, flags);
    return scores;
  }

  best({ rows, values }: Inputs, k: number): TopK {
    return exactTopK(this.kernels, this.neurons, values, rows, k);
  }

  gather(shared: Shared, name: string): Gathered {
    const { kernels, scratch, neurons } = this;
    const { ids } = shared;
    const { width } = neurons;
    const rows = ids.length;
    const weights = scratch.floats(`${name} weights`, rows * width);
    const bias = scratch.floats(`${name} bias`, rows);
    kernels.copyRows({ from: neurons.weights, width, rows, ids, to: weights });
    if (neurons.bias.length > 0)
      kernels.copyRows({ from: neurons.bias, width: 1, rows, ids, to: bias });
    return { ...shared, weights, bias };
  }

  /** Logits, bias included, of each row's own neurons. */
  ownLogits(x: Inputs, { offsets, ids }: IdRows, values: Float32Array): SparseRows {
    const { weights, bias, width } = this.neurons;
    this.kernels.pairScores(Metric.Dot, x.values, weights, bias, width, offsets, ids, values);
    return { offsets, ids, values };
  }

  /**
   * Turns logits into probabilities in place, and returns each row's log Σ exp or Σ softplus. A
   * shared neuron that is also a row's own is left out of that row's block, so the sum is exact on
   * the row's own neurons and an unbiased estimate on the rest.
   */
  normalize(kind: Normalizer, { own, shared, block }: Active): Float32Array {
    const totals = new Float32Array(own.offsets.length - 1);
    this.kernels.activate({
      kind,
      rows: totals.length,
      block,
      columns: shared.ids.length,
      bias: shared.bias,
      counts: shared.counts,
      own,
      ownValues: own.values,
      blockIds: shared.ids,
      totals,
    });
    return totals;
  }
}
