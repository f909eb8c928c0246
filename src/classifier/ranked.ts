import { concatenate } from '../base/arrays.js';
import type { TopK } from '../retrieval/retrieval.js';
import { joinTopK, without } from '../serving/ranking.js';
import { inEveryRow } from '../serving/restriction.js';

/** The best `depth` labels of each input with their scores, best first, padded with id −1. */
export interface Ranked extends TopK {
  depth: number;
  /** From a second look: how strong the evidence for each input's candidates is. */
  strengths?: Float32Array;
  /** Each input's best score, where that may be of "none of these", which is not listed. */
  tops?: Float32Array;
}

/** The best `depth` of a ranking's labels other than `none`. */
export function rankedWithout(none: number, ranked: Ranked, depth: number): Ranked {
  const rows = ranked.ids.length / ranked.depth;
  const tops = new Float32Array(rows).map((_, row) => ranked.scores[row * ranked.depth]);
  const { ids, scores } = without(ranked, inEveryRow(Int32Array.of(none), rows), depth);
  return { ...ranked, ids, scores, depth, tops };
}

/** The rankings of several batches as one. */
export function joinRanked(parts: Ranked[]): Ranked {
  const [{ depth, strengths }] = parts;
  const all = { ...joinTopK(parts), depth };
  const each = parts.map((part) => part.strengths!);
  return strengths ? { ...all, strengths: concatenate(each, Float32Array) } : all;
}
