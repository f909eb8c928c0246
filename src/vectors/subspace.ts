/** The directions in which some vectors vary most. */
import type { Steps } from '../base/steps.js';
import { type Kernels, Product } from '../kernels/index.js';
import { dotProducts } from './matrix.js';

/**
 * Gram-Schmidt on the rows, in place. A row that the earlier ones span becomes zero. Returns how many
 * rows come before the first of those.
 */
export function orthonormalize(rows: Float32Array, width: number): number {
  const dot = (a: number, b: number): number => {
    let sum = 0;
    for (let i = 0; i < width; i++) sum += rows[a + i] * rows[b + i];
    return sum;
  };
  let independent = rows.length / width;
  for (let row = 0; row < rows.length; row += width) {
    const before = dot(row, row);
    for (let earlier = 0; earlier < row; earlier += width) {
      const along = dot(row, earlier);
      for (let i = 0; i < width; i++) rows[row + i] -= along * rows[earlier + i];
    }
    const left = dot(row, row);
    if (left > 1e-9 * before && left < Infinity) {
      for (let i = 0; i < width; i++) rows[row + i] /= Math.sqrt(left);
    } else {
      rows.fill(0, row, row + width);
      independent = Math.min(independent, row / width);
    }
  }
  return independent;
}

/**
 * Subspace iteration: turns the rows of `directions`, in place, towards the leading principal
 * directions of `sample`. Returns what `orthonormalize` last did.
 */
export function* iterateSubspace(
  kernels: Kernels,
  sample: Float32Array,
  directions: Float32Array,
  width: number,
  rounds: number,
): Steps<number> {
  const [rows, count] = [sample.length / width, directions.length / width];
  let independent = count;
  for (let round = 0; round < rounds; round++) {
    const along = dotProducts(sample, directions, width, kernels);
    kernels.matmul(along, sample, directions, count, width, rows, Product.TransposeA);
    yield round / rounds;
    independent = orthonormalize(directions, width);
  }
  return independent;
}
