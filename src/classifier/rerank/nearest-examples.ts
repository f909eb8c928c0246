/** The training examples that are most like the input vote for their labels. */
import type { IdRows, SparseRows, State } from '../../base/rows.js';
import { prefixed, under } from '../../base/state.js';
import { eachInSteps, type Steps } from '../../base/steps.js';
import { RowsBuilder, takeRows } from '../../data/rows-builder.js';
import type { TopK } from '../../retrieval/retrieval.js';
import type { Context, Evidence, EvidenceKind, Lessons, Opinion } from './evidence.js';
import {
  FEWEST_NEIGHBOURS,
  neighboursFor,
  openSearch,
  storedExamples,
  storeExamples,
} from './example-search.js';
import { inBatches, joinRows, rowCount, rowsPerStep, savedIdRows } from './rows.js';

/** The labels with the most votes, which join the candidates. */
const PROPOSED = 16;

/** A 53-bit hash of a row's entries, whatever their order. */
function hashOf({ offsets, ids, values }: SparseRows, row: number): number {
  let [high, low] = [0, 0];
  for (let p = offsets[row]; p < offsets[row + 1]; p++) {
    let mixed = Math.imul(ids[p] + 1, 0x9e3779b1) ^ Math.round(values[p] * 2 ** 20);
    mixed = Math.imul(mixed ^ (mixed >>> 15), 0x85ebca6b);
    high = (high + (mixed ^ (mixed >>> 13))) | 0;
    low = (low + Math.imul(mixed ^ (mixed >>> 16), 0xc2b2ae35)) | 0;
  }
  return (high >>> 11) * 2 ** 32 + (low >>> 0);
}

/** A new example replaces any earlier one with the same input, so a label can be corrected. */
function* learn(context: Context, lessons: Lessons, earlier?: State): Steps<State> {
  let { features, labels } = lessons;
  if (earlier) {
    const oldLabels = savedIdRows(under('labels.', earlier), context.schema.labels.size);
    const old = storedExamples(context, under('rows.', earlier), rowCount(oldLabels));
    const taught = new Set<number>();
    yield* eachInSteps(rowCount(features), (row) => taught.add(hashOf(lessons.features, row)));
    const kept: number[] = [];
    yield* eachInSteps(rowCount(old), (row) => taught.has(hashOf(old, row)) || kept.push(row));
    const parts = yield* inBatches(Int32Array.from(kept), rowsPerStep(old), (rows) =>
      takeRows(old, rows),
    );
    features = yield* joinRows([...parts, features]);
    labels = yield* joinRows([takeRows(oldLabels, kept), labels]);
  }
  return {
    ...prefixed('rows.', yield* storeExamples(context, features)),
    ...prefixed('labels.', { ...labels }),
  };
}

const square = (x: number): number => x * x;
/** Several times faster than `x ** 4`. */
const fourthPower = (x: number): number => x * x * x * x;

/** Counts the votes of one input's neighbours at a time. */
class Ballot {
  /** The labels that have a vote. The three lists below run beside it. */
  readonly labels: number[] = [];
  /** The label's share of the votes, where a neighbour has a power of its similarity. */
  readonly shares: number[] = [];
  /** The same, where a vote falls with the neighbour's rank. It holds up when all are as similar. */
  readonly rankShares: number[] = [];
  /** The similarity of the nearest example with the label. */
  readonly closest: number[] = [];
  /** For each label, one more than its place in the lists, or 0. */
  readonly places: Int32Array;
  private counted?: { neighbours: TopK; row: number };

  constructor(
    private readonly labelsOf: IdRows,
    labelCount: number,
    readonly voters: number,
  ) {
    this.places = new Int32Array(labelCount);
  }

  count(neighbours: TopK, row: number): void {
    if (this.counted?.neighbours === neighbours && this.counted.row === row) return;
    this.counted = { neighbours, row };
    const { ids, scores } = neighbours;
    const { labels, shares, rankShares, closest, places, labelsOf, voters } = this;
    for (const label of labels) places[label] = 0;
    labels.length = shares.length = rankShares.length = closest.length = 0;
    // Many voters are asked in order to hear the far ones, which a fourth power would silence.
    const voteOf = voters > FEWEST_NEIGHBOURS ? square : fourthPower;
    let total = 1e-9;
    for (let rank = 0; rank < voters; rank++)
      total += voteOf(Math.max(0, scores[row * voters + rank]));
    for (let rank = 0; rank < voters; rank++) {
      const example = ids[row * voters + rank];
      const similarity = scores[row * voters + rank];
      if (example < 0 || !(similarity > 0)) continue;
      const share = voteOf(similarity) / total;
      for (let p = labelsOf.offsets[example]; p < labelsOf.offsets[example + 1]; p++) {
        const label = labelsOf.ids[p];
        if (places[label] === 0) {
          places[label] = labels.push(label);
          shares.push(0);
          rankShares.push(0);
          closest.push(similarity);
        }
        shares[places[label] - 1] += share;
        rankShares[places[label] - 1] += 2 / ((rank + 2) * (rank + 3));
      }
    }
  }

  /** Adds the labels with the most votes to the current row of `proposals`. */
  propose(proposals: RowsBuilder): void {
    const { labels, shares } = this;
    const bar =
      labels.length > PROPOSED
        ? Float64Array.from(shares)
            .sort()
            .at(-PROPOSED - 1)!
        : 0;
    let left = PROPOSED;
    for (let i = 0; i < labels.length; i++) {
      if (shares[i] <= bar) continue;
      proposals.push(labels[i]);
      left--;
    }
    for (let i = 0; i < labels.length && left > 0; i++) {
      if (shares[i] !== bar) continue;
      proposals.push(labels[i]);
      left--;
    }
  }
}

function opinionOf(neighbours: TopK, ballot: Ballot): Opinion {
  const rows = neighbours.ids.length / ballot.voters;
  const proposals = new RowsBuilder();
  for (let row = 0; row < rows; row++) {
    ballot.count(neighbours, row);
    ballot.propose(proposals);
    proposals.endRow();
  }
  return {
    proposals: proposals.finish(),
    describe({ offsets, ids }, out) {
      const count = ids.length;
      for (let row = 0; row < rows; row++) {
        ballot.count(neighbours, row);
        for (let p = offsets[row]; p < offsets[row + 1]; p++) {
          const place = ballot.places[ids[p]] - 1;
          if (place < 0) continue;
          out[p] = Math.sqrt(ballot.shares[place]);
          out[count + p] = Math.log1p(100 * ballot.shares[place]) / 4;
          out[2 * count + p] = Math.sqrt(ballot.rankShares[place]);
          out[3 * count + p] = ballot.closest[place];
          out[4 * count + p] = fourthPower(ballot.closest[place]);
          out[5 * count + p] = 1;
        }
      }
    },
  };
}

function* open(context: Context, state: State): Steps<Evidence> {
  const labelCount = context.schema.labels.size;
  const labels = savedIdRows(under('labels.', state), labelCount);
  yield 0;
  const search = yield* openSearch(context, under('rows.', state), rowCount(labels));
  const ballot = new Ballot(labels, labelCount, neighboursFor(context));
  return {
    size: rowCount(labels),
    consult: ({ features }) => opinionOf(search.nearest(features), ballot),
    exportState: () => ({
      ...prefixed('rows.', search.exportState()),
      ...prefixed('labels.', { ...labels }),
    }),
    dispose: () => search.dispose(),
  };
}

export const nearestExamples: EvidenceKind = {
  name: 'nearestExamples',
  // Three measures of the votes, two of the closest example, and whether there is any vote.
  usualWeights: [-0.41, 0.63, 1.11, 0.02, -0.65, 0.43],
  learn,
  open,
};
