/** The ways to find an input's best neurons: all of them, a fixed effort, or the calibrated stop. */
import { evenOffsets, type IdRows, type SparseRows } from '../base/rows.js';
import type { Kernels } from '../kernels/index.js';
import type { Calibration } from '../retrieval/calibration/calibrate.js';
import { pickRows } from '../retrieval/calibration/sample.js';
import type { DrawRequest, Effort, Filter, Inputs, NoisyList } from '../retrieval/retrieval.js';
import type { Retrieval, Rows, SearchRequest, TopK, Work } from '../retrieval/retrieval.js';
import { sliceIdRows } from '../vectors/batch.js';
import type { FloatRows } from './float-rows.js';
import { bestOf, exactBest, joined, longestRow, without } from './ranking.js';
import { countOf, type Restriction } from './restriction.js';

/** A search for more than this share of the neurons takes longer than scoring them all. */
export const LONGEST_SEARCH = 1 / 16;
/** Neurons scored exactly for a softmax's total, and given as a row's outputs. */
const LISTED = 48;
/** Of a row's outputs, at least so many of the best are held to the agreement. */
export const SETTLED = 5;

export interface FindOptions extends Omit<Restriction, 'logitBias'> {
  /**
   * Stop looking once this many of the best are settled. The rest of the k are then other good
   * neurons, or padding. Default k.
   */
  settled?: number;
  /** Neurons that score under this may be left out. */
  leastScore?: number;
}

/** Lists hold logits, are equally long, and are padded with id −1. They last until the next call. */
export interface Finder {
  /** Each input's k best neurons. The result belongs to the caller. */
  best(x: Inputs, k: number, options: FindOptions): TopK;
  /**
   * A list that holds those, other good neurons, and the excluded ones that matter to a softmax.
   * There is none where scoring every neuron is as quick.
   */
  listed(x: Inputs, k: number, options: FindOptions): SparseRows | undefined;
  /** The neurons whose outputs are given: the best few, or those whose logit is above `least`. */
  active(x: Inputs, least?: number): SparseRows;
}

/** The work that searches have done. */
export interface Tally extends Work {
  rows: number;
}

/** What a finder works with. */
export interface Parts<R extends Rows = Rows> {
  kernels: Kernels;
  rows: R;
  table: Retrieval;
  tally: Tally;
}

export class ExactFinder implements Finder {
  constructor(private readonly parts: Parts) {}

  best(x: Inputs, k: number, options: FindOptions): TopK {
    return exactBest(this.parts, x, k, options);
  }

  listed(): undefined {}

  active(x: Inputs): SparseRows {
    const { rows } = this.parts;
    const { count } = rows.neurons;
    const ids = new Int32Array(x.rows * count).map((_, at) => at % count);
    return { offsets: evenOffsets(x.rows, count), ids, values: rows.scores(x) };
  }
}

/**
 * Makes an exact pass for each row of `lists` that has fewer than `least` neurons, and returns how
 * many it made.
 */
function complete(
  parts: Parts,
  x: Inputs,
  lists: TopK,
  least: number,
  filter: Filter = {},
): number {
  const { allowed, exclude } = filter;
  const length = lists.ids.length / x.rows;
  const short: number[] = [];
  for (let row = 0; row < x.rows; row++)
    if (lists.ids[row * length + least - 1] < 0) short.push(row);
  if (short.length === 0) return 0;
  const depth = length + longestRow(exclude);
  const { ids, scores } = exactBest(parts, pickRows(x, short), depth, { allowed });
  short.forEach((row, i) => {
    const [from, to] = [i * depth, (i + 1) * depth];
    const all = { ids: ids.subarray(from, to), scores: scores.subarray(from, to) };
    const own = without(all, exclude && sliceIdRows(exclude, row, row + 1), length);
    lists.ids.set(own.ids, row * length);
    lists.scores.set(own.scores, row * length);
  });
  return short.length;
}

/** A fixed effort, widened for a long list; none where scoring every neuron would be as quick. */
export function widened(effort: Effort, k: number, units: number): Effort | undefined {
  if (k <= SETTLED && k <= effort.rescore) return effort;
  const factor = Math.sqrt(Math.max(1, k / SETTLED));
  const scan = Math.min(units, Math.ceil(effort.scan * factor));
  const rescore = Math.ceil(Math.max(effort.rescore * factor, 3 * k));
  return rescore <= units / 4 ? { scan, rescore } : undefined;
}

/** Does the same work for every input. */
export class FixedFinder implements Finder {
  constructor(
    private readonly parts: Parts<FloatRows>,
    /** The effort for a list of this length. */
    private readonly effortFor: (length: number) => Effort | undefined,
  ) {}

  best(x: Inputs, k: number, options: FindOptions): TopK {
    const own = options.allowed ? undefined : this.listed(x, k, options);
    if (!own) return exactBest(this.parts, x, k, options);
    return without(
      bestOf(this.parts.kernels, own, k + longestRow(options.exclude)),
      options.exclude,
      k,
    );
  }

  listed(x: Inputs, k: number, { exclude }: FindOptions): SparseRows | undefined {
    const { rows, table, tally } = this.parts;
    const depth = k + longestRow(exclude);
    const effort = this.effortFor(depth);
    if (!effort) return undefined;
    const ids = rows.scratch.ints('candidates', x.rows * effort.rescore);
    table.retrieve(x.values, x.rows, effort, ids);
    const offsets = evenOffsets(x.rows, effort.rescore);
    const own = rows.ownLogits(x, { offsets, ids }, rows.scratch.floats('logits', ids.length));
    // Classic tables can come up short.
    complete(this.parts, x, { ids, scores: own.values }, Math.min(depth, effort.rescore));
    tally.rows += x.rows;
    tally.scan += x.rows * effort.scan;
    tally.rescore += x.rows * effort.rescore;
    return own;
  }

  active(x: Inputs): SparseRows {
    return this.listed(x, 1, {})!;
  }
}

/** Looks as far as each input needs. */
export class CalibratedFinder implements Finder {
  private readonly exact: ExactFinder;

  constructor(
    private readonly parts: Parts,
    private readonly calibration: Calibration,
    /** The length of a list that holds the k best. */
    private readonly lengthFor = (k: number): number => Math.max(LISTED, 2 * k),
  ) {
    this.exact = new ExactFinder(parts);
  }

  best(x: Inputs, k: number, options: FindOptions): TopK {
    const { allowed, exclude, settled = k, leastScore } = options;
    const longest = LONGEST_SEARCH * this.units;
    if (k > longest || (allowed && countOf(allowed) <= longest))
      return this.exact.best(x, k, options);
    const asked = { k: Math.min(k, settled), count: k, allowed, exclude, leastScore };
    const { ids, scores } = this.search(x, asked);
    return { ids: ids.slice(), scores: scores.slice() };
  }

  listed(x: Inputs, k: number, options: FindOptions): SparseRows | undefined {
    if (k > LONGEST_SEARCH * this.units) return undefined;
    const { exclude, settled = k } = options;
    const own = this.listOf(x, Math.min(k, settled), exclude);
    if (!exclude) return own;
    const logits = new Float32Array(exclude.ids.length);
    return joined(own, (this.parts.rows as FloatRows).ownLogits(x, exclude, logits));
  }

  active(x: Inputs, least?: number): SparseRows {
    const { tally } = this.parts;
    const { k } = this.calibration;
    if (least === undefined) return this.listOf(x, Math.min(this.units, Math.max(SETTLED, k)));
    // The lists grow until none is full.
    for (let count = 3 * k + LISTED; count <= this.units / 2; count *= 4) {
      const { ids, scores } = this.search(x, { k: count, leastScore: least });
      const offsets = evenOffsets(x.rows, count);
      const full = offsets.some((end) => scores[end - 1] > least);
      if (!full) return { offsets, ids, values: scores };
      tally.rows -= x.rows;
    }
    tally.rows += x.rows;
    tally.rescore += x.rows * this.units;
    return this.exact.active(x);
  }

  /** Searches with the stop, and makes an exact pass for each row that the table gives up on. */
  private search(x: Inputs, asked: Omit<SearchRequest, 'stop'>): TopK {
    const { rows, table } = this.parts;
    const { k, count, leastScore, allowed, exclude } = asked;
    const { stop } = this.calibration;
    const found = table.search(rows.neurons, x, { k, count, leastScore, allowed, exclude, stop });
    // With a least score, a short list is a whole answer.
    const exactPasses = complete(this.parts, x, found, leastScore === undefined ? k : 1, asked);
    this.count(x, found.work, exactPasses);
    return found;
  }

  /** The table must be one that can draw. */
  noisy(x: Inputs, asked: Omit<DrawRequest, 'stop'>): (NoisyList | undefined)[] {
    const { rows, table } = this.parts;
    const { lists, work } = table.draw!(rows.neurons, x, { stop: this.calibration.stop, ...asked });
    this.count(x, work);
    return lists;
  }

  private count(x: Inputs, work: Work, exactPasses = 0): void {
    const { tally } = this.parts;
    tally.rows += x.rows;
    tally.scan += work.scan;
    tally.rescore += work.rescore + exactPasses * this.units;
    tally.unfamiliar += work.unfamiliar;
  }

  private get units(): number {
    return this.parts.rows.neurons.count;
  }

  private listOf(x: Inputs, k: number, exclude?: IdRows): SparseRows {
    const count = Math.min(this.units, this.lengthFor(k));
    const { ids, scores } = this.search(x, { k, count, exclude });
    return { offsets: evenOffsets(x.rows, count), ids, values: scores };
  }
}
