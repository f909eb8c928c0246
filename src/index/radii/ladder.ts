import { checkInteger, checkList, checkObject } from '../../base/check.js';
import type { SavedArray } from '../../base/container.js';
import { finish, type Steps } from '../../base/steps.js';
import { resolveFamily } from '../../hash/catalog.js';
import type { Kernels } from '../../kernels/index.js';
import { checkSeed } from '../../vectors/input.js';
import { type LshIndexOptions, TABLE_OPTIONS, toRadius } from '../index-options.js';
import type { Points } from '../points/points.js';
import { SCAN_SHARE } from '../scan.js';
import { Demand, type Request } from './demand.js';
import { DistanceSample } from './distance-sample.js';
import { type RadiusShape, RadiusTables } from './radius-tables.js';
import { loadKthRadii, loadSet, type SavedLadder, saveSets } from './saved-ladder.js';
import { hashingCost, type PlanRequest, planTables } from './table-plan.js';

/** Fewer points than this are scanned, unless the user asked for tables. */
const MIN_POINTS = 256;
/** The set that was used least recently makes way for one more than this. */
const MAX_SETS = 6;
/** Radii are rounded up to this many steps a doubling, so that similar queries share a set. */
const STEPS = 8;
/** A set suits radii down to this share of its own; below, a new one is much quicker. */
const REUSE = 0.6;
/** Planning costs about as much as a few scans, so a new radius gets this many first. */
const QUERIES_BEFORE_PLANNING = 8;
/** Roughly the nanoseconds that one query spends on the set that is being built. */
const SLICE = 4e6;
/** The tuning is out of date once the points have grown or shrunk by about this factor. */
const RETUNE = 4;

/**
 * How much a caller needs tables of its own.
 * - 'now': it is about to ask many queries.
 * - 'soon': it is paying in advance, and will see to it that the building goes on.
 * - 'usual': it asks what the index was made for, which is its own radius or the k nearest.
 * - 'occasional': it may never ask for this radius again.
 */
export type Need = 'now' | 'soon' | 'usual' | 'occasional';

/**
 * The classic tables of an index. K and L suit one radius only, so each radius gets a set of tables
 * of its own. With K and L both given there is a single set.
 *
 * The first query of the usual kind builds its set, unless the points have changed since an earlier
 * query. Other sets are built once the queries for them have lost as much work, by scanning or by
 * using wider tables, as building takes; a usual query with no tables at all does not wait for that.
 * They are built a slice with each query, so that none of them pauses.
 */
export class Ladder {
  sets: RadiusTables[] = [];
  /** Whether the user set both K and L. */
  readonly fixed: boolean;
  /** Whether the user asked for tables, which are then used even where a scan would be quicker. */
  private readonly demanded: boolean;
  private readonly seed: number;
  private readonly demand = new Demand();
  private sample: DistanceSample;
  /** The set that is being built, and the outdated one that it will replace. */
  private building?: { set: RadiusTables; replaces?: RadiusTables };
  /** The number of points at the last tuning, or 0 until tables are first thought of. */
  private tunedOn = 0;
  private changed = 0;
  /** Whether the points have changed since tables were first thought of, as a server's do. */
  private live = false;
  /** Counts the requests for tables. */
  private clock = 0;
  /** Each of them gives up the set that is being built. */
  private retunings = 0;

  constructor(
    private readonly points: Points,
    private readonly options: LshIndexOptions,
    private readonly kernels: Kernels,
  ) {
    this.fixed = options.hashesPerTable !== undefined && options.tables !== undefined;
    this.demanded =
      options.method === 'tables' || TABLE_OPTIONS.some((name) => options[name] !== undefined);
    this.seed = checkSeed(options.seed);
    this.sample = new DistanceSample(points, this.seed);
  }

  get bytes(): number {
    return this.sets.reduce((sum, set) => sum + set.bytes, this.building?.set.bytes ?? 0);
  }

  /** The index's own radius in the family's metric, if it has one. */
  get ownRadius(): number | undefined {
    const radius = toRadius(this.options.metric, this.options);
    return radius === undefined ? undefined : this.points.reach(undefined, radius);
  }

  touch(row: number): void {
    this.changed++;
    this.live ||= this.tunedOn > 0;
    for (const set of this.sets) set.changes.touch(row);
    this.building?.set.changes.touch(row);
  }

  /** Does the work that changes to the points have caused, so that it is not left to a search. */
  keepUp(): void {
    const { tunedOn } = this;
    if (tunedOn === 0) return;
    if (this.changed > (RETUNE - 1) * tunedOn || RETUNE * this.points.count < tunedOn)
      this.retune();
    this.building?.set.reserve();
    try {
      for (const set of this.sets) set.keepUp();
    } catch {
      // The points are stored, so the change has succeeded. The rows stay pending, and the next
      // search reports what is wrong with the family or the memory.
    }
  }

  /** Tables that reach a recall at a radius (a fixed set may not), or none if a scan is better. */
  tablesFor(radius: number, recall: number, need: Need): RadiusTables | undefined {
    if (recall === 1 || !this.isUseful()) return undefined;
    this.clock++;
    this.advance(need === 'now' ? Infinity : SLICE);
    const set = this.fixed
      ? this.fixedSet(radius, recall, need)
      : this.tunedSet(radius, recall, need);
    if (set) set.lastUsed = this.clock;
    return set;
  }

  /** Builds the set that `tablesFor` would now build. Queries and changes may come between the steps. */
  *prepare(radius: number, recall: number): Steps {
    let retunings;
    do {
      yield* this.finishBuilding();
      retunings = this.retunings;
      this.tablesFor(radius, recall, 'soon')?.sync();
      yield* this.finishBuilding();
    } while (retunings !== this.retunings);
  }

  /** How far a sample of the points lie from their k-th neighbours, in rising order. */
  kthDistances(k: number): number[] {
    return finish(this.measureKthDistances(k));
  }

  *measureKthDistances(k: number): Steps<number[]> {
    return this.isUseful() ? yield* this.sample.kthDistances(k) : [];
  }

  export(arrays: Record<string, SavedArray>): SavedLadder {
    return {
      tunedOn: this.tunedOn,
      changed: this.changed,
      kthRadii: [...this.sample.kthRadii],
      rungs: saveSets(this.sets, this.options, arrays),
    };
  }

  *import(saved: SavedLadder, arrays: Record<string, SavedArray>): Steps {
    const { points, options } = this;
    checkObject('ladder', saved);
    const sets = checkList('the list of tables', saved.rungs, this.fixed ? 1 : MAX_SETS);
    // Version 1 could save tables with a count of 0.
    this.tunedOn = checkInteger('tunedOn', saved.tunedOn, 0) || Math.min(1, sets.length);
    this.changed = checkInteger('changed', saved.changed, 0, Number.MAX_SAFE_INTEGER);
    this.sample = new DistanceSample(points, this.seed, loadKthRadii(saved.kthRadii));
    for (const [place, each] of sets.entries()) {
      const { plan, keys } = loadSet(each, place, options, points.count, arrays);
      const set = this.createSet(plan);
      while (!set.build(SLICE, keys)) yield 0;
      set.outdated = each.outdated === true;
      this.sets.push(set);
    }
    this.live = this.sets.some((set) => set.outdated);
  }

  private get hasEnoughPoints(): boolean {
    return this.points.count >= (this.demanded ? 1 : MIN_POINTS);
  }

  /** Whether tables can be of use. From the first time that they can, changes count towards a retuning. */
  private isUseful(): boolean {
    if (!this.hasEnoughPoints) return false;
    if (this.tunedOn === 0) {
      this.tunedOn = this.points.count;
      this.changed = 0;
    }
    return true;
  }

  /** The sets keep their guarantee however the points change, so they serve until replaced. */
  private retune(): void {
    const { family, metric } = this.options;
    // A fixed set is tuned too if its width was taken from the data.
    const scaled = typeof family !== 'object' && (metric === 'euclidean' || metric === 'manhattan');
    const tuned = !this.fixed || (scaled && !this.ownRadius);
    this.retunings++;
    this.demand.clear();
    this.building = undefined;
    this.changed = 0;
    if (!this.hasEnoughPoints) {
      this.sets = [];
      this.sample = new DistanceSample(this.points, this.seed);
      this.tunedOn = 0;
      this.live = false;
      return;
    }
    this.tunedOn = this.points.count;
    this.sample.refresh();
    if (!tuned) return;
    this.sets = this.sets.filter((set) => set.lastUsed > 0 || !set.outdated);
    for (const set of this.sets) {
      set.outdated = true;
      set.lastUsed = 0;
    }
  }

  private fixedSet(radius: number, recall: number, need: Need): RadiusTables | undefined {
    const old: RadiusTables | undefined = this.sets[0];
    if (this.building || (old && !old.outdated)) return old;
    const request = this.planRequest(
      (this.ownRadius ?? radius) || this.sample.smallestRadius,
      recall,
    );
    if (!request) return old;
    this.startBuilding(planTables(request)!, old, need === 'now' || (!old && need !== 'soon'));
    return this.sets[0];
  }

  private tunedSet(radius: number, recall: number, need: Need): RadiusTables | undefined {
    const rounded = this.roundUp(radius);
    const able = this.sets.filter((set) => set.recallAt(radius) >= recall);
    able.sort((a, b) => a.plan.radius - b.plan.radius);
    const suited = able.find((set) => !set.outdated && set.plan.radius * REUSE <= rounded);
    if (suited) return suited;

    const standIn: RadiusTables | undefined = able[0];
    const request = this.demand.note(rounded, recall, this.clock);
    const expected = (need === 'usual' || this.demanded) && this.sets.length < MAX_SETS;
    const atOnce = need === 'now' || need === 'soon' || (expected && !this.live && !this.building);
    if (
      request.plan === undefined &&
      (atOnce || expected || request.queries > QUERIES_BEFORE_PLANNING)
    ) {
      this.plan(request, rounded, recall, standIn);
    }
    const isDue = request.queries >= request.breakEven || (expected && !standIn);
    if (!request.plan || !(atOnce || (isDue && !this.building))) return standIn;

    const replaces = standIn?.outdated ? standIn : undefined;
    // Where more radii are in use than there is room for, replacing one by another gains nothing.
    const isFull = !replaces && this.sets.length === MAX_SETS;
    const wouldChurn = isFull && this.leastUsed.lastUsed > request.since;
    request.since = this.clock;
    request.queries = 0;
    if (wouldChurn && !atOnce) return standIn;
    const set = this.startBuilding(request.plan, replaces, atOnce && need !== 'soon');
    return this.sets.includes(set) ? set : standIn;
  }

  /** Chooses the tables for a request, and works out after how many queries they are worth it. */
  private plan(request: Request, radius: number, recall: number, standIn?: RadiusTables): void {
    const wanted = this.planRequest(radius, recall);
    const plan = wanted && planTables(wanted);
    request.plan = plan && (this.demanded || plan.work < 1) ? plan : null;
    if (!wanted || !request.plan) return;
    // Work is counted in scans.
    const workNow = standIn ? planTables({ ...wanted, ...standIn.plan })!.work : 1;
    const building =
      hashingCost(request.plan, wanted.distanceCost) / (wanted.distanceCost * SCAN_SHARE);
    request.breakEven = building / Math.max(0, workNow - request.plan.work);
  }

  private planRequest(radius: number, recall: number): PlanRequest | undefined {
    const { points, options } = this;
    if (radius > 1e30) return undefined;
    return {
      family: resolveFamily(options.family, points.metric, points.dimension, radius),
      radius,
      recall,
      hashesPerTable: options.hashesPerTable,
      tables: options.tables,
      points: points.count,
      spread: this.fixed ? [] : this.sample.spread,
      distanceCost: points.distanceCost,
    };
  }

  private roundUp(radius: number): number {
    const least = Math.max(radius, this.sample.smallestRadius);
    if (least === this.ownRadius) return least;
    if (this.points.metric === 'hamming') return Math.ceil(least);
    return Math.max(least, 2 ** (Math.ceil(STEPS * Math.log2(least)) / STEPS));
  }

  private get leastUsed(): RadiusTables {
    return this.sets.reduce((a, b) => (b.lastUsed < a.lastUsed ? b : a));
  }

  private createSet(plan: RadiusShape): RadiusTables {
    return new RadiusTables(this.points, plan, this.seed, this.kernels);
  }

  private startBuilding(plan: RadiusShape, replaces: RadiusTables | undefined, atOnce: boolean) {
    const set = this.createSet(plan);
    if (atOnce) {
      set.sync();
      this.install(set, replaces);
    } else {
      this.building = { set, replaces };
      this.advance(SLICE);
    }
    return set;
  }

  private *finishBuilding(): Steps {
    for (; this.building; yield 0) this.advance(SLICE);
  }

  /** Spends about so many nanoseconds on the set that is being built. */
  private advance(time: number): void {
    const { building } = this;
    if (!building) return;
    // A set whose building fails is given up, or it would fail every later query.
    this.building = undefined;
    if (building.set.build(time)) this.install(building.set, building.replaces);
    else this.building = building;
  }

  private install(set: RadiusTables, replaces?: RadiusTables): void {
    this.sets = this.sets.filter((each) => each !== replaces);
    if (this.sets.length === MAX_SETS) this.sets.splice(this.sets.indexOf(this.leastUsed), 1);
    set.lastUsed = this.clock;
    this.sets.push(set);
  }
}
