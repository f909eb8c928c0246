import { finish, type Steps } from './steps.js';

const TILE = 32;
/** The side of the square that one step moves. */
const PATCH = 1024;

/** out[c][r] = matrix[r][c] */
export function transpose(matrix: Float32Array, rows: number, out: Float32Array): Float32Array {
  return finish(transposeInSteps(matrix, rows, out));
}

export function* transposeInSteps(
  matrix: Float32Array,
  rows: number,
  out: Float32Array,
): Steps<Float32Array> {
  const columns = matrix.length / rows;
  for (let top = 0; top < rows; top += PATCH) {
    for (let left = 0; left < columns; left += PATCH) {
      transposePatch(matrix, rows, out, top, left);
      yield top / rows;
    }
  }
  return out;
}

/** It goes in tiles, so that both sides stay in cache. */
function transposePatch(
  matrix: Float32Array,
  rows: number,
  out: Float32Array,
  firstRow: number,
  firstColumn: number,
): void {
  const columns = matrix.length / rows;
  for (let top = firstRow; top < Math.min(firstRow + PATCH, rows); top += TILE) {
    const bottom = Math.min(top + TILE, rows);
    for (let left = firstColumn; left < Math.min(firstColumn + PATCH, columns); left += TILE) {
      const right = Math.min(left + TILE, columns);
      for (let c = left; c < right; c++) {
        for (let r = top; r < bottom; r++) out[c * rows + r] = matrix[r * columns + c];
      }
    }
  }
}
