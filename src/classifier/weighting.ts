/** Brings features of any scale to rows of about unit length, so that one learning rate fits all. */
import type { SparseRows } from '../base/rows.js';
import type { InputKind } from '../data/example.js';
import { applyTfIdf, inverseFrequencies, normalizeRows, rowCounts } from '../data/tf-idf.js';

/** Sparse rows that fill this share of their columns are dense vectors in a sparse file. */
const DENSE_SHARE = 0.5;
/** Standard scores are clipped here, or a nearly constant column would swamp the others. */
const MAX_SCORE = 8;
/** A column of real values is scaled down if it is this many times larger than the median one. */
const MAX_SPREAD = 4;

/**
 * 'tf-idf' for counts: (1 + ln count) · scale, in rows of unit length.
 * 'unit' for other sparse values: value · scale, in rows of unit length.
 * 'standard' for dense vectors: (value − mean) · scale, divided by √columns.
 */
export type Scheme = 'tf-idf' | 'unit' | 'standard';

export interface Weighting {
  scheme: Scheme;
  scales: Float32Array;
  /** Empty unless the scheme is 'standard'. */
  means: Float32Array;
}

export function chooseScheme(kind: InputKind, rows: SparseRows, features: number): Scheme {
  if (kind === 'text') return 'tf-idf';
  const share = rows.ids.length / (rows.offsets.length - 1) / features;
  if (kind === 'dense' || share >= DENSE_SHARE) return 'standard';
  return rows.values.every((value) => value > 0 && Number.isInteger(value)) ? 'tf-idf' : 'unit';
}

/** Σ term(value, column) for each column. */
function columnSums(
  { ids, values }: SparseRows,
  features: number,
  term: (value: number, column: number) => number,
): Float64Array {
  const sums = new Float64Array(features);
  for (let p = 0; p < ids.length; p++) sums[ids[p]] += term(values[p], ids[p]);
  return sums;
}

export function fitWeighting(scheme: Scheme, rows: SparseRows, features: number): Weighting {
  const none = new Float32Array();
  if (scheme === 'tf-idf')
    return { scheme, scales: inverseFrequencies(rows, features), means: none };
  const counts = rowCounts(rows, features);
  if (scheme === 'unit') {
    const squares = columnSums(rows, features, (value) => value ** 2);
    const sizes = squares.map((sum, c) => Math.sqrt(sum / Math.max(1, counts[c])));
    const used = sizes.filter((size) => size > 0).sort();
    const limit = MAX_SPREAD * (used[used.length >> 1] ?? 1);
    const scales = Float32Array.from(sizes, (size) => (size > limit ? limit / size : 1));
    return { scheme, scales, means: none };
  }
  const total = rows.offsets.length - 1;
  const means = columnSums(rows, features, (value) => value).map((sum) => sum / total);
  const squares = columnSums(rows, features, (value, c) => (value - means[c]) ** 2);
  const scales = Float32Array.from(squares, (sum, c) => {
    const deviation = Math.sqrt((sum + (total - counts[c]) * means[c] ** 2) / total);
    return deviation > 1e-30 ? 1 / deviation : 0;
  });
  return { scheme, scales, means: Float32Array.from(means) };
}

function standardize(raw: SparseRows, { scales, means }: Weighting): SparseRows {
  const rows = raw.offsets.length - 1;
  const width = scales.length;
  const ids = new Int32Array(rows * width);
  const values = new Float32Array(rows * width);
  const shrink = 1 / Math.sqrt(width);
  for (let r = 0, at = 0; r < rows; r++) {
    for (let p = raw.offsets[r]; p < raw.offsets[r + 1]; p++)
      values[at + raw.ids[p]] = raw.values[p];
    for (let c = 0; c < width; c++, at++) {
      const score = (values[at] - means[c]) * scales[c];
      ids[at] = c;
      values[at] = Math.max(-MAX_SCORE, Math.min(MAX_SCORE, score)) * shrink;
    }
  }
  return { offsets: raw.offsets.map((_, r) => r * width), ids, values };
}

/** The rows as the network takes them. `raw` is left as it is. */
export function weigh(raw: SparseRows, weighting: Weighting): SparseRows {
  if (weighting.scheme === 'standard') return standardize(raw, weighting);
  const rows = { ...raw, values: raw.values.slice() };
  if (weighting.scheme === 'tf-idf') {
    applyTfIdf(rows, weighting.scales);
  } else {
    for (let p = 0; p < rows.ids.length; p++) rows.values[p] *= weighting.scales[rows.ids[p]];
    normalizeRows(rows);
  }
  return rows;
}
