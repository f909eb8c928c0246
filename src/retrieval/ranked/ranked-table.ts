import { checkInteger } from '../../base/check.js';
import { Random } from '../../base/random.js';
import type { State } from '../../base/rows.js';
import { damaged, savedInts } from '../../base/state.js';
import { between, inGrowingParts, type Steps } from '../../base/steps.js';
import { Fact, FACTS, Field, type Kernels, Metric, NO_INTS, Scratch } from '../../kernels/index.js';
import { FAMILIAR_ANSWERS, type Question, Report, REPORTS } from '../../kernels/index.js';
import type { TableArrays } from '../../kernels/index.js';
import { sliceBatch } from '../../vectors/batch.js';
import { edgeOf } from '../calibration/stop.js';
import { type Drawn, type DrawRequest, type Effort, EXHAUSTIVE } from '../retrieval.js';
import type { Filter, Fit, Found, Inputs, Neurons, NoisyList } from '../retrieval.js';
import type { Retrieval, SearchRequest, Stop, Work } from '../retrieval.js';
import { Buckets, roundCentres, type RoundedCentres, savedCentres, scaleOf } from './buckets.js';
import { exportFamiliar, type Familiar, familiarFrom, savedFamiliar } from './familiarity.js';
import { chunks, compareEach, groupBy, meanNeurons } from './groups.js';
import type { Fitting, Partition } from './k-means.js';
import { MAX_WIDTH } from './rotation.js';
import { Slots } from './slots.js';
import { splitFinely } from './small-buckets.js';
import { Space, type SpaceOptions } from './space.js';
import { splitByTiers } from './tiers.js';

export interface RankedTableOptions extends SpaceOptions {
  /** Default 'learned'. */
  buckets?: 'learned' | 'simhash';
  /** Whether training scans every signature, so that weak neurons need as good buckets as strong ones. */
  scannedWhole?: boolean;
}

/** A narrower row is hardly longer than its code would be. */
const CODED_FROM = 48;
/** Room in a noisy list, over e^depth. It holds about a tenth as many. */
const NOISY_ROOM = 1000;

/**
 * The funnel: buckets opened in order of promise, then SimHash signatures, then 4-bit codes.
 *
 * In the table's space a neuron is its bucket's centre c plus an offset r, and its score for q is
 * prior + c · q + r · q. Only the last term is estimated, as (|r|² / |r|₁) sign(r) · q, the
 * unbiased estimator of RaBitQ (Gao and Long, 2024).
 */
export class RankedTable implements Retrieval {
  protected readonly space: Space;
  protected slots!: Slots;
  protected buckets!: Buckets;
  private readonly scratch: Scratch;
  private byBucket: Int32Array | undefined;
  private familiar: Familiar | undefined;

  constructor(
    protected readonly kernels: Kernels,
    protected readonly options: RankedTableOptions,
  ) {
    checkInteger('The width of hashed vectors', options.width, 1, MAX_WIDTH);
    this.space = new Space(kernels, options);
    this.scratch = new Scratch(kernels);
    const { bits } = this.space;
    this.install(roundCentres(new Float32Array(bits), bits), NO_INTS, false);
  }

  get bytes(): number {
    return this.space.bytes + this.buckets.bytes + this.slots.bytes;
  }

  /** Buckets are numbered from the weakest. */
  get ranking(): Int32Array {
    return (this.byBucket ??= this.slots.occupants());
  }

  *rebuild(neurons: Neurons, sample: Inputs, fit: Fit): Steps {
    const { kernels, space } = this;
    this.familiar = undefined;
    yield* between(0, 0, space.fit(neurons, sample, fit === 'training'));
    const { bucketOf, buckets } = yield* between(0, 0.9, this.partition(neurons, fit));
    const members = groupBy(bucketOf, buckets);
    const centres = new Float32Array(buckets * space.bits);
    const means = yield* between(0.9, 0.9, meanNeurons(kernels, neurons, members));
    space.mapNeurons(means, NO_INTS, centres);
    yield 0.9;
    const coded = fit !== 'training' && this.wantsCodes;
    this.install(roundCentres(centres, space.bits), bucketOf, coded);
    yield* between(0.9, 1, this.rehash(neurons, members.ids));
  }

  /** The neurons stay in their buckets: a stale bucket costs time, but biases no estimate. */
  *rehash(neurons: Neurons, ids: Int32Array): Steps {
    const { buckets, slots, scratch } = this;
    const { bits } = this.space;
    let done = 0;
    for (const part of chunks(ids, bits)) {
      this.sign(
        neurons,
        part,
        this.mapped(neurons, part, scratch.floats('mapped', part.length * bits)),
      );
      yield (done += part.length) / ids.length;
    }
    for (let bucket = 0; bucket < buckets.count; bucket++) buckets.measure(bucket, slots);
  }

  retrieve(x: Float32Array, rows: number, { scan, rescore }: Effort, out: Int32Array): void {
    const queries = this.space.mapInputs(x, rows);
    scan = Math.max(scan, rescore);
    this.kernels.probe({ table: this.arrays(), queries, rows, scan, count: rescore, out });
  }

  search(neurons: Neurons, x: Inputs, request: SearchRequest): Found {
    const { k, count = k, leastScore = -Infinity } = request;
    const asked = this.question(neurons, x, request);
    const scores = this.scratch.floats('best scores', x.rows * count);
    const ids = this.scratch.ints('best ids', x.rows * count);
    this.kernels.search({ asked, k, count, leastScore, bestScores: scores, bestIds: ids });
    return { ids, scores, work: workOf(asked) };
  }

  draw(neurons: Neurons, x: Inputs, request: DrawRequest): Drawn {
    const { scratch } = this;
    const { temperature, seeds, depth } = request;
    const asked = this.question(neurons, x, request);
    const room = depth > 0 ? Math.ceil(Math.min(neurons.count, NOISY_ROOM * Math.exp(depth))) : 1;
    const ids = scratch.ints('noisy ids', x.rows * room);
    const scores = scratch.floats('noisy scores', x.rows * room);
    const chances = scratch.floats('chances', x.rows * room);
    const sizes = scratch.ints('sizes', 2 * x.rows);
    this.kernels.draw({
      asked,
      temperature,
      seeds,
      depth,
      capacity: room,
      ids,
      scores,
      chances,
      sizes,
    });
    const lists = Array.from({ length: x.rows }, (_, row): NoisyList | undefined => {
      const [start, end] = [row * room, row * room + sizes[2 * row + 1]];
      if (start === end) return undefined;
      return {
        drawn: sizes[2 * row],
        ids: ids.subarray(start, end),
        scores: scores.subarray(start, end),
        chances: chances.subarray(start, end),
      };
    });
    return { lists, work: workOf(asked) };
  }

  *familiarize(neurons: Neurons, sample: Inputs, stop: Stop): Steps {
    const { buckets, slots } = this;
    const answers = new Float32Array(buckets.count);
    yield* inGrowingParts(sample.rows, (first, end) => {
      const request = { k: 1, count: FAMILIAR_ANSWERS, stop };
      const { ids } = this.search(neurons, sliceBatch(sample, first, end), request);
      for (const id of ids) if (id >= 0) answers[slots.bucketOf[id]]++;
    });
    this.familiar = familiarFrom(answers);
    buckets.field(Field.Familiarity).set(this.familiar.ofBuckets);
  }

  exportState(): State {
    const { bucketOf } = this.slots;
    return {
      ...this.space.exportState(),
      ...this.buckets.exportState(),
      ...exportFamiliar(this.familiar),
      bucketOf: bucketOf.slice(0, bucketOf.findLastIndex((bucket) => bucket >= 0) + 1),
    };
  }

  importState(neurons: Neurons, state: State): Steps {
    const adoptSpace = this.space.prepareImport(state);
    const centres = savedCentres(state, this.space.bits);
    const bucketOf = savedInts(state, 'bucketOf', undefined, -1, centres.scales.length - 1);
    if (bucketOf.length > neurons.count) throw damaged('bucketOf');
    for (let id = 0; id < neurons.count; id++) {
      if (bucketOf[id] >= 0 !== this.holds(id)) throw damaged('bucketOf');
    }
    const familiar = savedFamiliar(state, centres.scales.length);
    adoptSpace();
    this.familiar = familiar;
    this.install(centres, bucketOf.slice(), this.wantsCodes);
    return this.rehash(neurons, this.ranking);
  }

  dispose(): void {
    for (const part of [this.slots, this.buckets, this.space, this.scratch]) part.dispose();
  }

  protected get wantsCodes(): boolean {
    return this.options.width >= CODED_FROM;
  }

  /** Whether a neuron belongs in a bucket. */
  protected holds(id: number): boolean {
    return id >= 0;
  }

  protected withFitting<Result>(neurons: Neurons, work: (fitting: Fitting) => Result): Result {
    const fitting = this.startFitting(neurons);
    try {
      return work(fitting);
    } finally {
      fitting.scratch.dispose();
    }
  }

  /** Writes the signatures, codes, priors, scales and radii of neurons that have slots. */
  protected sign(neurons: Neurons, ids: Int32Array, mapped: Float32Array): void {
    const { scratch } = this;
    const { slotOf, bucketOf, signatures, priors, scales, radii } = this.slots;
    const { coded, codes, codeTerms } = this.slots;
    const rows = ids.length;
    const slots = scratch.ints('slots', rows);
    const buckets = scratch.ints('buckets', rows);
    for (let i = 0; i < rows; i++) {
      slots[i] = slotOf[ids[i]];
      buckets[i] = bucketOf[ids[i]];
    }
    const facts = scratch.floats('facts', FACTS * rows);
    const { centres } = this.buckets;
    const { bits } = this.space;
    const arrays = { rotated: mapped, centres, buckets, slots, signatures, codes, facts };
    this.kernels.sign({ bits, planes: 1, ...arrays });
    const atMean = this.options.geometry === 'innerProduct' && this.scoresAtMean(neurons, ids);
    for (let i = 0, at = 0; i < rows; i++, at += FACTS) {
      const slot = slots[i];
      const scale = (scales[slot] = scaleOf(facts, i));
      radii[slot] = Math.sqrt(facts[at + Fact.OffsetSquared]);
      priors[slot] = atMean
        ? atMean[i]
        : distancePrior(facts, at, scale * facts[at + Fact.CodeTimesCentre]);
      if (!coded) continue;
      codeTerms[2 * slot] = atMean
        ? atMean[i]
        : distancePrior(facts, at, facts[at + Fact.RoundedTimesCentre]);
      codeTerms[2 * slot + 1] = facts[at + Fact.Step];
    }
  }

  /** Fills `out` with these neurons in the table's space. */
  protected mapped(neurons: Neurons, ids: Int32Array, out: Float32Array): Float32Array {
    return this.space.mapNeurons(neurons.weights, ids, out);
  }

  /** bias + (w − origin) · mean input */
  protected scoresAtMean(neurons: Neurons, ids: Int32Array): Float32Array {
    const { kernels, scratch } = this;
    const { origin, inputMean } = this.space;
    const rows = ids.length;
    const scores = scratch.floats('priors', rows);
    compareEach({ kernels, scratch }, Metric.Dot, inputMean, neurons, ids, scores);
    const shared = origin.reduce((sum, value, i) => sum + value * inputMean[i], 0);
    for (let i = 0; i < rows; i++) scores[i] -= shared;
    return scores;
  }

  private question(
    neurons: Neurons,
    x: Inputs,
    request: Filter & { stop: Stop; k?: number },
  ): Question {
    const { space } = this;
    const { stop, k = 1 } = request;
    return {
      table: this.arrays(),
      euclidean: this.options.geometry === 'euclidean',
      width: neurons.width,
      weights: neurons.weights,
      bias: neurons.bias,
      origin: space.origin,
      levels: neurons.rounded?.levels,
      levelScales: neurons.rounded?.scales,
      rows: x.rows,
      queries: space.mapInputs(x.values, x.rows),
      x: x.values,
      allowed: request.allowed,
      excluded: request.exclude,
      // A spread that gained fields would get a new shape at each call, and slow every query by a tenth.
      stop: {
        margin: stop.margin,
        leaning: stop.leaning,
        caution: stop.caution,
        widening: stop.widening,
        leastFamiliarity: this.familiar?.least,
        edge: edgeOf(stop, k),
      },
      mostScored: stop === EXHAUSTIVE ? Infinity : 256 + neurons.count / 4,
      reports: this.scratch.floats('reports', REPORTS * x.rows),
    };
  }

  private *partition(neurons: Neurons, fit: Fit): Steps<Partition> {
    const { buckets: by = 'learned', geometry, scannedWhole } = this.options;
    const fitting = this.startFitting(neurons);
    try {
      if (by === 'simhash' || fit === 'training')
        return yield* splitByTiers(
          fitting,
          by,
          scannedWhole && fit === 'training' ? 'serving' : fit,
        );
      return yield* splitFinely(fitting, geometry, fit === 'thorough');
    } finally {
      fitting.scratch.dispose();
    }
  }

  private startFitting(neurons: Neurons): Fitting {
    const { kernels, space } = this;
    const scratch = new Scratch(kernels);
    const map = (ids: Int32Array): Float32Array =>
      this.mapped(neurons, ids, scratch.floats('mapped', ids.length * space.bits));
    const random = new Random(this.options.seed, 'buckets');
    return { kernels, scratch, neurons, space, random, map };
  }

  /** Replaces the buckets. Their neurons have slots, but no signatures yet. */
  private install(centres: RoundedCentres, bucketOf: Int32Array, coded: boolean): void {
    const { kernels } = this;
    const { bits } = this.space;
    const slots = new Slots(kernels, bits, coded, centres.scales.length, bucketOf);
    const buckets = new Buckets(kernels, { ...this.options, bits }, centres);
    this.slots?.dispose();
    this.buckets?.dispose();
    this.slots = slots;
    this.buckets = buckets;
    this.byBucket = undefined;
    if (this.familiar) buckets.field(Field.Familiarity).set(this.familiar.ofBuckets);
  }

  private arrays(): TableArrays {
    const { buckets, slots } = this;
    return {
      bits: this.space.bits,
      centres: buckets.levels,
      centreSignatures: buckets.signatures,
      buckets: buckets.fields,
      first: slots.first,
      next: slots.next,
      signatures: slots.signatures,
      priors: slots.priors,
      scales: slots.scales,
      ids: slots.ids,
      codes: slots.codes,
      codeTerms: slots.codeTerms,
    };
  }
}

/**
 * −|w − x|² / 2 is w · q − |w|² / 2 up to a constant. Queries that open a bucket lie near its
 * centre, so this prior makes the estimate exact at q = c, and it errs only with q − c.
 */
function distancePrior(facts: Float32Array, at: number, estimatedAtCentre: number): number {
  return facts[at + Fact.OffsetTimesCentre] - estimatedAtCentre - facts[at + Fact.RowSquared] / 2;
}

function workOf({ reports }: Question): Work {
  const work = { scan: 0, rescore: 0, unfamiliar: 0 };
  for (let at = 0; at < reports.length; at += REPORTS) {
    work.scan += reports[at + Report.Scanned];
    work.rescore += reports[at + Report.Rescored];
    work.unfamiliar += reports[at + Report.Unfamiliar];
  }
  return work;
}
