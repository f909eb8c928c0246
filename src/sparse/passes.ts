import type { IdRows, SparseRows } from '../base/rows.js';
import { Normalizer, type Kernels, Metric, NO_FLOATS, NO_INTS, Scratch } from '../kernels/index.js';
import type { Neurons } from '../retrieval/retrieval.js';
import type { Batch } from '../vectors/batch.js';
import { BlockProducts } from './block.js';
import { IdSet } from '../serving/id-set.js';
import type { Shared } from '../serving/sampling.js';

/** A shared block's rows, side by side. */
export interface Gathered extends Shared {
  weights: Float32Array;
  bias: Float32Array;
}

export const NOTHING_SHARED: Gathered = {
  ids: NO_INTS,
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

/** The forward and backward arithmetic on an active set. Results live in scratch space. */
export class Passes {
  readonly scratch: Scratch;
  readonly products: BlockProducts;
  /** The shared block's neurons, and the column of each, while `normalize` runs. */
  private readonly inBlock: IdSet;
  private readonly columnOf: Int32Array;
  private everyone: Gathered | undefined;

  constructor(
    private readonly kernels: Kernels,
    private readonly neurons: Neurons,
  ) {
    this.scratch = new Scratch(kernels);
    this.products = new BlockProducts(kernels, this.scratch, neurons.width);
    this.inBlock = new IdSet(neurons.count);
    this.columnOf = new Int32Array(neurons.count);
  }

  /** The whole layer as a shared block, which makes any pass exact. */
  all(): Gathered {
    const { weights, bias, count } = this.neurons;
    return (this.everyone ??= {
      ids: Int32Array.from({ length: count }, (_, id) => id),
      counts: NO_FLOATS,
      weights,
      bias: bias.length > 0 ? bias : this.kernels.floats(count),
    });
  }

  gather(shared: Shared, name: string): Gathered {
    const { scratch, neurons } = this;
    const { ids } = shared;
    const weights = scratch.floats(`${name} weights`, ids.length * neurons.width).fill(0);
    const bias = scratch.floats(`${name} bias`, ids.length).fill(1);
    this.kernels.weightedSums(
      neurons.weights,
      neurons.width,
      scratch.evenOffsets(ids.length, 1),
      ids,
      bias,
      weights,
    );
    for (let c = 0; c < ids.length; c++)
      bias[c] = neurons.bias.length > 0 ? neurons.bias[ids[c]] : 0;
    return { ...shared, weights, bias };
  }

  /** Logits, bias included, of each row's own neurons. */
  ownLogits(x: Batch, { offsets, ids }: IdRows, values: Float32Array): SparseRows {
    const { weights, bias, width } = this.neurons;
    this.kernels.pairScores(Metric.Dot, x.values, weights, bias, width, offsets, ids, values);
    return { offsets, ids, values };
  }

  /** Logits, without bias, of the shared neurons. */
  sharedLogits(x: Batch, shared: Gathered, block: Float32Array): Float32Array {
    this.products.forward(x, shared.weights, block);
    return block;
  }

  /** Every logit, bias included, in a new array. */
  allLogits(x: Batch): Float32Array {
    const { bias, count } = this.neurons;
    const logits = this.sharedLogits(x, this.all(), new Float32Array(x.rows * count));
    for (let start = 0; start < logits.length; start += count) {
      for (let id = 0; id < bias.length; id++) logits[start + id] += bias[id];
    }
    return logits;
  }

  /**
   * Turns logits into probabilities in place, and returns each row's log Σ exp or Σ softplus. A
   * shared neuron that is also a row's own is left out of that row's block, so the sum is exact on
   * the row's own neurons and an unbiased estimate on the rest.
   */
  normalize(kind: Normalizer, { own, shared, block }: Active): Float32Array {
    const { columnOf, inBlock } = this;
    const { offsets, ids } = own;
    const rows = offsets.length - 1;
    const columns = shared.ids.length;
    for (let c = 0; c < columns; c++) {
      inBlock.add(shared.ids[c]);
      columnOf[shared.ids[c]] = c;
    }
    for (let row = 0; row < rows; row++) {
      for (let p = offsets[row], end = offsets[row + 1]; p < end; p++) {
        const id = ids[p];
        if (id >= 0 && inBlock.has(id)) block[row * columns + columnOf[id]] = -Infinity;
      }
    }
    inBlock.clear(shared.ids);
    const totals = new Float32Array(rows);
    this.kernels.activate(
      kind,
      block,
      columns,
      shared.bias,
      shared.counts,
      offsets,
      own.values,
      totals,
    );
    return totals;
  }

  /** out += dLoss/dx, where dLoss/dlogit is `gradients`. */
  addInputGradient(x: Batch, { own, shared, block }: Active, out: Float32Array): Float32Array {
    const { weights, width } = this.neurons;
    this.kernels.weightedSums(weights, width, own.offsets, own.ids, own.values, out);
    if (shared.ids.length > 0) this.products.addInputGradient(x, shared.weights, block, out);
    return out;
  }

  /** The same from zero, in scratch space. Call `wait` before JavaScript reads it. */
  startInputGradient(x: Batch, gradients: Active): Float32Array {
    const out = this.scratch.floats('ahead', x.values.length).fill(0);
    const add = () => this.addInputGradient(x, gradients, out);
    // A product that skips zeros needs JavaScript between its kernels.
    if (x.nonZeros) add();
    else this.kernels.inBackground(add);
    return out;
  }

  /** to[row] += scales[row] · from[row] */
  scaleRows(from: Float32Array, scales: Float32Array, to: Float32Array): void {
    const steps = this.scratch.evenOffsets(scales.length, 1);
    this.kernels.weightedSums(from, this.neurons.width, steps, steps, scales, to);
  }
}
