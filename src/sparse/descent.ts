import type { SparseRows } from '../base/rows.js';
import { type Kernels, Product } from '../kernels/index.js';
import type { Active } from '../serving/float-rows.js';
import type { Batch } from '../vectors/batch.js';
import type { RowOptimizer } from './optimizer.js';
import type { Passes } from './passes.js';

/**
 * Adagrad's ε under a cross-entropy, over the weight of one row in the loss. With a tiny ε, a neuron
 * that is first drawn as a negative would take a whole step on an error of next to nothing, and most
 * rare labels would start from that noise.
 */
const EPSILON_OF_ROW = 0.0025;
/** A retrieved neuron whose error is smaller than this is updated only now and then. */
const LEAST_ERROR = 0.005;
/** The golden ratio's multiples fill the unit interval evenly. */
const GOLDEN = (Math.sqrt(5) - 1) / 2;

export interface DescentOptions {
  /** Each row's weight in a cross-entropy, which multiplies its gradients. */
  scales?: Float32Array;
  inBackground?: boolean;
}

/** The mean magnitude of the values that are not zero. A row of padding has the weight zero. */
function meanSize(values: Float32Array): number {
  let total = 0;
  let count = 0;
  for (let i = 0; i < values.length; i++) {
    total += Math.abs(values[i]);
    if (values[i] !== 0) count++;
  }
  return total / Math.max(1, count);
}

/**
 * Copies the pairs whose error is at least `least`, and returns how many were written. Of the rest,
 * one is kept each time that their errors add up to `least`, and it stands for them all. `start`
 * is uniform from 0 to 1, so every pair gets its own error on average.
 */
export function thin(from: SparseRows, least: number, start: number, to: SparseRows): number {
  const { offsets, ids, values } = from;
  let owed = start * least;
  let size = 0;
  for (let row = 0; row + 1 < offsets.length; row++) {
    for (let p = offsets[row], end = offsets[row + 1]; p < end; p++) {
      let error = values[p];
      if (Math.abs(error) < least) {
        owed += Math.abs(error);
        if (owed < least) continue;
        owed -= least;
        error = error < 0 ? -least : least;
      }
      to.ids[size] = ids[p];
      to.values[size++] = error;
    }
    to.offsets[row + 1] = size;
  }
  return size;
}

/** Turns the gradients of an active set into one step of a layer's optimiser. */
export class Descent {
  constructor(
    private readonly kernels: Kernels,
    private readonly passes: Passes,
    private readonly optimizer: RowOptimizer,
    private readonly width: number,
  ) {}

  /**
   * Returns the neurons that change, in scratch space. A shared neuron's summed gradient joins the
   * batch as a row.
   */
  step(x: Batch, gradients: Active, { scales, inBackground }: DescentOptions): Int32Array {
    const { kernels, passes, optimizer, width } = this;
    const { scratch } = passes;
    const { rows } = x;
    const columns = gradients.shared.ids.length;
    const pairs = this.pairsOf(gradients);
    const inputs = scratch.floats('inputs', (rows + columns) * width);
    const biasInputs = scratch.floats('biasInputs', rows + columns).fill(1);
    if (scales) biasInputs.set(scales);
    const rowScales = biasInputs.subarray(0, rows);
    const batch: Batch = { rows, values: inputs.subarray(0, rows * width) };
    if (x.nonZeros && columns > 0) batch.nonZeros = scaledRows(x.nonZeros, rowScales);

    const whitener = scales && !x.nonZeros ? optimizer.whitener() : undefined;
    whitener?.fitIfDue();
    const scaled = whitener ? scratch.floats('scaled', rows * width) : batch.values;
    passes.scaleRows(x.values, rowScales, scaled);
    const epsilon = scales ? EPSILON_OF_ROW * meanSize(scales) : 0;

    const descend = (): void => {
      whitener?.apply(scaled, batch.values);
      if (columns > 0) {
        const { shared, block } = gradients;
        passes.products.weightGradient(batch, shared, block, inputs.subarray(rows * width));
        const biasGradients = biasInputs.subarray(rows);
        kernels.matmul(rowScales, block, biasGradients, 1, columns, rows, Product.Plain);
      }
      optimizer.step(pairs, inputs, { biasInputs, epsilon });
    };
    if (inBackground) passes.inBackground(x, descend);
    else descend();
    return pairs.ids;
  }

  /** Each row's own pairs, and then a row for each shared neuron. */
  private pairsOf({ own, shared }: Active): SparseRows {
    const { optimizer } = this;
    const { scratch } = this.passes;
    const rows = own.offsets.length - 1;
    const columns = shared.ids.length;
    const offsets = scratch.ints('stepOffsets', rows + columns + 1);
    const ids = scratch.ints('stepIds', own.offsets[rows] + columns);
    const values = scratch.floats('stepValues', ids.length);
    // Where negatives are sampled, the step is an estimate already.
    const least = optimizer.refined && shared.counts.length > 0 ? LEAST_ERROR : 0;
    const size = thin(own, least, (optimizer.steps * GOLDEN) % 1, { offsets, ids, values });
    for (let c = 1; c <= columns; c++) offsets[rows + c] = size + c;
    ids.set(shared.ids, size);
    values.fill(1, size, size + columns);
    return { offsets, ids: ids.subarray(0, size + columns), values };
  }
}

function scaledRows({ offsets, ids, values }: SparseRows, scales: Float32Array): SparseRows {
  const scaled = values.slice();
  for (let row = 0; row < scales.length; row++) {
    for (let p = offsets[row]; p < offsets[row + 1]; p++) scaled[p] *= scales[row];
  }
  return { offsets, ids, values: scaled };
}
