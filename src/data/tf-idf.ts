import type { IdRows, SparseRows } from '../base/rows.js';

/** In how many rows each of `count` ids occurs. No row may repeat an id. */
export function rowCounts({ ids }: IdRows, count: number): Int32Array {
  const counts = new Int32Array(count);
  for (let p = 0; p < ids.length; p++) counts[ids[p]]++;
  return counts;
}

/** idf = 1 + ln((1 + rows) / (1 + rows with the feature)), scikit-learn's smoothed form. */
export function inverseFrequencies(rows: IdRows, features: number): Float32Array {
  const total = rows.offsets.length - 1;
  return Float32Array.from(rowCounts(rows, features), (n) => 1 + Math.log((1 + total) / (1 + n)));
}

/** Scales each row to unit length, in place. */
export function normalizeRows({ offsets, values }: SparseRows): void {
  for (let r = 0; r + 1 < offsets.length; r++) {
    let squares = 0;
    for (let p = offsets[r]; p < offsets[r + 1]; p++) squares += values[p] ** 2;
    if (squares === 0) continue;
    const scale = 1 / Math.sqrt(squares);
    for (let p = offsets[r]; p < offsets[r + 1]; p++) values[p] *= scale;
  }
}

/** Turns counts into (1 + ln count) · idf, in rows of unit length, in place. */
export function applyTfIdf(rows: SparseRows, idf: Float32Array): void {
  const { ids, values } = rows;
  for (let p = 0; p < ids.length; p++) {
    values[p] = (values[p] > 1 ? 1 + Math.log(values[p]) : values[p]) * idf[ids[p]];
  }
  normalizeRows(rows);
}
