/** The careful way to choose buckets: k-means within k-means, down to a few dozen neurons each. */
import { concatenate } from '../../base/arrays.js';
import { between, type Steps } from '../../base/steps.js';
import { Metric, NO_FLOATS, NO_INTS, Product } from '../../kernels/index.js';
import { firstRows } from '../../vectors/matrix.js';
import { pickRows } from '../calibration/sample.js';
import { emptyTopK, type Geometry } from '../retrieval.js';
import { chunks, compareEach, groupBy, inPasses, means, membersOf, sampleOf } from './groups.js';
import { type Fitting, KMeans, type Partition } from './k-means.js';
import { strengths } from './tiers.js';

/** More buckets than this are made in two levels or more. */
const MOST_BRANCHES = 96;
const SAMPLES_PER_BRANCH = 48;
/**
 * An inner product grows with a neuron's norm, so a bucket's norms should be alike. Neurons are
 * compared by their direction, and by this times the logarithm of their norm.
 */
const NORM_WEIGHT = 2;
/** The rounds of k-means in each split, and then over all buckets, among so many rivals. */
const EFFORTS = {
  serving: { splits: 3, rounds: 1, rivals: 512 },
  thorough: { splits: 4, rounds: 2, rivals: 1024 },
};
/** A large layer gets fewer rivals, to keep to this. */
const MOST_MULTIPLICATIONS = 2e11;
/** Choosing again takes about as long as reading a neuron's weights this many times. */
const CHOICE_COST = 8;

/** The neurons in a bucket. Smaller buckets make a query scan less, but rank more centres. */
export function bucketSize(neurons: number): number {
  return Math.max(32, Math.sqrt(neurons) / 4.5);
}

/** Neurons that were split into buckets together. */
interface Family {
  ids: Int32Array;
  kMeans: KMeans;
  /** The number of its first bucket. */
  first: number;
}

class Splitter {
  readonly bucketOf: Int32Array;
  buckets = 0;
  private readonly families: Family[] = [];
  private readonly size: number;
  private readonly angular: number;
  private readonly width: number;
  private placed = 0;

  constructor(
    private readonly fitting: Fitting,
    geometry: Geometry,
    private readonly rounds: number,
  ) {
    const { neurons, space } = fitting;
    this.bucketOf = new Int32Array(neurons.count);
    this.size = bucketSize(neurons.count);
    this.angular = geometry === 'innerProduct' ? space.bits : 0;
    this.width = space.bits + (this.angular > 0 ? 1 : 0);
  }

  *split(rows: Int32Array): Steps {
    const { fitting, width } = this;
    const count = Math.max(1, Math.round(rows.length / this.size));
    const kMeans = new KMeans(fitting, width, this.angular);
    if (count <= MOST_BRANCHES) {
      const ids = sampleOf(rows, rows.length, fitting.random);
      const groupOf = yield* this.fit(kMeans, ids, count, this.rounds);
      for (let i = 0; i < ids.length; i++) this.bucketOf[ids[i]] = this.buckets + groupOf[i];
      this.families.push({ ids, kMeans, first: this.buckets });
      this.buckets += count;
      this.placed += ids.length;
      yield this.placed / this.bucketOf.length;
      return;
    }
    const branches = Math.min(MOST_BRANCHES, Math.ceil(count / 32));
    const sample = sampleOf(rows, SAMPLES_PER_BRANCH * Math.max(16, branches), fitting.random);
    yield* this.fit(kMeans, sample, branches, 2 * this.rounds);
    const branchOf = new Int32Array(rows.length);
    let done = 0;
    for (const part of chunks(rows, width)) {
      branchOf.set(kMeans.assign(this.features(part)), done);
      done += part.length;
      yield this.placed / this.bucketOf.length;
    }
    for (const places of membersOf(groupBy(branchOf, branches))) {
      const ids = places.map((place) => rows[place]);
      // Copies of one row cannot be told apart, so a branch that kept nearly all is halved.
      const cut = ids.length > 0.9 * rows.length ? ids.length >> 1 : 0;
      for (const half of [ids.subarray(0, cut), ids.subarray(cut)]) {
        if (half.length > 0) yield* this.split(half);
      }
    }
  }

  /**
   * Rounds of k-means over all the buckets, in which a neuron chooses among those near its family.
   * The first split sends many neurons down a branch that lacks their best bucket.
   */
  *reconsider(rounds: number, mostRivals: number): Steps {
    const { fitting, width, families, buckets } = this;
    const { kernels, neurons, scratch } = fitting;
    const all = new KMeans(fitting, width, this.angular);
    all.centres = concatenate(
      families.map(({ kMeans }) => kMeans.centres),
      Float32Array,
    );
    all.offsets = concatenate(
      families.map(({ kMeans }) => kMeans.offsets),
      Float32Array,
    );
    const affordable = Math.floor(MOST_MULTIPLICATIONS / (rounds * neurons.count * width));
    let done = 0;
    for (let round = 1; round <= rounds; round++) {
      const sums = scratch.floats('sums', buckets * width).fill(0);
      const sizes = new Int32Array(buckets);
      for (const family of families) {
        const { ids } = family;
        const rivals = this.rivalsOf(family, all, Math.min(buckets, mostRivals, affordable));
        const near = new KMeans(fitting, width, this.angular);
        near.centres = pickRows({ rows: buckets, values: all.centres }, rivals).values;
        near.offsets = Float32Array.from(rivals, (bucket) => all.offsets[bucket]);
        const choose = (start: number, end: number): void => {
          const part = ids.subarray(start, end);
          const features = this.features(part);
          const chosen = near.assign(features).map((place) => rivals[place]);
          chosen.forEach((bucket, i) => sizes[(this.bucketOf[part[i]] = bucket)]++);
          const groups = groupBy(chosen, buckets);
          const ones = new Float32Array(part.length).fill(1);
          kernels.weightedSums(features, width, groups.offsets, groups.ids, ones, sums);
        };
        const share = (done += ids.length) / (rounds * neurons.count);
        yield* between(
          share,
          share,
          inPasses(ids.length, CHOICE_COST * ids.length * width, choose),
        );
      }
      sizes.forEach((size, bucket) => {
        for (let i = bucket * width; i < (bucket + 1) * width; i++) sums[i] /= size;
        if (size > 0) all.place(bucket, sums);
      });
    }
  }

  /** The family's own buckets, and those nearest to them. */
  private rivalsOf({ first, kMeans }: Family, all: KMeans, count: number): Int32Array {
    const { width, buckets } = this;
    const { kernels } = this.fitting;
    const own = kMeans.offsets.length;
    const middle = means(kernels, kMeans.centres, width, groupBy(new Int32Array(own), 1));
    const scores = new Float32Array(buckets);
    kernels.matmul(middle, all.centres, scores, 1, buckets, width, Product.TransposeB);
    scores.fill(Infinity, first, first + own);
    const { ids, scores: kept } = emptyTopK(1, Math.max(own, count));
    kernels.keepBest(scores, 1, buckets, all.offsets, NO_INTS, 0, ids.length, kept, ids);
    return ids.map((bucket) => Math.max(0, bucket));
  }

  private *fit(kMeans: KMeans, ids: Int32Array, count: number, rounds: number): Steps<Int32Array> {
    const share = this.placed / this.bucketOf.length;
    const rows = this.fitting.scratch.floats('fitted rows', ids.length * this.width);
    let at = 0;
    for (const part of chunks(ids, this.width)) {
      rows.set(this.features(part), at);
      at += part.length * this.width;
      yield share;
    }
    return yield* between(share, share, kMeans.fitInSteps(rows, count, rounds));
  }

  /** What k-means compares: the rows themselves, or their directions and log norms. */
  private features(ids: Int32Array): Float32Array {
    const { kernels, scratch, space } = this.fitting;
    const { bits } = space;
    const { width } = this;
    const mapped = this.fitting.map(ids);
    if (this.angular === 0) return mapped;
    const squares = scratch.floats('squares', ids.length);
    const zeros = scratch.floats('zeros', bits);
    const rows = firstRows(ids.length);
    const vectors = { weights: mapped, bias: NO_FLOATS, width: bits };
    compareEach(this.fitting, Metric.SquaredEuclidean, zeros, vectors, rows, squares);
    const features = scratch.floats('features', ids.length * width).fill(0);
    const scales = scratch.floats('scales', ids.length);
    for (let row = 0; row < ids.length; row++) {
      scales[row] = 1 / Math.max(1e-18, Math.sqrt(squares[row]));
    }
    kernels.weightedSums(mapped, bits, scratch.evenOffsets(ids.length, 1), rows, scales, features);
    // The directions lie end to end, and now move apart to make room for the norms.
    for (let row = ids.length - 1; row >= 0; row--) {
      features.copyWithin(row * width, row * bits, (row + 1) * bits);
      features[row * width + bits] = -NORM_WEIGHT * Math.log(scales[row]);
    }
    return features;
  }
}

/** Buckets of about `bucketSize` neurons. For inner products they are numbered from the weakest. */
export function* splitFinely(
  fitting: Fitting,
  geometry: Geometry,
  thorough: boolean,
): Steps<Partition> {
  const { splits, rounds, rivals } = thorough ? EFFORTS.thorough : EFFORTS.serving;
  const splitter = new Splitter(fitting, geometry, splits);
  yield* between(0, 0.5, splitter.split(firstRows(fitting.neurons.count)));
  yield* between(0.5, 1, splitter.reconsider(rounds, rivals));

  const { bucketOf, buckets } = splitter;
  const members = groupBy(bucketOf, buckets);
  const used = firstRows(buckets).filter((b) => members.offsets[b + 1] > members.offsets[b]);
  if (geometry === 'innerProduct') {
    const ofNeurons = yield* between(1, 1, strengths(fitting));
    const strength = means(fitting.kernels, ofNeurons, 1, members);
    used.sort((a, b) => strength[a] - strength[b] || a - b);
  }
  const numbers = new Int32Array(buckets);
  used.forEach((bucket, number) => (numbers[bucket] = number));
  return { bucketOf: bucketOf.map((bucket) => numbers[bucket]), buckets: used.length };
}
