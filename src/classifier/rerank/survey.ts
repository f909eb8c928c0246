/** Gathers each input's candidates, and the numbers that the network and the evidence give them. */
import type { IdRows, SparseRows } from '../../base/rows.js';
import { Metric } from '../../kernels/index.js';
import type { TopK } from '../../retrieval/retrieval.js';
import type { Network } from '../network.js';
import type { Texts } from '../text-store.js';
import type { Evidence, EvidenceKind } from './evidence.js';
import { rowCount } from './rows.js';
import { project, type Space, stressStart } from './space.js';

/**
 * Hashing makes sure of the best two labels, and of all but this many of a longer shortlist. Other
 * evidence finds most of what it misses.
 */
const UNSETTLED = 14;
/** The usual weights of the numbers about a label's probability p: log p, √p, and log p near the top. */
export const NETWORK_WEIGHTS = [0.31, -1.51, 1.11];
const LOWEST_LOG = -30;
const NEAR_THE_TOP = -7;

export interface Witness {
  kind: EvidenceKind;
  evidence: Evidence;
}

export interface FirstLookOptions {
  /** How many of the network's best labels are candidates. */
  shortlist: number;
  /** How many of the network's best to find, if that is more than the shortlist. */
  depth?: number;
  exact?: boolean;
  /** These take no place on the shortlist from another label, but keep their share of the score. */
  exclude?: IdRows;
}

/** What the network makes of a batch of inputs. */
export interface FirstLook {
  network: Network;
  weighted: SparseRows;
  texts: Texts;
  exclude?: IdRows;
  shortlist: number;
  hidden: Float32Array;
  /** Its best labels with their probabilities: of all, and of those that are not excluded. */
  leaders: TopK;
  best: TopK;
}

export interface Survey {
  candidates: IdRows;
  /** Number c about candidate p is at values[c · candidates + p]: the network's first. */
  values: Float32Array;
}

export function firstLook(
  network: Network,
  weighted: SparseRows,
  texts: Texts,
  { shortlist, depth = 0, exact, exclude }: FirstLookOptions,
): FirstLook {
  const { layer } = network;
  const hidden = network.hidden(weighted);
  const bestOf = (k: number, exclude?: IdRows): TopK =>
    layer.topK(hidden, Math.min(layer.units, Math.max(k, shortlist)), {
      exact,
      exclude,
      output: 'softmax',
      ...(k <= shortlist && { settled: Math.max(2, shortlist - UNSETTLED) }),
    });
  const best = bestOf(depth, exclude?.ids.length ? exclude : undefined);
  const leaders = exclude?.ids.length ? bestOf(shortlist) : best;
  return { network, weighted, texts, exclude, shortlist, hidden: hidden.values, leaders, best };
}

export function usualWeights(witnesses: { kind: EvidenceKind }[]): number[] {
  return [...NETWORK_WEIGHTS, ...witnesses.flatMap(({ kind }) => kind.usualWeights)];
}

/** The first `length` labels of each row of a ranking. */
export function shortlistsOf({ ids }: TopK, rows: number, length: number): IdRows {
  const depth = ids.length / rows;
  const offsets = new Int32Array(rows + 1);
  const kept = new Int32Array(rows * length);
  for (let row = 0, size = 0; row < rows; offsets[++row] = size) {
    for (let i = row * depth; i < row * depth + Math.min(depth, length); i++) {
      if (ids[i] >= 0) kept[size++] = ids[i];
    }
  }
  return { offsets, ids: kept.subarray(0, offsets[rows]) };
}

/** The distinct ids of each row of the lists, in the order in which they come. */
function union([first, ...others]: IdRows[], counts?: Int32Array): IdRows {
  const offsets = new Int32Array(first.offsets.length);
  const ids = new Int32Array(others.reduce((sum, list) => sum + list.ids.length, first.ids.length));
  for (let row = 0, size = 0; row < rowCount(first); offsets[++row] = size) {
    for (let p = first.offsets[row]; p < first.offsets[row + 1]; p++) ids[size++] = first.ids[p];
    for (const list of others) {
      for (let p = list.offsets[row]; p < list.offsets[row + 1]; p++) {
        const id = list.ids[p];
        let place = offsets[row];
        while (place < size && ids[place] !== id) place++;
        if (place === size && (!counts || counts[id] > 0)) ids[size++] = id;
      }
    }
  }
  return { offsets, ids: ids.subarray(0, offsets.at(-1)) };
}

/** With `counts`, only labels whose count is above 0 may be proposed. */
export function survey(
  { network: { layer }, weighted, texts, shortlist, hidden, leaders, best }: FirstLook,
  space: Space,
  witnesses: Witness[],
  counts?: Int32Array,
): Survey {
  const rows = rowCount(weighted);
  const features = stressStart(project(layer.kernels, space.basis, weighted), space.stress);
  const opinions = witnesses.map(({ evidence }) => evidence.consult({ features, texts }));
  const candidates = union(
    [
      ...[...new Set([leaders, best])].map((ranking) => shortlistsOf(ranking, rows, shortlist)),
      ...opinions.flatMap(({ proposals }) => proposals ?? []),
    ],
    counts,
  );

  const { offsets, ids } = candidates;
  const count = ids.length;
  const columns = witnesses.reduce(
    (sum, { kind }) => sum + kind.usualWeights.length,
    NETWORK_WEIGHTS.length,
  );
  const values = new Float32Array(columns * count);
  layer.kernels.pairScores(
    Metric.Dot,
    hidden,
    layer.weights,
    layer.bias,
    layer.inputs,
    offsets,
    ids,
    values.subarray(0, count),
  );
  for (let row = 0; row < rows; row++) {
    // A row's first candidate is the network's best, whose probability gives the softmax's total.
    const logTotal =
      values[offsets[row]] - Math.log(leaders.scores[(row * leaders.ids.length) / rows]);
    for (let p = offsets[row]; p < offsets[row + 1]; p++) {
      const log = Math.max(LOWEST_LOG, values[p] - logTotal);
      values[p] = log;
      values[count + p] = Math.exp(log / 2);
      values[2 * count + p] = Math.max(log, NEAR_THE_TOP) / 4;
    }
  }
  let column = NETWORK_WEIGHTS.length;
  opinions.forEach((opinion, i) => {
    const end = column + witnesses[i].kind.usualWeights.length;
    opinion.describe(candidates, values.subarray(column * count, end * count));
    column = end;
  });
  return { candidates, values };
}

/** The probability that the network gives to all of a row's candidates together. */
export function networkShare(
  { candidates: { offsets, ids }, values }: Survey,
  row: number,
): number {
  let share = 0;
  for (let p = offsets[row]; p < offsets[row + 1]; p++) share += values[ids.length + p] ** 2;
  return share;
}
