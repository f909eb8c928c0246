import { Field, type Kernels } from '../../kernels/index.js';
import type { Neurons } from '../retrieval.js';
import { roundCentres } from './buckets.js';
import { chunks, groupBy, means, sampleOf } from './groups.js';
import { type Fitting, KMeans, nearest } from './k-means.js';
import { RankedTable, type RankedTableOptions } from './ranked-table.js';
import { bucketSize } from './small-buckets.js';

/** A bucket is split when it has grown to this many times the usual size. */
const OVERGROWN = 2;
const SPLIT_ROUNDS = 4;
const SPLIT_SAMPLE = 256;

/** A ranked table whose rows come and go. It splits the buckets that overgrow, and is never refitted. */
export class GrowingTable extends RankedTable {
  constructor(
    kernels: Kernels,
    options: RankedTableOptions,
    /** Rows that stay out of the table. */
    private readonly leftOut: ReadonlySet<number>,
  ) {
    super(kernels, options);
  }

  /** Takes out the `stale` rows, and puts the `fresh` ones in their nearest buckets. */
  update(neurons: Neurons, stale: Iterable<number>, fresh: Int32Array): void {
    const { slots, buckets } = this;
    const touched = new Set<number>();
    for (const id of stale) touched.add(slots.remove(id));
    touched.delete(-1);
    for (const bucket of touched) buckets.measure(bucket, slots);
    const ids = fresh.filter((id) => this.holds(id));
    this.withFitting(neurons, (fitting) => {
      for (const part of chunks(ids, this.space.bits)) {
        for (const bucket of this.insert(fitting, part)) this.split(fitting, bucket);
      }
    });
  }

  protected override holds(id: number): boolean {
    return !this.leftOut.has(id);
  }

  /** Returns the buckets that this made overgrow. */
  private insert(fitting: Fitting, ids: Int32Array): number[] {
    const { slots, buckets } = this;
    const mapped = fitting.map(ids);
    const centres = buckets.centres.subarray(0, buckets.count * this.space.bits);
    const offsets = buckets.field(Field.Length).map((length) => -(length ** 2) / 2);
    const chosen = nearest(fitting, mapped, centres, offsets);
    ids.forEach((id, i) => slots.add(id, chosen[i]));
    this.sign(fitting.neurons, ids, mapped);

    const limit = OVERGROWN * bucketSize(fitting.neurons.count);
    const sizes = buckets.field(Field.Size);
    // Copies of one point cannot be split, so a large bucket is tried again only once it has doubled.
    const doublings = (size: number): number => Math.floor(Math.log2(Math.max(0.5, size / limit)));
    return [...new Set(chosen)].filter((bucket) => {
      const before = sizes[bucket];
      buckets.measure(bucket, slots);
      return doublings(sizes[bucket]) > doublings(before);
    });
  }

  /** Replaces a bucket's centre with two or more, and finds each of its rows the nearest of all. */
  private split(fitting: Fitting, bucket: number): void {
    const { kernels, slots, buckets } = this;
    const { bits } = this.space;
    const ids = slots.empty(bucket);
    buckets.measure(bucket, slots);
    const sample = sampleOf(ids, SPLIT_SAMPLE, fitting.random);
    const wanted = Math.round(ids.length / bucketSize(fitting.neurons.count));
    const parts = Math.min(sample.length, SPLIT_SAMPLE / 16, wanted);
    const mapped = fitting.map(sample);
    const groups = groupBy(new KMeans(fitting, bits, 0).fit(mapped, parts, SPLIT_ROUNDS), parts);
    const centres = means(kernels, mapped, bits, groups);
    let place = bucket;
    for (let part = 0; part < parts; part++) {
      if (groups.offsets[part] === groups.offsets[part + 1]) continue;
      if (place === buckets.count) slots.addBucket();
      buckets.place(place, roundCentres(centres.subarray(part * bits, (part + 1) * bits), bits));
      place = buckets.count;
    }
    for (const part of chunks(ids, bits)) this.insert(fitting, part);
  }
}
