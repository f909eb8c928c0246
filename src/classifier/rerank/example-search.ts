/** Finds the stored examples that are most like an input. */
import { evenOffsets, type SparseRows, type State } from '../../base/rows.js';
import { damaged, prefixed, under } from '../../base/state.js';
import { copyInSteps, eachInSteps, type Steps } from '../../base/steps.js';
import { spacedRows } from '../../retrieval/calibration/sample.js';
import type { TopK } from '../../retrieval/retrieval.js';
import { FrozenLayer } from '../../serving/frozen-layer.js';
import { bestOf } from '../../serving/ranking.js';
import type { Context } from './evidence.js';
import {
  denseRows,
  ResidentRows,
  rowCount,
  savedSortedRows,
  savedValues,
  sortRows,
  transposeRows,
} from './rows.js';

export const FEWEST_NEIGHBOURS = 30;
/** For each neighbour, the entries of the inverted index that one input may read. */
const POSTINGS_READ = 200;
/** For each neighbour, the best examples by those entries, whose cosine is then computed in full. */
const RESCORED = 1.6;
/** Values are ordered only to within one part in this many. */
const LEVELS = 64;
/** Dense examples with more values than this in all are searched by hashing. */
const MOST_SCANNED = 1 << 21;
const CALIBRATION = { rows: 256, agreement: 0.9 };

/** How many examples vote. A long shortlist needs more, or most of its labels would get no vote. */
export function neighboursFor({ schema }: Context): number {
  return Math.max(FEWEST_NEIGHBOURS, schema.settings.shortlist);
}

export interface ExampleSearch {
  /** `neighboursFor` a row, best first, padded with id −1. A score is at most 1, for a copy. */
  nearest(queries: SparseRows): TopK;
  exportState(): State;
  dispose(): void;
}

/** Reorders each list so that its largest values come first, by a counting sort. */
function putLargestFirst({ offsets, ids, values }: SparseRows): Steps {
  const levelOf = (value: number): number =>
    LEVELS - Math.min(LEVELS, Math.floor(LEVELS * Math.abs(value)));
  const next = new Int32Array(LEVELS + 2);
  return eachInSteps(offsets.length - 1, (list) => {
    const start = offsets[list];
    if (offsets[list + 1] - start <= FEWEST_NEIGHBOURS) return;
    const oldIds = ids.slice(start, offsets[list + 1]);
    const oldValues = values.slice(start, offsets[list + 1]);
    next.fill(0);
    for (let i = 0; i < oldIds.length; i++) next[levelOf(oldValues[i]) + 1]++;
    for (let level = 0; level < LEVELS; level++) next[level + 1] += next[level];
    for (let i = 0; i < oldIds.length; i++) {
      const place = start + next[levelOf(oldValues[i])]++;
      ids[place] = oldIds[i];
      values[place] = oldValues[i];
    }
  });
}

function halfSquare({ offsets, values }: SparseRows, row: number): number {
  let sum = 0;
  for (let p = offsets[row]; p < offsets[row + 1]; p++) sum += values[p] ** 2;
  return sum / 2;
}

/**
 * By distance d, as 1 − d² / 2, which for rows of unit length is their cosine. An input reads only
 * the weightiest entries of an inverted index.
 */
function* searchSparse(context: Context, rows: SparseRows): Steps<ExampleSearch> {
  const { width, runtime } = context;
  const neighbours = neighboursFor(context);
  const rescored = Math.round(RESCORED * neighbours);
  const lists = yield* transposeRows(rows, width);
  yield* putLargestFirst(lists);
  const halves = new Float32Array(rowCount(rows));
  yield* eachInSteps(halves.length, (row) => (halves[row] = halfSquare(rows, row)));
  const examples = new ResidentRows(rows, width, runtime);
  const postings = new ResidentRows(lists, rowCount(rows), runtime);
  return {
    nearest(x) {
      const count = rowCount(x);
      const { kernels, workspace } = postings;
      const found = new Int32Array(count * rescored);
      kernels.searchPostings({
        x,
        postings: postings.rows,
        budget: POSTINGS_READ * neighbours,
        count: rescored,
        workspace,
        width: postings.width,
        out: found,
      });
      const cosines = new Float32Array(found.length);
      const pairs = { offsets: evenOffsets(count, rescored), ids: found };
      examples.dots(x, pairs, cosines);
      for (let row = 0; row < count; row++) {
        const rest = 1 - halfSquare(x, row);
        for (let i = row * rescored; i < (row + 1) * rescored; i++) {
          if (found[i] >= 0) cosines[i] += rest - halves[found[i]];
        }
      }
      return bestOf(kernels, { ...pairs, values: cosines }, neighbours);
    },
    exportState: () => ({ ...examples.rows }),
    dispose() {
      examples.dispose();
      postings.dispose();
    },
  };
}

/** A layer whose neurons are the examples. With a bias of −|w|² / 2, the nearest scores highest. */
function* layerOf({ width, runtime, schema }: Context, rows: SparseRows): Steps<FrozenLayer> {
  const { values } = rows;
  const shape = { units: values.length / width, inputs: width, seed: schema.settings.seed };
  const layer = FrozenLayer.floats(shape, runtime, values.length > MOST_SCANNED && undefined);
  const { weights, bias } = layer.neurons;
  yield* copyInSteps(values, weights);
  yield* eachInSteps(layer.units, (unit) => (bias[unit] = -halfSquare(rows, unit)));
  return layer;
}

/** By distance d, as 1 / (1 + d² / 2), which for close rows of unit length is about their cosine. */
function searchDense(layer: FrozenLayer, neighbours: number): ExampleSearch {
  return {
    nearest(x) {
      const rows = rowCount(x);
      const best = layer.topK({ rows, values: x.values }, neighbours);
      for (let row = 0; row < rows; row++) {
        const half = halfSquare(x, row);
        for (let i = row * neighbours; i < (row + 1) * neighbours; i++) {
          best.scores[i] = 1 / (1 + Math.max(0, half - best.scores[i]));
        }
      }
      return best;
    },
    exportState: () => ({
      values: layer.neurons.weights,
      ...prefixed('layer.', layer.exportState()),
    }),
    dispose: () => layer.dispose(),
  };
}

/** The state of a search over these examples. */
export function* storeExamples(context: Context, rows: SparseRows): Steps<State> {
  const { width, dense } = context;
  if (!dense) return { ...(yield* sortRows(rows, width)) };
  const layer = yield* layerOf(context, rows);
  try {
    const sample = spacedRows({ rows: layer.units, values: rows.values }, CALIBRATION.rows);
    const k = Math.min(neighboursFor(context), layer.units);
    yield* layer.calibrate(sample, { agreement: CALIBRATION.agreement, k });
    return { values: rows.values, ...prefixed('layer.', layer.exportState()) };
  } finally {
    layer.dispose();
  }
}

/** The `count` examples of a state, checked. */
export function storedExamples({ width, dense }: Context, state: State, count: number): SparseRows {
  const rows = dense
    ? denseRows(savedValues(state, 'values', count * width), width)
    : savedSortedRows(state, width);
  if (rowCount(rows) !== count || count === 0) throw damaged('offsets');
  return rows;
}

export function* openSearch(context: Context, state: State, count: number): Steps<ExampleSearch> {
  const rows = storedExamples(context, state, count);
  yield 0;
  if (!context.dense) return yield* searchSparse(context, rows);
  const layer = yield* layerOf(context, rows);
  try {
    yield* layer.importState(under('layer.', state));
  } catch (error) {
    layer.dispose();
    throw error;
  }
  return searchDense(layer, neighboursFor(context));
}
