/**
 * A linear SVM for each label. Its negatives are only the examples that shortlisted the label, so it
 * learns what the network confuses, from exact words that an embedding blurs.
 */
import { padded } from '../../base/arrays.js';
import type { IdRows, SparseRows, State } from '../../base/rows.js';
import { damaged } from '../../base/state.js';
import { between, eachInSteps, type Steps } from '../../base/steps.js';
import { RowsBuilder } from '../../data/rows-builder.js';
import { SMALLEST_HASHED } from '../../serving/frozen-layer.js';
import type { Context, Evidence, EvidenceKind, Lessons } from './evidence.js';
import {
  ResidentRows,
  rowCount,
  savedSortedRows,
  savedValues,
  sortRows,
  transposeRows,
} from './rows.js';

/** The SVM's C is this over the root of a row's mean length, within bounds: long rows overfit more. */
const COST = { scale: 2.4, least: 0.25, most: 0.8 };
/** Every label's bias starts here, and this much of a feature's freedom lets it move. */
const START_BIAS = -1;
const BIAS_FREEDOM = 0.1;
/** Weights under this share of C are dropped. With many labels, more must go to keep the model small. */
const CUTOFF = { fewLabels: 0.08, manyLabels: 0.16 };
const PASSES = 7;
/** One call of the kernel takes labels until their examples have this many features in all. */
const FEATURES_A_CALL = 1 << 20;

interface Weights {
  rows: SparseRows;
  biases: Float32Array;
}

/** The saved weights, with empty rows for any labels that came later. */
function weightsOf({ schema, width }: Context, state?: State): Weights {
  const labels = schema.labels.size;
  const rows = state ? savedSortedRows(state, width) : new RowsBuilder().finish();
  if (rowCount(rows) > labels) throw damaged('offsets');
  const biases = state ? savedValues(state, 'biases', rowCount(rows)) : new Float32Array();
  return {
    rows: { ...rows, offsets: padded(rows.offsets, labels + 1, rows.ids.length) },
    biases: padded(biases, labels, START_BIAS),
  };
}

/** For each label, its examples as r and the others that shortlisted it as ~r. */
function* membersOf({ labels, shortlists }: Lessons, labelCount: number): Steps<IdRows> {
  const positives = yield* transposeRows(labels, labelCount);
  const shortlisted = yield* transposeRows(shortlists, labelCount);
  const offsets = new Int32Array(labelCount + 1);
  const ids = new Int32Array(positives.ids.length + shortlisted.ids.length);
  const lastLabel = new Int32Array(rowCount(labels)).fill(-1);
  let size = 0;
  yield* eachInSteps(labelCount, (label) => {
    for (let p = positives.offsets[label]; p < positives.offsets[label + 1]; p++) {
      ids[size++] = positives.ids[p];
      lastLabel[positives.ids[p]] = label;
    }
    for (let p = shortlisted.offsets[label]; p < shortlisted.offsets[label + 1]; p++) {
      if (lastLabel[shortlisted.ids[p]] !== label) ids[size++] = ~shortlisted.ids[p];
    }
    offsets[label + 1] = size;
  });
  return { offsets, ids };
}

/** The settings of `fitSvms`. */
function settingsFor(examples: SparseRows, labels: number) {
  const length = examples.ids.length / rowCount(examples);
  const cost = Math.max(COST.least, Math.min(COST.most, COST.scale / Math.sqrt(length)));
  const cutoff = cost * (labels < SMALLEST_HASHED ? CUTOFF.fewLabels : CUTOFF.manyLabels);
  return { cost, biasScale: BIAS_FREEDOM, cutoff, passes: PASSES };
}

/** Fits the labels from `first` on, as many as one call should take, and returns the next label. */
function fitSome(
  examples: ResidentRows,
  members: IdRows,
  start: Weights,
  first: number,
  fitted: RowsBuilder,
): number {
  const { rows: x, workspace, width } = examples;
  const earlier = start.rows;
  const room = [0];
  const counts: number[] = [];
  let end = first;
  for (let work = 0; end < rowCount(members) && work < FEATURES_A_CALL; end++) {
    let features = earlier.offsets[end + 1] - earlier.offsets[end];
    counts.push(features);
    for (let p = members.offsets[end]; p < members.offsets[end + 1]; p++) {
      const row = members.ids[p] < 0 ? ~members.ids[p] : members.ids[p];
      features += x.offsets[row + 1] - x.offsets[row];
    }
    room.push(room.at(-1)! + Math.min(width, features));
    work += features;
  }

  const ids = new Int32Array(room.at(-1)!);
  const values = new Float32Array(ids.length);
  counts.forEach((count, i) => {
    const from = earlier.offsets[first + i];
    if (count === 0) return;
    ids.set(earlier.ids.subarray(from, from + count), room[i]);
    values.set(earlier.values.subarray(from, from + count), room[i]);
  });
  const kept = Int32Array.from(counts);
  const firstMember = members.offsets[first];
  examples.kernels.fitSvms({
    x,
    members: {
      offsets: members.offsets.slice(first, end + 1).map((offset) => offset - firstMember),
      ids: members.ids.subarray(firstMember, members.offsets[end]),
    },
    ...settingsFor(x, start.biases.length),
    workspace,
    width,
    wOffsets: Int32Array.from(room),
    wIds: ids,
    wValues: values,
    counts: kept,
    biases: start.biases.subarray(first, end),
  });
  kept.forEach((count, i) => {
    for (let p = room[i]; p < room[i] + count; p++) fitted.push(ids[p], values[p]);
    fitted.endRow();
  });
  return end;
}

/** Earlier weights are what the new ones are drawn towards, so teaching more needs no old example. */
function* learn(context: Context, lessons: Lessons, earlier?: State): Steps<State> {
  const start = weightsOf(context, earlier);
  const members = yield* between(0, 0.1, membersOf(lessons, start.biases.length));
  const examples = new ResidentRows(lessons.features, context.width, context.runtime);
  const fitted = new RowsBuilder();
  try {
    for (let label = 0; label < start.biases.length;) {
      label = fitSome(examples, members, start, label, fitted);
      yield 0.1 + (0.8 * label) / start.biases.length;
    }
  } finally {
    examples.dispose();
  }
  const rows = yield* between(0.9, 1, sortRows(fitted.finish(), context.width));
  return { ...rows, biases: start.biases };
}

function* open(context: Context, state: State): Steps<Evidence> {
  const { rows, biases } = weightsOf(context, state);
  yield 1;
  const weights = new ResidentRows(rows, context.width, context.runtime);
  return {
    size: rows.ids.length,
    consult: ({ features }) => ({
      describe(candidates, out) {
        const count = candidates.ids.length;
        weights.dots(features, candidates, out);
        for (let p = 0; p < count; p++) {
          const bias = biases[candidates.ids[p]];
          const margin = out[p] + bias;
          out[p] = margin;
          out[count + p] = Math.max(0, margin);
          out[2 * count + p] = Math.min(0, margin + 1);
          out[3 * count + p] = bias - START_BIAS;
        }
      },
    }),
    exportState: () => ({ ...weights.rows, biases }),
    dispose: () => weights.dispose(),
  };
}

export const sparseWeights: EvidenceKind = {
  name: 'sparseWeights',
  // The margin, how far it is above 0, how far it is below −1, and the label's bias.
  usualWeights: [1.62, -1.26, -0.72, -0.24],
  learn,
  open,
};
