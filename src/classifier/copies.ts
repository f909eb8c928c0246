/** Finds the examples that are copies or near copies of others, the latter by weighted MinHash. */
import type { Random } from '../base/random.js';
import type { IdRows, SparseRows } from '../base/rows.js';
import type { Steps } from '../base/steps.js';
import { takeRows } from '../data/rows-builder.js';
import { mix } from '../hash/mix.js';
import { rowCount, rowOf, rowsPerStep, span } from './rerank/rows.js';
import { weigh, type Weighting } from './weighting.js';

/** A row's signature has this many hashes. Rows meet if they agree on both hashes of any pair. */
const HASHES = 16;
const MULTIPLIERS = span(1, HASHES + 1).map((i) => mix(i) | 1);
/** A row is compared with this many of those before it in each of its buckets. */
const WINDOW = 12;
/** Rows that agree on fewer hashes are too far apart to be worth measuring. */
const FEWEST_MATCHES = 7;
const SAMPLED_PAIRS = 101;
const ROWS_A_STEP = 8192;

interface Rows {
  features: SparseRows;
  labels: IdRows;
}

export interface Likenesses {
  /** For each row, the earlier one that seems most like it. */
  earlier: Int32Array;
  /** Their squared distance, over the usual one within a label. Infinity or NaN if there is none. */
  distances: Float32Array;
}

/** For each row, the next one with the same features, or 0. */
export function* nextCopies(features: SparseRows): Steps<Int32Array> {
  const { offsets, ids, values } = features;
  const bits = new Int32Array(values.buffer, values.byteOffset, values.length);
  const same = (a: number, b: number): boolean => {
    const shift = offsets[b] - offsets[a];
    if (offsets[b + 1] - offsets[a + 1] !== shift) return false;
    for (let p = offsets[a]; p < offsets[a + 1]; p++) {
      if (ids[p] !== ids[p + shift] || bits[p] !== bits[p + shift]) return false;
    }
    return true;
  };
  const next = new Int32Array(rowCount(features));
  const step = rowsPerStep(features);
  // An open hash table of the latest row with each input. A Map could not hold as many.
  const latest = new Int32Array(2 * next.length).fill(-1);
  for (let row = 0; row < next.length; row++) {
    let hash = 0;
    for (let p = offsets[row]; p < offsets[row + 1]; p++) {
      hash = mix(mix(hash + ids[p]) ^ bits[p]);
    }
    let slot = (hash >>> 0) % latest.length;
    while (latest[slot] >= 0 && !same(latest[slot], row)) slot = (slot + 1) % latest.length;
    if (latest[slot] >= 0) next[latest[slot]] = row;
    latest[slot] = row;
    if (row % step === 0) yield row / next.length;
  }
  return next;
}

/** Each hash picks one of a row's features, with a chance that grows with the square of its weight. */
function* signaturesOf(features: SparseRows, weighting: Weighting): Steps<Uint16Array> {
  const rows = rowCount(features);
  const signatures = new Uint16Array(rows * HASHES);
  const lowest = new Float64Array(HASHES);
  for (let first = 0, step = rowsPerStep(features); first < rows; first += step) {
    const batch = takeRows(features, span(first, Math.min(rows, first + step)));
    const { offsets, ids, values } = weigh(batch, weighting);
    for (let row = 0, at = first * HASHES; row + 1 < offsets.length; row++, at += HASHES) {
      lowest.fill(Infinity);
      for (let p = offsets[row]; p < offsets[row + 1]; p++) {
        const key = mix(values[p] < 0 ? ~ids[p] : ids[p] + 1);
        const slowness = 1 / (values[p] * values[p]);
        for (let h = 0; h < HASHES; h++) {
          const time = (Math.imul(key, MULTIPLIERS[h]) >>> 1) * slowness;
          if (!(time < lowest[h])) continue;
          lowest[h] = time;
          signatures[at + h] = key;
        }
      }
    }
    yield first / rows;
  }
  return signatures;
}

/** The earlier row with a label in common whose signature agrees best, or −1. */
function* bestMatches(signatures: Uint16Array, labels: IdRows): Steps<Int32Array> {
  const rows = rowCount(labels);
  const best = new Int32Array(rows).fill(-1);
  const most = new Uint8Array(rows).fill(FEWEST_MATCHES - 1);
  const [latest, previous] = [new Int32Array(rows), new Int32Array(rows)];
  const shareLabel = (a: number, b: number): boolean =>
    rowOf(labels, a).some((label) => rowOf(labels, b).includes(label));
  for (let pair = 0; pair < HASHES; pair += 2) {
    latest.fill(-1);
    for (let row = 0, at = 0; row < rows; row++, at += HASHES) {
      const key = (signatures[at + pair] << 16) | signatures[at + pair + 1];
      const bucket = (mix(key) >>> 0) % rows;
      let other = (previous[row] = latest[bucket]);
      latest[bucket] = row;
      for (let left = WINDOW; left > 0 && other >= 0; left--, other = previous[other]) {
        let matches = 0;
        for (let h = 0; h < HASHES; h++) {
          if (signatures[at + h] === signatures[other * HASHES + h]) matches++;
        }
        if (matches <= most[row] || !shareLabel(row, other)) continue;
        most[row] = matches;
        best[row] = other;
      }
      if (row % ROWS_A_STEP === 0) yield pair / HASHES;
    }
  }
  return best;
}

/** Returns a function that gives the squared distance of two rows, as the network takes them. */
function distanceIn(features: SparseRows, weighting: Weighting): (a: number, b: number) => number {
  const gaps = new Float32Array(weighting.scales.length);
  return (a, b) => {
    const { offsets, ids, values } = weigh(takeRows(features, [a, b]), weighting);
    for (let p = 0; p < ids.length; p++) gaps[ids[p]] += p < offsets[1] ? values[p] : -values[p];
    let sum = 0;
    for (let p = 0; p < ids.length; p++) {
      sum += gaps[ids[p]] ** 2;
      gaps[ids[p]] = 0;
    }
    return sum;
  };
}

/** Random pairs of rows with a label in common. */
function pairsWithinLabels(labels: IdRows, random: Random): [number, number][] {
  const lastRows = new Map<number, number>();
  const pairs: [number, number][] = [];
  for (const row of random.permutation(rowCount(labels))) {
    for (const label of rowOf(labels, row)) {
      const other = lastRows.get(label);
      lastRows.set(label, row);
      if (other === undefined) continue;
      if (pairs.push([row, other]) === SAMPLED_PAIRS) return pairs;
      break;
    }
  }
  return pairs;
}

/**
 * Near is judged against the usual distance within a label, so that the rows of a tight class, or
 * texts that share a long form, are not all taken for copies.
 */
export function* findLikenesses(
  { features, labels }: Rows,
  weighting: Weighting,
  random: Random,
): Steps<Likenesses> {
  const earlier = yield* bestMatches(yield* signaturesOf(features, weighting), labels);
  (yield* nextCopies(features)).forEach((copy, row) => copy && (earlier[copy] = row));
  const distance = distanceIn(features, weighting);
  const sample = [];
  for (const [a, b] of pairsWithinLabels(labels, random)) {
    sample.push(distance(a, b));
    yield 1;
  }
  const usual = sample.sort((a, b) => a - b)[sample.length >> 1];
  const distances = new Float32Array(earlier.length).fill(Infinity);
  for (let row = 0, step = rowsPerStep(features); row < earlier.length; row++) {
    if (earlier[row] >= 0) distances[row] = distance(row, earlier[row]) / usual;
    if (row % step === 0) yield 1;
  }
  return { earlier, distances };
}
