/**
 * Queries on classic tables. Each goes on until the S-curve says that what it looks for has been
 * found with the asked probability, and scans when no tables can promise that.
 */
import type { Steps } from '../../base/steps.js';
import type { Ladder, Need } from './ladder.js';
import { Nearest, type RowFilter } from '../nearest.js';
import type { StoredPoint, Points } from '../points/points.js';
import type { RadiusTables } from './radius-tables.js';
import { scan } from '../scan.js';

export interface TableQuery {
  recall: number;
  /** Whether `recall` must be met even where the user fixed K and L. */
  strict: boolean;
  probes: number;
  need: Need;
  filter?: RowFilter;
}

/** The set for the k nearest covers this share of the queries; the others end in a scan. */
const COVERED = 0.9;
/** A bucket is measured this many rows at a time, so that a query can stop inside a huge one. */
const PIECE = 256;

const typical = (radii: number[]): number | undefined =>
  radii[Math.floor(COVERED * (radii.length - 1))];

export class TableSearch {
  constructor(
    private readonly points: Points,
    private readonly ladder: Ladder,
  ) {}

  /** The set for the k nearest of a typical query. */
  private tablesForNearest(k: number, { recall, need }: TableQuery): RadiusTables | undefined {
    const radius = recall === 1 ? undefined : typical(this.ladder.kthDistances(k));
    return radius === undefined ? undefined : this.ladder.tablesFor(radius, recall, need);
  }

  /** Builds that set. */
  *prepareForNearest(k: number, recall: number): Steps {
    const radius = recall === 1 ? undefined : typical(yield* this.ladder.measureKthDistances(k));
    if (radius !== undefined) yield* this.ladder.prepare(radius, recall);
  }

  /** A set that can answer for a radius, around one query or around any. */
  tablesForRadius(
    query: StoredPoint | undefined,
    radius: number,
    { recall, strict, need }: TableQuery,
  ): RadiusTables | undefined {
    const reach = this.points.reach(query, radius);
    const set = this.ladder.tablesFor(reach, recall, need);
    return set && (!strict || set.recallAt(reach) >= recall) ? set : undefined;
  }

  /** The k nearest, or nothing if the tables cannot vouch for them. */
  nearest(query: StoredPoint, k: number, settings: TableQuery): Nearest | undefined {
    const { points, ladder } = this;
    const { recall, strict, need } = settings;
    // Tables for the index's own threshold settle a query that has near-duplicates.
    const own =
      ladder.ownRadius === undefined ? undefined : ladder.tablesFor(ladder.ownRadius, recall, need);
    const attempt = (set: RadiusTables) => {
      const found = new Nearest(k);
      const isSettled = (tablesOpened: number) => {
        if (!found.full) return false;
        if (found.hasCopies && points.metric !== 'innerProduct') return true;
        const reach = points.reach(query, found.bound);
        return strict && tablesOpened > 0 && set.recallAt(reach, tablesOpened) >= recall;
      };
      return this.gather(set, query, found, settings, isSettled) || (!strict && found.full)
        ? found
        : undefined;
    };
    const early = own && attempt(own);
    if (early) return early;
    const set = this.tablesForNearest(k, settings);
    return set && set !== own ? attempt(set) : undefined;
  }

  within(query: StoredPoint, radius: number, settings: TableQuery): Nearest {
    const set = this.tablesForRadius(query, radius, settings);
    if (!set)
      return scan(this.points, [query], { k: Infinity, radius, filter: settings.filter })[0];
    const found = new Nearest(Infinity, radius);
    this.gather(set, query, found, settings, () => false);
    return found;
  }

  /** The first point met within `accepted`, which is at least `radius`. */
  near(query: StoredPoint, radius: number, accepted: number, settings: TableQuery): Nearest {
    const { filter } = settings;
    const set = this.tablesForRadius(query, radius, settings);
    if (!set) return scan(this.points, [query], { k: 1, radius: accepted, filter })[0];
    const found = new Nearest(1, accepted);
    this.gather(set, query, found, settings, () => found.full);
    return found;
  }

  /**
   * Climbs through radii, and stops when the best so far is within `factor` times the radius that
   * is cleared. That answer is wrong only if the first set to cover the true nearest missed it.
   */
  approximateNearest(query: StoredPoint, factor: number, settings: TableQuery): Nearest {
    const found = new Nearest(1);
    const usual = settings.recall === 1 ? undefined : typical(this.ladder.kthDistances(1));
    const radii =
      usual === undefined ? [] : [1 / 4, 1 / 2, 1, 2].map((step) => step * (usual / factor));
    let cleared = 0;
    const isSettled = () => found.bound <= factor * cleared;
    for (const radius of radii) {
      const set = this.tablesForRadius(query, radius, settings);
      if (!set) break;
      this.gather(set, query, found, settings, isSettled);
      cleared = radius;
      if (isSettled()) return found;
    }
    return scan(this.points, [query], { k: 1, filter: settings.filter })[0];
  }

  /** Offers candidates to `found` until `isSettled`, and says whether that came about. */
  private gather(
    set: RadiusTables,
    query: StoredPoint,
    found: Nearest,
    { probes, filter }: TableQuery,
    isSettled: (tablesOpened: number) => boolean,
  ): boolean {
    return set.open(query, probes, (bucket, tablesOpened) => {
      for (let first = 0; first < bucket.length; first += PIECE) {
        if (first > 0 && isSettled(tablesOpened - 1)) return true;
        const piece = bucket.subarray(first, first + PIECE);
        const rows = filter ? piece.filter(filter) : piece;
        found.offerAll(rows, this.points.distances([query], rows));
      }
      return isSettled(tablesOpened);
    });
  }
}
