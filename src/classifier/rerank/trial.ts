/** Tries evidence on validation rows: to tell what each kind earns, and to fit the mix. */
import type { IdRows } from '../../base/rows.js';
import type { Steps } from '../../base/steps.js';
import type { Kernels } from '../../kernels/index.js';
import { fitConfidence } from '../confidence.js';
import { Scorer } from '../metrics.js';
import type { Network } from '../network.js';
import { joinRanked } from '../ranked.js';
import { type EncodedExamples, takeEncoded } from '../schema.js';
import { weigh } from '../weighting.js';
import type { Context } from './evidence.js';
import { fitMix } from './mix.js';
import {
  crossEntropy,
  fitLogistic,
  fitSoftmax,
  logitsOf,
  joinTables,
  partOf,
  type Prior,
  type Table,
} from './regression.js';
import {
  inBatches,
  mapInSteps,
  rowCount,
  rowOf,
  rowsPerStep,
  SEARCHED_ROWS,
  span,
} from './rows.js';
import {
  type CalibratedLook,
  SecondLook,
  shareInputs,
  USUAL_SHARE_WEIGHTS,
} from './second-look.js';
import type { Space } from './space.js';
import {
  type FirstLook,
  firstLook,
  NETWORK_WEIGHTS,
  type Survey,
  survey,
  usualWeights,
  type Witness,
} from './survey.js';

const PRIOR_STRENGTH = 4;
/** Evidence must lower the loss by this share of it, and by this much a row. */
const LEAST_GAIN = 0.002;
/**
 * A few rows cannot show a small gain, and most evidence helps on most data. So evidence is credited
 * with this much of the summed loss, unless it changes the mean loss by less than `NO_CHANGE`.
 */
const BENEFIT_OF_DOUBT = 3;
const NO_CHANGE = 1e-4;

const priorOf = (witnesses: Witness[]): Prior => ({
  weights: usualWeights(witnesses),
  strength: PRIOR_STRENGTH,
});

/** Some of the validation rows, with what the network makes of them. */
interface Batch {
  first: FirstLook;
  labels: IdRows;
}

function batchesOf({ schema }: Context, network: Network, rows: EncodedExamples): Steps<Batch[]> {
  const { shortlist } = schema.settings;
  const size = rowsPerStep(rows.features, SEARCHED_ROWS);
  return inBatches(span(0, rowCount(rows.labels)), size, (chosen) => {
    const { features, texts, labels, exclude } = takeEncoded(rows, chosen);
    const weighted = weigh(features, schema.weighting);
    return { first: firstLook(network, weighted, texts, { shortlist, exclude }), labels };
  });
}

/** The candidates of the rows that have a right one. Excluded labels are left out. */
function tableOf({ candidates, values }: Survey, labels: IdRows, exclude?: IdRows): Table {
  const offsets = [0];
  const places: number[] = [];
  const targets: number[] = [];
  for (let row = 0; row < rowCount(labels); row++) {
    const truth = rowOf(labels, row);
    const banned = new Set(exclude && rowOf(exclude, row));
    const own = span(candidates.offsets[row], candidates.offsets[row + 1]).filter(
      (p) => !banned.has(candidates.ids[p]),
    );
    const right = own.filter((p) => truth.includes(candidates.ids[p]));
    if (right.length === 0) continue;
    for (const p of own) {
      places.push(p);
      targets.push(right.includes(p) ? 1 / right.length : 0);
    }
    offsets.push(places.length);
  }
  const count = candidates.ids.length;
  const kept = new Float32Array((values.length / count) * places.length);
  for (let from = 0, to = 0; from < values.length; from += count) {
    for (let i = 0; i < places.length; i++) kept[to++] = values[from + places[i]];
  }
  return { offsets: Int32Array.from(offsets), values: kept, targets: Float32Array.from(targets) };
}

export class Trial {
  private readonly kernels: Kernels;

  private constructor(
    private readonly context: Context,
    private readonly network: Network,
    private readonly rows: EncodedExamples,
    private readonly counts: Int32Array,
    private readonly batches: Batch[],
  ) {
    this.kernels = network.layer.kernels;
  }

  /** The rows are in random order. `counts` are those of the labels without these rows. */
  static *of(
    context: Context,
    network: Network,
    rows: EncodedExamples,
    counts: Int32Array,
  ): Steps<Trial> {
    return new Trial(context, network, rows, counts, yield* batchesOf(context, network, rows));
  }

  /** The mean loss of a weighted sum of this evidence, on rows that it was not fitted on. */
  *loss(space: Space, witnesses: Witness[]): Steps<number> {
    return yield* this.lossWith(yield* this.table(space, witnesses), witnesses, witnesses);
  }

  /** Leaves out the evidence that earns least, again and again, while that costs next to nothing. */
  *select(space: Space, all: Witness[]): Steps<Witness[]> {
    const table = yield* this.table(space, all);
    let kept = all;
    let loss = yield* this.lossWith(table, all, kept);
    while (kept.length > 0) {
      const options = [];
      for (const left of kept) {
        const rest = kept.filter((witness) => witness !== left);
        const without = yield* this.lossWith(table, all, rest);
        const credit =
          Math.abs(without - loss) < NO_CHANGE ? 0 : BENEFIT_OF_DOUBT / table.offsets.length;
        options.push({ rest, loss: without, gain: without - loss + credit });
      }
      const best = options.reduce((a, b) => (b.gain < a.gain ? b : a));
      if (best.gain > LEAST_GAIN * Math.max(1, loss)) break;
      kept = best.rest;
      loss = best.loss;
    }
    return kept;
  }

  /** A second look with this evidence, unless it ranks these rows worse than the network does. */
  *fit(space: Space, witnesses: Witness[]): Steps<CalibratedLook | undefined> {
    const { kernels, batches, rows, counts } = this;
    const { schema } = this.context;
    const table = yield* this.table(space, witnesses);
    const mix = yield* fitMix(kernels, table, priorOf(witnesses), schema.settings.seed);
    const look = new SecondLook({
      space,
      witnesses,
      mix,
      shareWeights: new Float32Array(),
    });

    const inputs: number[][] = [];
    const shares: number[] = [];
    const verdicts = yield* mapInSteps(batches, ({ first, labels }) => {
      const verdict = look.judge(first, counts);
      for (let row = 0; row < rowCount(labels); row++) {
        const [own, truth] = [rowOf(verdict.candidates, row), rowOf(labels, row)];
        shares.push(truth.filter((label) => own.includes(label)).length / truth.length);
        inputs.push(shareInputs(verdict, row));
      }
      return verdict;
    });
    look.parts.shareWeights = yield* fitLogistic(kernels, inputs, shares, {
      weights: USUAL_SHARE_WEIGHTS,
      strength: 1,
    });
    const depth = Math.min(schema.settings.shortlist, schema.labels.size);
    const ranked = yield* mapInSteps(batches, ({ first }, i) =>
      look.rank(first, depth, verdicts[i]),
    );
    const ndcg = yield* this.ndcgOf(ranked);
    if (ndcg < (yield* this.ndcgOf(batches.map(({ first }) => first.best)))) return undefined;
    const all = joinRanked(ranked);
    return { look, confidence: yield* fitConfidence(kernels, schema, all, rows.labels) };
  }

  /** Of a ranking for each batch. */
  private *ndcgOf(rankings: { ids: Int32Array }[]): Steps<number> {
    const scorer = new Scorer([5], this.counts, this.context.schema.examples);
    yield* mapInSteps(this.batches, ({ labels }, i) => scorer.add(rankings[i].ids, labels));
    return scorer.result().ndcgAt5;
  }

  private *table(space: Space, witnesses: Witness[]): Steps<Table> {
    const parts = yield* mapInSteps(this.batches, ({ first, labels }) =>
      tableOf(survey(first, space, witnesses, this.counts), labels, first.exclude),
    );
    return yield* joinTables(parts, usualWeights(witnesses).length);
  }

  /** Each half of the rows is scored by weights that were fitted on the other. */
  private *lossWith(table: Table, all: Witness[], used: Witness[]): Steps<number> {
    const owners = [
      ...NETWORK_WEIGHTS.map(() => undefined),
      ...all.flatMap((w) => w.kind.usualWeights.map(() => w)),
    ];
    const columns = owners.flatMap((owner, c) => (!owner || used.includes(owner) ? c : []));
    const rows = table.offsets.length - 1;
    if (rows < 2) return 0;
    const halves = [partOf(table, columns, 0, rows >> 1), partOf(table, columns, rows >> 1)];
    let loss = 0;
    for (const [i, half] of halves.entries()) {
      yield 0;
      const weights = yield* fitSoftmax(this.kernels, halves[1 - i], priorOf(used));
      loss += crossEntropy(half, logitsOf(this.kernels, half, weights));
    }
    return loss / rows;
  }
}
