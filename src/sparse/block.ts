/** Products of a batch with a block of neurons that all its rows share. */
import type { SparseRows } from '../base/rows.js';
import { transpose } from '../base/transpose.js';
import { type Kernels, Metric, NO_FLOATS, Product, type Scratch } from '../kernels/index.js';
import { groupBy } from '../retrieval/ranked/groups.js';
import type { Gathered } from '../serving/float-rows.js';
import type { Batch } from '../vectors/batch.js';

/** Skipping zeros needs the block transposed, which pays only for enough rows with enough zeros. */
function sparseForm({ rows, values, nonZeros }: Batch): SparseRows | undefined {
  return nonZeros && rows >= 16 && nonZeros.offsets[rows] < values.length / 8
    ? nonZeros
    : undefined;
}

const precisionOf = ({ rough }: Gathered): Product => (rough ? Product.Rough : Product.Plain);

export class BlockProducts {
  constructor(
    private readonly kernels: Kernels,
    private readonly scratch: Scratch,
    private readonly width: number,
  ) {}

  /** out[rows × count] = x · blockᵀ */
  forward(x: Batch, shared: Gathered, out: Float32Array): void {
    const block = shared.weights;
    const count = shared.ids.length;
    const sparse = sparseForm(x);
    const flags = Product.TransposeB | precisionOf(shared);
    if (!sparse) return this.kernels.matmul(x.values, block, out, x.rows, count, this.width, flags);
    this.kernels.weightedSums(
      this.transposed(block),
      count,
      sparse.offsets,
      sparse.ids,
      sparse.values,
      out.fill(0),
    );
  }

  /** out[rows × width] += gradients · block */
  addInputGradient(x: Batch, shared: Gathered, gradients: Float32Array, out: Float32Array): void {
    const { kernels, width } = this;
    const block = shared.weights;
    const count = shared.ids.length;
    const flags = Product.Add | precisionOf(shared);
    const sparse = sparseForm(x);
    if (!sparse) return kernels.matmul(gradients, block, out, x.rows, width, count, flags);
    const { offsets, ids } = sparse;
    const found = this.scratch.floats('found', ids.length);
    kernels.pairScores(
      Metric.Dot,
      gradients,
      this.transposed(block),
      NO_FLOATS,
      count,
      offsets,
      ids,
      found,
    );
    for (let row = 0; row < x.rows; row++) {
      for (let p = offsets[row]; p < offsets[row + 1]; p++) out[row * width + ids[p]] += found[p];
    }
  }

  /** out[count × width] = gradientsᵀ · x */
  weightGradient(x: Batch, shared: Gathered, gradients: Float32Array, out: Float32Array): void {
    const { kernels, width } = this;
    const count = shared.ids.length;
    const flags = Product.TransposeA | precisionOf(shared);
    const sparse = sparseForm(x);
    if (!sparse) return kernels.matmul(gradients, x.values, out, count, width, x.rows, flags);
    const size = sparse.offsets[x.rows];
    const rowOf = new Int32Array(size);
    for (let row = 0; row < x.rows; row++)
      rowOf.fill(row, sparse.offsets[row], sparse.offsets[row + 1]);
    const { offsets, ids: places } = groupBy(sparse.ids.subarray(0, size), width);
    const values = new Float32Array(size);
    for (let i = 0; i < size; i++) {
      values[i] = sparse.values[places[i]];
      places[i] = rowOf[places[i]];
    }
    const byInput = this.scratch.floats('transposed', out.length).fill(0);
    kernels.weightedSums(gradients, count, offsets, places, values, byInput);
    transpose(byInput, width, out);
  }

  private transposed(block: Float32Array): Float32Array {
    return transpose(
      block,
      block.length / this.width,
      this.scratch.floats('transposed', block.length),
    );
  }
}
