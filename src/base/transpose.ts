/** out[c][r] = matrix[r][c], in tiles so that both sides stay in cache. */
export function transpose(matrix: Float32Array, rows: number, out: Float32Array): Float32Array {
  const TILE = 32;
  const columns = matrix.length / rows;
  for (let top = 0; top < rows; top += TILE) {
    const bottom = Math.min(top + TILE, rows);
    for (let left = 0; left < columns; left += TILE) {
      const right = Math.min(left + TILE, columns);
      for (let c = left; c < right; c++) {
        for (let r = top; r < bottom; r++) out[c * rows + r] = matrix[r * columns + c];
      }
    }
  }
  return out;
}
