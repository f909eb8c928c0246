/**
 * The best neurons of a training batch, for its metrics. The table lags the weights between
 * rehashes, and a rehash for a metric's sake would change the course of training. The neurons that
 * it under-rates are those that were lately raised as labels, so these are scored exactly too.
 */

import type { IdRows } from '../base/rows.js';
import { Metric, NO_FLOATS, NO_INTS } from '../kernels/index.js';
import { emptyTopK, type TopK } from '../retrieval/retrieval.js';
import type { Batch, SparseLayer } from '../sparse/layer.js';

const RECENT_LABELS = 1024;

/** For each layer, the distinct labels that it saw last, oldest first. */
const recentLabels = new WeakMap<SparseLayer, Set<number>>();

/** [rows × k] ids, best first. */
export function topKInTraining(
  core: SparseLayer,
  batch: Batch,
  k: number,
  labels: IdRows,
): Int32Array {
  const { kernels, weights, bias, inputs } = core;
  const { offsets, ids } = labels;
  const lists = [
    core.topK(batch, k, { training: true }),
    bestAmong(core, batch, k, remember(core, ids)),
  ];
  const labelScores = new Float32Array(ids.length);
  kernels.pairScores(Metric.Dot, batch.values, weights, bias, inputs, offsets, ids, labelScores);

  const best = new Int32Array(batch.rows * k);
  for (let row = 0; row < batch.rows; row++) {
    const scores = new Map<number, number>();
    for (const list of lists) {
      for (let at = row * k; at < (row + 1) * k; at++) scores.set(list.ids[at], list.scores[at]);
    }
    for (let p = offsets[row]; p < offsets[row + 1]; p++) scores.set(ids[p], labelScores[p]);
    const ranked = [...scores].sort(([a, scoreA], [b, scoreB]) => scoreB - scoreA || a - b);
    for (let place = 0; place < k; place++) best[row * k + place] = ranked[place][0];
  }
  return best;
}

function remember(core: SparseLayer, labels: Int32Array): number[] {
  const recent = recentLabels.get(core) ?? new Set();
  recentLabels.set(core, recent);
  for (const label of labels) {
    recent.delete(label);
    recent.add(label);
  }
  for (const oldest of recent) {
    if (recent.size <= RECENT_LABELS) break;
    recent.delete(oldest);
  }
  return [...recent];
}

function bestAmong({ kernels, searcher }: SparseLayer, x: Batch, k: number, ids: number[]): TopK {
  const best = emptyTopK(x.rows, k);
  if (ids.length === 0) return best;
  const logits = searcher.logits(x, Int32Array.from(ids));
  kernels.keepBest(logits, x.rows, ids.length, NO_FLOATS, NO_INTS, 0, k, best.scores, best.ids);
  return { ids: best.ids.map((column) => ids[column] ?? -1), scores: best.scores };
}
