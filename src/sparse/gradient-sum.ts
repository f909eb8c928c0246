import type { SparseRows } from '../base/rows.js';
import { type Kernels, NO_FLOATS, Rule } from '../kernels/index.js';
import type { Neurons } from '../retrieval/retrieval.js';

/** Neuron ids[p] has the gradient Σ values[p] · x[row of p], and its bias Σ values[p] · biasInputs[row]. */
export type Gradient = [pairs: SparseRows, x: Float32Array, biasInputs: Float32Array];

/** SGD at a rate of −1 adds the gradient itself. */
const ADD = { rule: Rule.Sgd, rate: -1, biasRate: -1 };

/** Adds up several gradients of a layer. It is as large as the layer's weights. */
export class GradientSum {
  private readonly weights: Float32Array;
  private readonly bias: Float32Array;
  private readonly width: number;
  private readonly touched = new Set<number>();

  constructor(
    private readonly kernels: Kernels,
    { weights, bias, width }: Neurons,
  ) {
    this.weights = kernels.floats(weights.length);
    this.bias = bias.length > 0 ? kernels.floats(bias.length) : NO_FLOATS;
    this.width = width;
  }

  add(...[gradients, x, biasInputs]: Gradient): void {
    const { kernels, weights, bias, width } = this;
    kernels.updateRows({ weights, bias, width, gradients, x, biasInputs, ...ADD });
    const { offsets, ids } = gradients;
    for (let p = 0; p < offsets[offsets.length - 1]; p++) this.touched.add(ids[p]);
  }

  /** The sum so far, with one row for each neuron that has a gradient. It then starts from zero. */
  take(): Gradient {
    this.kernels.wait();
    const { weights, bias, width } = this;
    const ids = Int32Array.from(this.touched);
    this.touched.clear();
    const x = new Float32Array(ids.length * width);
    const biasInputs = new Float32Array(ids.length);
    ids.forEach((id, row) => {
      const sum = weights.subarray(id * width, (id + 1) * width);
      x.set(sum, row * width);
      sum.fill(0);
      if (bias.length === 0) return;
      biasInputs[row] = bias[id];
      bias[id] = 0;
    });
    const offsets = Int32Array.from({ length: ids.length + 1 }, (_, row) => row);
    return [{ offsets, ids, values: new Float32Array(ids.length).fill(1) }, x, biasInputs];
  }
}
