import { checkInteger } from '../../base/check.js';
import { Random } from '../../base/random.js';
import type { State } from '../../base/rows.js';
import { damaged, savedInts } from '../../base/state.js';
import { between, type Steps } from '../../base/steps.js';
import { Fact, FACTS, type Kernels, Metric, NO_INTS, Scratch } from '../../kernels/index.js';
import { Field, NO_FLOATS, Report, REPORTS, type TableArrays } from '../../kernels/index.js';
import {
  type Effort,
  EXHAUSTIVE,
  type Fit,
  type Found,
  type Inputs,
  type Neurons,
} from '../retrieval.js';
import type { Retrieval, SearchRequest, Stop } from '../retrieval.js';
import { Buckets, roundCentres, type RoundedCentres, savedCentres, scaleOf } from './buckets.js';
import {
  exportFamiliar,
  type Familiar,
  FAMILIAR_ANSWERS,
  familiarityOfBuckets,
} from './familiarity.js';
import { leastFamiliarity, savedFamiliar } from './familiarity.js';
import { chunks, compareEach, groupBy, means } from './groups.js';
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

/**
 * The first two stages of the funnel: buckets opened in order of promise, then SimHash signatures.
 *
 * In the table's space a neuron is its bucket's centre c plus an offset r, and its score for q is
 * prior + c · q + r · q. Only the last term is estimated, as (|r|² / |r|₁) sign(r) · q, the
 * unbiased estimator of RaBitQ (Gao and Long, 2024).
 */
export class RankedTable implements Retrieval {
  /** A second bit a dimension slows the scan, but leaves far fewer candidates to score exactly. */
  planes = 1;
  protected readonly space: Space;
  protected slots!: Slots;
  protected buckets!: Buckets;
  private readonly scratch: Scratch;
  private byBucket: Int32Array | undefined;
  private familiar: Familiar | undefined;
  /** Those of the last search. */
  private reports: Float32Array = NO_FLOATS;

  constructor(
    protected readonly kernels: Kernels,
    protected readonly options: RankedTableOptions,
  ) {
    checkInteger('The width of hashed vectors', options.width, 1, MAX_WIDTH);
    this.space = new Space(kernels, options);
    this.scratch = new Scratch(kernels);
    const { bits } = this.space;
    this.install(roundCentres(new Float32Array(bits), bits), NO_INTS);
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
    space.fit(neurons, sample, fit !== 'training');
    const { bucketOf, buckets } = yield* between(0, 0.9, this.partition(neurons, fit));
    const members = groupBy(bucketOf, buckets);
    const centres = new Float32Array(buckets * space.bits);
    space.mapNeurons(means(kernels, neurons.weights, neurons.width, members), NO_INTS, centres);
    this.install(roundCentres(centres, space.bits), bucketOf);
    this.rehash(neurons, members.ids);
  }

  /** The neurons stay in their buckets: a stale bucket costs time, but biases no estimate. */
  rehash(neurons: Neurons, ids: Int32Array): void {
    const { buckets, slots } = this;
    this.withFitting(neurons, ({ map }) => {
      for (const part of chunks(ids, this.space.bits)) this.sign(neurons, part, map(part));
    });
    for (let bucket = 0; bucket < buckets.count; bucket++) buckets.measure(bucket, slots);
  }

  recode(neurons: Neurons, planes: number): void {
    this.planes = planes;
    this.install(savedCentres(this.buckets.exportState(), this.space.bits), this.slots.bucketOf);
    this.rehash(neurons, this.ranking);
  }

  retrieve(x: Float32Array, rows: number, { scan, rescore }: Effort, out: Int32Array): void {
    const queries = this.space.mapInputs(x, rows);
    scan = Math.max(scan, rescore);
    this.kernels.probe({ table: this.arrays(), queries, rows, scan, count: rescore, out });
  }

  search(neurons: Neurons, { rows, values }: Inputs, request: SearchRequest): Found {
    const { scratch, space } = this;
    const { k, count = k, stop, leastScore = -Infinity, exclude } = request;
    const scores = scratch.floats('best scores', rows * count);
    const ids = scratch.ints('best ids', rows * count);
    const reports = (this.reports = scratch.floats('reports', REPORTS * rows));
    this.kernels.search({
      table: this.arrays(),
      euclidean: this.options.geometry === 'euclidean',
      width: space.origin.length,
      weights: neurons.weights,
      bias: neurons.bias,
      origin: space.origin,
      levels: neurons.rounded?.levels,
      levelScales: neurons.rounded?.scales,
      rows,
      queries: space.mapInputs(values, rows),
      x: values,
      excluded: exclude,
      k,
      count,
      margin: stop.margin,
      caution: stop.caution,
      leastScore,
      wideMargin: stop.wideMargin,
      leastFamiliarity: this.familiar?.least,
      mostScored: stop === EXHAUSTIVE ? Infinity : 256 + neurons.count / 4,
      leastScan: this.leastScan,
      bestScores: scores,
      bestIds: ids,
      reports,
    });
    const work = { scan: 0, rescore: 0 };
    for (let row = 0; row < rows; row++) {
      work.scan += reports[REPORTS * row + Report.Scanned];
      work.rescore += reports[REPORTS * row + Report.Rescored];
    }
    return { ids, scores, work };
  }

  familiarize(neurons: Neurons, sample: Inputs, stop: Stop): void {
    const { buckets, slots } = this;
    const leading = (query: Inputs): Int32Array =>
      this.search(neurons, query, { k: 1, count: FAMILIAR_ANSWERS, stop }).ids.map(
        (id) => slots.bucketOf[id] ?? -1,
      );
    const ofBuckets = familiarityOfBuckets(sample, buckets.count, leading);
    buckets.field(Field.Familiarity).set(ofBuckets);
    const least = leastFamiliarity(sample, (query) => {
      this.search(neurons, query, { k: 1, stop });
      return this.reports[Report.Familiarity];
    });
    this.familiar = { ofBuckets, least };
  }

  exportState(): State {
    const { bucketOf, planes } = this.slots;
    return {
      ...this.space.exportState(),
      ...this.buckets.exportState(),
      ...exportFamiliar(this.familiar),
      ...(planes > 1 && { planes: Int32Array.of(planes) }),
      bucketOf: bucketOf.slice(0, bucketOf.findLastIndex((bucket) => bucket >= 0) + 1),
    };
  }

  importState(neurons: Neurons, state: State): void {
    const adoptSpace = this.space.prepareImport(state);
    const centres = savedCentres(state, this.space.bits);
    const bucketOf = savedInts(state, 'bucketOf', undefined, -1, centres.scales.length - 1);
    if (bucketOf.length > neurons.count) throw damaged('bucketOf');
    for (let id = 0; id < neurons.count; id++) {
      if (bucketOf[id] >= 0 !== this.holds(id)) throw damaged('bucketOf');
    }
    const familiar = savedFamiliar(state, centres.scales.length);
    this.planes = 'planes' in state ? savedInts(state, 'planes', 1, 1, 2)[0] : 1;
    adoptSpace();
    this.familiar = familiar;
    this.install(centres, bucketOf.slice());
    this.rehash(neurons, this.ranking);
  }

  dispose(): void {
    for (const part of [this.slots, this.buckets, this.space, this.scratch]) part.dispose();
  }

  /** A query that scans fewer signatures than this gets a wider margin. */
  protected get leastScan(): number {
    return 0;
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

  /** Writes the signatures, priors, scales and radii of neurons that have slots. */
  protected sign(neurons: Neurons, ids: Int32Array, mapped: Float32Array): void {
    const { scratch } = this;
    const { slotOf, bucketOf, signatures, priors, scales, radii, planes } = this.slots;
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
    this.kernels.sign({
      rotated: mapped,
      bits,
      planes,
      centres,
      buckets,
      slots,
      signatures,
      facts,
    });
    const found =
      this.options.geometry === 'euclidean'
        ? distancePriors(facts)
        : this.scoresAtMean(neurons, ids);
    for (let i = 0; i < rows; i++) {
      priors[slots[i]] = found[i];
      scales[slots[i]] = scaleOf(facts, i);
      radii[slots[i]] = Math.sqrt(facts[FACTS * i + Fact.OffsetSquared]);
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

  private *partition(neurons: Neurons, fit: Fit): Steps<Partition> {
    const { buckets: by = 'learned', geometry, scannedWhole } = this.options;
    const fitting = this.startFitting(neurons);
    try {
      if (by === 'simhash' || fit === 'training')
        return splitByTiers(fitting, by, scannedWhole && fit === 'training' ? 'serving' : fit);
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
  private install(centres: RoundedCentres, bucketOf: Int32Array): void {
    const { kernels } = this;
    const { bits } = this.space;
    const slots = new Slots(kernels, bits, this.planes, centres.scales.length, bucketOf);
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
      planes: slots.planes,
      centres: buckets.levels,
      centreSignatures: buckets.signatures,
      buckets: buckets.fields,
      first: slots.first,
      next: slots.next,
      signatures: slots.signatures,
      priors: slots.priors,
      scales: slots.scales,
      ids: slots.ids,
    };
  }
}

/**
 * −|w − x|² / 2 is w · q − |w|² / 2 up to a constant. Queries that open a bucket lie near its
 * centre, so these priors make the estimate exact at q = c, and it errs only with q − c.
 */
function distancePriors(facts: Float32Array): Float32Array {
  const priors = new Float32Array(facts.length / FACTS);
  for (let row = 0, at = 0; row < priors.length; row++, at += FACTS) {
    const estimated = scaleOf(facts, row) * facts[at + Fact.CodeTimesCentre];
    priors[row] = facts[at + Fact.OffsetTimesCentre] - estimated - facts[at + Fact.RowSquared] / 2;
  }
  return priors;
}
