/** Brings features of any scale to rows of about unit length, so that one learning rate fits all. */
import type { SparseRows } from '../base/rows.js';
import { inGrowingParts, type Steps } from '../base/steps.js';
import type { InputKind } from '../data/example.js';
import { applyTfIdf, inverseFrequencies, normalizeRows, rowCounts } from '../data/tf-idf.js';
import type { Key } from './inputs.js';
import { CATEGORY, NUMBER, partOf, WORD } from './mixed.js';

/** Sparse rows that fill this share of their columns are dense vectors in a sparse file. */
const DENSE_SHARE = 0.5;
/** Standard scores are clipped here, or a nearly constant column would swamp the others. */
const MAX_SCORE = 8;
/** A column of real values is scaled down if it is this many times larger than the median one. */
const MAX_SPREAD = 4;

/**
 * 'tf-idf' for counts: (1 + ln count) · scale, in rows of unit length.
 * 'unit' for other sparse values: value · scale, in rows of unit length.
 * 'standard' for dense vectors: (value − mean) · scale, divided by √columns. NaN, a missing
 * value, counts as the mean.
 * 'mixed' for records: 'tf-idf' for the words, 'standard' for the numbers and 1 for each category,
 * with the same length for each of the three.
 */
export type Scheme = 'tf-idf' | 'unit' | 'standard' | 'mixed';

export interface Weighting {
  scheme: Scheme;
  scales: Float32Array;
  /** Empty unless the scheme is 'standard' or 'mixed'. */
  means: Float32Array;
  /** For 'mixed', the part of a record that each feature belongs to. */
  parts?: Uint8Array;
}

/** A weighting of the right size for these features, to be fitted or read into. */
export function emptyWeighting(scheme: Scheme, keys: Key[]): Weighting {
  const centred = scheme === 'standard' || scheme === 'mixed';
  return {
    scheme,
    scales: new Float32Array(keys.length),
    means: new Float32Array(centred ? keys.length : 0),
    parts: scheme === 'mixed' ? Uint8Array.from(keys, partOf) : undefined,
  };
}

export function chooseScheme(kind: InputKind, rows: SparseRows, features: number): Scheme {
  if (kind === 'text') return 'tf-idf';
  if (kind === 'mixed') return 'mixed';
  const share = rows.ids.length / (rows.offsets.length - 1) / features;
  if (kind === 'dense' || share >= DENSE_SHARE) return 'standard';
  return rows.values.every((value) => value > 0 && Number.isInteger(value)) ? 'tf-idf' : 'unit';
}

/** Σ term(value, column) for each column. */
function* columnSums(
  { ids, values }: SparseRows,
  features: number,
  term: (value: number, column: number) => number,
): Steps<Float64Array> {
  const sums = new Float64Array(features);
  yield* inGrowingParts(ids.length, (start, end) => {
    for (let p = start; p < end; p++) sums[ids[p]] += term(values[p], ids[p]);
  });
  return sums;
}

/** The mean of each column, and the inverse of its deviation, over the values that are not missing. */
function* fitScores(rows: SparseRows, features: number, absentIsZero: boolean) {
  const present = yield* columnSums(rows, features, (value) => (Number.isNaN(value) ? 0 : 1));
  const total = rows.offsets.length - 1;
  const counts = yield* columnSums(rows, features, () => 1);
  const zeros = counts.map((count) => (absentIsZero ? total - count : 0));
  const size = (c: number): number => Math.max(1, present[c] + zeros[c]);
  const means = (yield* columnSums(rows, features, (value) => value || 0)).map(
    (sum, c) => sum / size(c),
  );
  const squares = yield* columnSums(rows, features, (value, c) => (value - means[c]) ** 2 || 0);
  const scales = Float32Array.from(squares, (sum, c) => {
    const deviation = Math.sqrt((sum + zeros[c] * means[c] ** 2) / size(c));
    return deviation > 1e-30 ? 1 / deviation : 0;
  });
  return { scales, means: Float32Array.from(means) };
}

function* fitMixed(rows: SparseRows, keys: Key[]): Steps<Weighting> {
  const weighting = emptyWeighting('mixed', keys);
  const idf = inverseFrequencies(rows, keys.length);
  const scores = yield* fitScores(rows, keys.length, false);
  weighting.parts!.forEach((part, id) => {
    weighting.scales[id] = part === WORD ? idf[id] : part === CATEGORY ? 1 : scores.scales[id];
    if (part === NUMBER) weighting.means[id] = scores.means[id];
  });
  return weighting;
}

export function* fitWeighting(scheme: Scheme, rows: SparseRows, keys: Key[]): Steps<Weighting> {
  const features = keys.length;
  if (scheme === 'mixed') return yield* fitMixed(rows, keys);
  if (scheme === 'standard') return { scheme, ...(yield* fitScores(rows, features, true)) };
  const none = new Float32Array();
  if (scheme === 'tf-idf')
    return { scheme, scales: inverseFrequencies(rows, features), means: none };
  const counts = rowCounts(rows, features);
  const squares = yield* columnSums(rows, features, (value) => value ** 2);
  const sizes = squares.map((sum, c) => Math.sqrt(sum / Math.max(1, counts[c])));
  const used = sizes.filter((size) => size > 0).sort();
  const limit = MAX_SPREAD * (used[used.length >> 1] ?? 1);
  const scales = Float32Array.from(sizes, (size) => (size > limit ? limit / size : 1));
  return { scheme, scales, means: none };
}

function standardScore(value: number, mean: number, scale: number): number {
  if (Number.isNaN(value)) return 0;
  return Math.max(-MAX_SCORE, Math.min(MAX_SCORE, (value - mean) * scale));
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
      ids[at] = c;
      values[at] = standardScore(values[at], means[c], scales[c]) * shrink;
    }
  }
  return { offsets: raw.offsets.map((_, r) => r * width), ids, values };
}

function weighMixed(
  { offsets, ids, values }: SparseRows,
  { scales, means, parts }: Weighting,
): void {
  const squares = new Float64Array(3);
  for (let r = 0; r + 1 < offsets.length; r++) {
    squares.fill(0);
    for (let p = offsets[r]; p < offsets[r + 1]; p++) {
      const id = ids[p];
      const part = parts![id];
      if (part === NUMBER) values[p] = standardScore(values[p], means[id], scales[id]);
      else values[p] = (1 + Math.log(values[p])) * scales[id];
      // A score is 1 in size on average. Dividing by its own size would leave only its sign.
      squares[part] += part === NUMBER ? 1 : values[p] ** 2;
    }
    const used = squares.filter((sum) => sum > 0).length;
    for (let p = offsets[r]; p < offsets[r + 1]; p++) {
      values[p] /= Math.sqrt(used * squares[parts![ids[p]]]) || 1;
    }
  }
}

/** The rows as the network takes them. `raw` is left as it is. */
export function weigh(raw: SparseRows, weighting: Weighting): SparseRows {
  if (weighting.scheme === 'standard') return standardize(raw, weighting);
  const rows = { ...raw, values: raw.values.slice() };
  if (weighting.scheme === 'tf-idf') {
    applyTfIdf(rows, weighting.scales);
  } else if (weighting.scheme === 'mixed') {
    weighMixed(rows, weighting);
  } else {
    for (let p = 0; p < rows.ids.length; p++) rows.values[p] *= weighting.scales[rows.ids[p]];
    normalizeRows(rows);
  }
  return rows;
}
