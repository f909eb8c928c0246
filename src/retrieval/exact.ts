import { finish, type Steps } from '../base/steps.js';
import { type Kernels, NO_INTS, Product } from '../kernels/index.js';
import { emptyTopK, type Neurons, type TopK } from './retrieval.js';

const TILE_ROWS = 264;
/** Scores in a tile: few enough to stay in the cache until they are read. */
const TILE_SIZE = 1 << 18;

/** Dot products, without bias, of inputs [row, row + rows) and `columns` neurons. */
export interface Tile {
  scores: Float32Array;
  bias: Float32Array;
  row: number;
  rows: number;
  columns: number;
}

/** The k best neurons for each input, from every score. `visit` sees, and may spoil, each tile. */
export function exactTopK(...args: Parameters<typeof exactTopKInSteps>): TopK {
  return finish(exactTopKInSteps(...args));
}

export function* exactTopKInSteps(
  kernels: Kernels,
  neurons: Neurons,
  x: Float32Array,
  rows: number,
  k: number,
  visit?: (tile: Tile) => void,
): Steps<TopK> {
  const { weights, count, width } = neurons;
  const best = emptyTopK(rows, k);
  const height = Math.min(rows, TILE_ROWS);
  const span = Math.min(count, 32 * Math.ceil(Math.max(TILE_SIZE / height, 16 * k) / 32));
  const scores = kernels.floats(height * span);
  try {
    for (let row = 0; row < rows; row += height) {
      const end = Math.min(rows, row + height);
      const inputs = x.subarray(row * width, end * width);
      const bestScores = best.scores.subarray(row * k, end * k);
      const bestIds = best.ids.subarray(row * k, end * k);
      for (let first = 0; first < count; first += span) {
        const columns = Math.min(span, count - first);
        const part = weights.subarray(first * width, (first + columns) * width);
        const bias = neurons.bias.subarray(first, first + columns);
        kernels.matmul(inputs, part, scores, end - row, columns, width, Product.TransposeB);
        kernels.keepBest(scores, end - row, columns, bias, NO_INTS, first, k, bestScores, bestIds);
        visit?.({ scores, bias, row, rows: end - row, columns });
        yield (row + ((end - row) * first) / count) / rows;
      }
    }
  } finally {
    kernels.release(scores);
  }
  return best;
}
