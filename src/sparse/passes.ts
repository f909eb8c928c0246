import { type Kernels, NO_FLOATS } from '../kernels/index.js';
import type { Neurons } from '../retrieval/retrieval.js';
import { type Active, FloatRows, type Gathered } from '../serving/float-rows.js';
import type { Batch } from '../vectors/batch.js';
import { BlockProducts } from './block.js';

/** The forward and backward arithmetic on an active set. Results live in scratch space. */
export class Passes extends FloatRows {
  readonly products: BlockProducts;
  private everyone: Gathered | undefined;

  constructor(kernels: Kernels, neurons: Neurons) {
    super(kernels, neurons);
    this.products = new BlockProducts(kernels, this.scratch, neurons.width);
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

  /** Logits, without bias, of the shared neurons. The next kernel, or `wait`, waits for them. */
  startSharedLogits(x: Batch, shared: Gathered, block: Float32Array): void {
    this.inBackground(x, () => this.products.forward(x, shared, block));
  }

  /** Every logit, bias included, in a new array. */
  allLogits(x: Batch): Float32Array {
    const { bias, count } = this.neurons;
    const logits = new Float32Array(x.rows * count);
    this.products.forward(x, this.all(), logits);
    for (let start = 0; start < logits.length; start += count) {
      for (let id = 0; id < bias.length; id++) logits[start + id] += bias[id];
    }
    return logits;
  }

  /** out += dLoss/dx, where dLoss/dlogit is `gradients`. */
  addInputGradient(x: Batch, { own, shared, block }: Active, out: Float32Array): Float32Array {
    const { weights, width } = this.neurons;
    this.kernels.weightedSums(weights, width, own.offsets, own.ids, own.values, out);
    if (shared.ids.length > 0) this.products.addInputGradient(x, shared, block, out);
    return out;
  }

  /** The same from zero, in scratch space. Call `wait` before JavaScript reads it. */
  startInputGradient(x: Batch, gradients: Active): Float32Array {
    const out = this.scratch.floats('ahead', x.values.length).fill(0);
    this.inBackground(x, () => this.addInputGradient(x, gradients, out));
    return out;
  }

  /** to[row] = scales[row] · from[row] */
  scaleRows(from: Float32Array, scales: Float32Array, to: Float32Array): void {
    this.kernels.copyRows({ from, width: this.neurons.width, rows: scales.length, scales, to });
  }

  /** Leaves work on `x` to other threads, unless its products skip zeros, which takes JavaScript. */
  inBackground(x: Batch, work: () => void): void {
    if (x.nonZeros) work();
    else this.kernels.inBackground(work);
  }
}
