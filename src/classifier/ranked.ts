import { concatenate } from '../base/concatenate.js';
import { emptyTopK, type TopK } from '../retrieval/retrieval.js';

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
  const tops = new Float32Array(ranked.ids.length / ranked.depth);
  const kept = emptyTopK(tops.length, depth);
  for (let row = 0; row < tops.length; row++) {
    tops[row] = ranked.scores[row * ranked.depth];
    for (let i = row * ranked.depth, rank = 0; i < (row + 1) * ranked.depth && rank < depth; i++) {
      if (ranked.ids[i] === none) continue;
      kept.ids[row * depth + rank] = ranked.ids[i];
      kept.scores[row * depth + rank++] = ranked.scores[i];
    }
  }
  return { ...ranked, ...kept, depth, tops };
}

/** The rankings of several batches as one. */
export function joinRanked(parts: Ranked[]): Ranked {
  const [{ depth, strengths }] = parts;
  return {
    depth,
    ids: concatenate(
      parts.map(({ ids }) => ids),
      Int32Array,
    ),
    scores: concatenate(
      parts.map(({ scores }) => scores),
      Float32Array,
    ),
    strengths:
      strengths &&
      concatenate(
        parts.map((part) => part.strengths!),
        Float32Array,
      ),
  };
}
