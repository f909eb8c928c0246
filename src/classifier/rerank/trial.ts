/** Tries evidence on validation rows: to tell what each kind earns, and to fit the mix. */
import type { Kernels } from '../../kernels/index.js';
import { fitConfidence } from '../confidence.js';
import { Scorer } from '../metrics.js';
import type { Network } from '../network.js';
import type { Ranked } from '../ranked.js';
import type { EncodedExamples } from '../schema.js';
import { weigh } from '../weighting.js';
import type { Context } from './evidence.js';
import { fitMix } from './mix.js';
import {
  crossEntropy,
  fitLogistic,
  fitSoftmax,
  logitsOf,
  partOf,
  type Prior,
  type Table,
} from './regression.js';
import { rowCount, rowOf, span } from './rows.js';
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

/** The shares of the network's margin that are tried, and the rows that it takes to tell them apart. */
const CARES = [0.125, 0.5];
const FEWEST_FOR_CARE = 1000;
/** A quicker search must give this share of the rows the same best label, and lose no more of the nDCG. */
const LEAST_SAME = 0.99;
const MOST_LOST = 0.003;

const priorOf = (witnesses: Witness[]): Prior => ({
  weights: usualWeights(witnesses),
  strength: PRIOR_STRENGTH,
});

export class Trial {
  private readonly kernels: Kernels;
  private readonly first: FirstLook;

  /** The rows are in random order. `counts` are those of the labels without these rows. */
  constructor(
    private readonly context: Context,
    network: Network,
    private readonly rows: EncodedExamples,
    private readonly counts: Int32Array,
  ) {
    this.kernels = network.layer.kernels;
    const weighted = weigh(rows.features, context.schema.weighting);
    const { shortlist } = context.schema.settings;
    this.first = firstLook(network, weighted, rows.texts, { shortlist, exclude: rows.exclude });
  }

  /** The mean loss of a weighted sum of this evidence, on rows that it was not fitted on. */
  loss(space: Space, witnesses: Witness[]): number {
    return this.lossWith(this.tableOf(space, witnesses), witnesses, witnesses);
  }

  /** Leaves out the evidence that earns least, again and again, while that costs next to nothing. */
  async select(space: Space, all: Witness[], breathe: () => Promise<void>): Promise<Witness[]> {
    const table = this.tableOf(space, all);
    let kept = all;
    let loss = this.lossWith(table, all, kept);
    while (kept.length > 0) {
      const options = [];
      for (const left of kept) {
        const rest = kept.filter((witness) => witness !== left);
        const without = this.lossWith(table, all, rest);
        const credit =
          Math.abs(without - loss) < NO_CHANGE ? 0 : BENEFIT_OF_DOUBT / table.offsets.length;
        options.push({ rest, loss: without, gain: without - loss + credit });
        await breathe();
      }
      const best = options.reduce((a, b) => (b.gain < a.gain ? b : a));
      if (best.gain > LEAST_GAIN * Math.max(1, loss)) break;
      kept = best.rest;
      loss = best.loss;
    }
    return kept;
  }

  /** A second look with this evidence, unless it ranks these rows worse than the network does. */
  fit(space: Space, witnesses: Witness[]): CalibratedLook | undefined {
    const { kernels, first, rows, counts } = this;
    const { settings } = this.context.schema;
    const mix = fitMix(kernels, this.tableOf(space, witnesses), priorOf(witnesses), settings.seed);
    const look = new SecondLook({
      space,
      witnesses,
      mix,
      shareWeights: new Float32Array(),
      care: 1,
    });

    const verdict = look.judge(first, counts);
    const all = [...span(0, rowCount(rows.labels))];
    const shares = all.map((row) => {
      const [own, truth] = [rowOf(verdict.candidates, row), rowOf(rows.labels, row)];
      return truth.filter((label) => own.includes(label)).length / truth.length;
    });
    const inputs = all.map((row) => shareInputs(verdict, row));
    look.parts.shareWeights = fitLogistic(kernels, inputs, shares, {
      weights: USUAL_SHARE_WEIGHTS,
      strength: 1,
    });
    const ranked = look.rank(first, first.best.ids.length / all.length, verdict);
    if (this.ndcgOf(ranked.ids) < this.ndcgOf(first.best.ids)) return undefined;
    look.parts.care = this.leastCare(look, ranked);
    return { look, confidence: fitConfidence(kernels, this.context.schema, ranked, rows.labels) };
  }

  /**
   * Other evidence proposes most of the good labels that a quick search misses. This is the first of
   * `CARES` at which the answers stay much as they were `ranked` after a careful search.
   */
  private leastCare(look: SecondLook, ranked: Ranked): number {
    const { network, weighted, texts, exclude, shortlist } = this.first;
    const { depth } = ranked;
    const rows = rowCount(weighted);
    if (!network.layer.hashed || rows < FEWEST_FOR_CARE) return 1;
    const bar = (1 - MOST_LOST) * this.ndcgOf(ranked.ids);
    const holds = (care: number): boolean => {
      const first = firstLook(network, weighted, texts, { shortlist, care, exclude });
      const { ids } = look.rank(first, depth, look.judge(first, this.counts));
      const same = span(0, rows).filter((row) => ids[row * depth] === ranked.ids[row * depth]);
      return same.length >= LEAST_SAME * rows && this.ndcgOf(ids) >= bar;
    };
    return CARES.find(holds) ?? 1;
  }

  private ndcgOf(ranking: Int32Array): number {
    const scorer = new Scorer([5], this.counts, this.context.schema.examples);
    scorer.add(ranking, this.rows.labels);
    return scorer.result().ndcgAt5;
  }

  /** The candidates of the rows that have a right one. Excluded labels are left out. */
  private tableOf(space: Space, witnesses: Witness[]): Table {
    const { labels, exclude } = this.rows;
    const { candidates, values } = survey(this.first, space, witnesses, this.counts);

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

  /** Each half of the rows is scored by weights that were fitted on the other. */
  private lossWith(table: Table, all: Witness[], used: Witness[]): number {
    const owners = [
      ...NETWORK_WEIGHTS.map(() => undefined),
      ...all.flatMap((w) => w.kind.usualWeights.map(() => w)),
    ];
    const columns = owners.flatMap((owner, c) => (!owner || used.includes(owner) ? c : []));
    const rows = table.offsets.length - 1;
    if (rows < 2) return 0;
    const halves = [partOf(table, columns, 0, rows >> 1), partOf(table, columns, rows >> 1)];
    const losses = halves.map((half, i) => {
      const weights = fitSoftmax(this.kernels, halves[1 - i], priorOf(used));
      return crossEntropy(half, logitsOf(this.kernels, half, weights));
    });
    return (losses[0] + losses[1]) / rows;
  }
}
