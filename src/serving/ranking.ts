/** Lists of each input's best neurons, and the exact way to make them. */
import { concatenate } from '../base/arrays.js';
import type { IdRows, SparseRows } from '../base/rows.js';
import { Normalizer, type Kernels, NO_FLOATS, NO_INTS } from '../kernels/index.js';
import { exactTopK, type Tile } from '../retrieval/exact.js';
import { emptyTopK, type Neurons, type Rows, type TopK } from '../retrieval/retrieval.js';
import type { Batch } from '../vectors/batch.js';
import { idsOf, type Restriction } from './restriction.js';

/** Listed neurons that are scored at once. */
const LISTED_PART = 512;

export interface Ranking extends TopK {
  /** Each row's log Σ exp(logit), where probabilities were asked for. */
  logTotals?: Float32Array;
}

/** An exact pass that adds up the softmax's totals on its way. */
export function exactRanking(kernels: Kernels, neurons: Neurons, x: Batch, k: number): Ranking {
  const logTotals = new Float64Array(x.rows).fill(-Infinity);
  const add = ({ scores, bias, row, rows, columns }: Tile): void => {
    const totals = new Float32Array(rows);
    kernels.activate({ kind: Normalizer.Softmax, rows, block: scores, columns, bias, totals });
    totals.forEach((total, i) => {
      if (total === -Infinity) return;
      const soFar = logTotals[row + i];
      logTotals[row + i] = Math.max(soFar, total) + Math.log1p(Math.exp(-Math.abs(soFar - total)));
    });
  };
  const best = exactTopK(kernels, neurons, x.values, x.rows, k, add);
  return { ...best, logTotals: Float32Array.from(logTotals) };
}

/** Each input's k best of the neurons that are left to it, by scoring them all. */
export function exactBest(
  { kernels, rows }: { kernels: Kernels; rows: Rows },
  x: Batch,
  k: number,
  { allowed, exclude }: Restriction,
): TopK {
  const depth = k + longestRow(exclude);
  if (!allowed) return without(rows.best(x, depth), exclude, k);
  const best = emptyTopK(x.rows, depth);
  const ids = idsOf(allowed);
  for (let first = 0; first < ids.length; first += LISTED_PART) {
    const part = ids.subarray(first, first + LISTED_PART);
    const scores = rows.scores(x, part);
    kernels.keepBest(
      scores,
      x.rows,
      part.length,
      NO_FLOATS,
      NO_INTS,
      first,
      depth,
      best.scores,
      best.ids,
    );
  }
  return without({ ...best, ids: best.ids.map((place) => ids[place] ?? -1) }, exclude, k);
}

export function longestRow(rows?: IdRows): number {
  const offsets = rows?.offsets ?? [];
  let longest = 0;
  for (let row = 1; row < offsets.length; row++)
    longest = Math.max(longest, offsets[row] - offsets[row - 1]);
  return longest;
}

/** The first k of each row that are not excluded. */
export function without(ranking: Ranking, exclude: IdRows | undefined, k: number): Ranking {
  if (!exclude) return ranking;
  const rows = exclude.offsets.length - 1;
  const depth = ranking.ids.length / rows;
  const kept = emptyTopK(rows, k);
  for (let row = 0; row < rows; row++) {
    const banned = new Set(exclude.ids.subarray(exclude.offsets[row], exclude.offsets[row + 1]));
    for (
      let from = row * depth, to = row * k;
      from < (row + 1) * depth && to < (row + 1) * k;
      from++
    ) {
      if (banned.has(ranking.ids[from])) continue;
      kept.ids[to] = ranking.ids[from];
      kept.scores[to++] = ranking.scores[from];
    }
  }
  return { ...kept, logTotals: ranking.logTotals };
}

/** Each row's neurons from either list, once each, padded to one length with id −1 and −∞. */
export function joined(first: SparseRows, second: SparseRows): SparseRows {
  const length = longestRow(first) + longestRow(second);
  const offsets = first.offsets.map((_, row) => row * length);
  const { ids, scores: values } = emptyTopK(offsets.length - 1, length);
  for (let row = 0; row + 1 < offsets.length; row++) {
    const seen = new Set<number>();
    let place = offsets[row];
    for (const list of [first, second]) {
      for (let p = list.offsets[row]; p < list.offsets[row + 1]; p++) {
        if (list.ids[p] < 0 || seen.has(list.ids[p])) continue;
        ids[place] = list.ids[p];
        values[place++] = list.values[p];
        seen.add(list.ids[p]);
      }
    }
  }
  return { offsets, ids, values };
}

/** The k best of each row of lists that are equally long. */
export function bestOf(kernels: Kernels, { offsets, ids, values }: SparseRows, k: number): TopK {
  const rows = offsets.length - 1;
  const best = emptyTopK(rows, k);
  kernels.keepBest(values, rows, offsets[1] ?? 0, NO_FLOATS, ids, 0, k, best.scores, best.ids);
  return best;
}

/** The lists of several batches as one. */
export function joinTopK(parts: TopK[]): TopK {
  const ids = parts.map((part) => part.ids);
  const scores = parts.map((part) => part.scores);
  return { ids: concatenate(ids, Int32Array), scores: concatenate(scores, Float32Array) };
}
