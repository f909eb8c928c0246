import { Random } from '../../base/random.js';
import { finish, inGrowingParts, type Steps } from '../../base/steps.js';
import type { Points } from '../points/points.js';
import { roundUpK, sampleRows, scan } from '../scan.js';
import { sampleSpread, type Spread } from './table-plan.js';

export const SAMPLED_QUERIES = 32;

/** What a sample says of how far apart the points lie. Each part is measured when first needed. */
export class DistanceSample {
  private measuredSpread?: Spread;

  constructor(
    private readonly points: Points,
    private readonly seed: number,
    /** What `kthDistances` has measured, for each step of k. */
    readonly kthRadii = new Map<number, number[]>(),
  ) {}

  get spread(): Spread {
    return (this.measuredSpread ??= sampleSpread(this.points, this.seed));
  }

  /** Hashing gains nothing more below a small share of the usual distance, and a width cannot be 0. */
  get smallestRadius(): number {
    let share = 0;
    const median = this.spread.find((bin) => (share += bin.share) >= 0.5 && bin.distance > 0);
    return 1e-3 * (median?.distance ?? 1);
  }

  /** How far a sample of the points lie from their k-th neighbours, in rising order. */
  *kthDistances(k: number): Steps<number[]> {
    const { points } = this;
    const rounded = roundUpK(k);
    const known = this.kthRadii.get(rounded);
    if (known) return known;
    const rows = sampleRows(points.count, SAMPLED_QUERIES, new Random(this.seed, 'radii'));
    const radii: number[] = [];
    yield* inGrowingParts(rows.length, (start, end) => {
      // Points may have been removed since the last part.
      const left = rows.subarray(start, end).filter((row) => row < points.count);
      const queries = Array.from(left, (row) => points.at(row));
      const found = points.uncounted(() => scan(points, queries, { k: rounded + 1 }));
      found.forEach((each, i) =>
        radii.push(points.reach(queries[i], each.sort().distances.at(-1)!)),
      );
    });
    radii.sort((a, b) => a - b);
    if (radii.length > 0) this.kthRadii.set(rounded, radii);
    return radii;
  }

  /** Measures again, on the points as they are now, all that has been needed so far. */
  refresh(): void {
    if (this.measuredSpread) this.measuredSpread = sampleSpread(this.points, this.seed);
    const steps = [...this.kthRadii.keys()];
    this.kthRadii.clear();
    for (const k of steps) finish(this.kthDistances(k));
  }
}
