import { checkInteger, checkNumber, checkPath } from '../base/check.js';
import type { Container, Opened } from '../base/container.js';
import { MismatchError } from '../base/errors.js';
import { openBytes, openFile } from '../base/open.js';
import { checkOptions } from '../base/options.js';
import { finish, type Steps, WorkQueue } from '../base/steps.js';
import { checkFamily, type FamilyName } from '../hash/catalog.js';
import type { HashFamily } from '../hash/family.js';
import type { TableShape } from '../hash/theory.js';
import type { EngineOptions } from '../kernels/index.js';
import type { Effort } from '../retrieval/retrieval.js';
import { checkBetween, checkSeed } from '../vectors/input.js';
import { checkHashing, DEFAULT_RECALL, ENGINE_OPTIONS } from './index-options.js';
import { POINT_OPTIONS, TABLE_OPTIONS, toRadius } from './index-options.js';
import type { AnyId, Id, LshIndexOptions, Nearness } from './index-options.js';
import type { Neighbour, SearchOptions } from './index-options.js';
import { Ladder, type Need } from './radii/ladder.js';
import type { Nearest } from './nearest.js';
import type { PairList } from './pairs.js';
import { inBatches, PointIndex } from './point-index.js';
import type { IndexStats, Query, SavedIndex } from './point-index.js';
import type { StoredPoint, Point, PointBatch } from './points/points.js';
import type { VectorPoints } from './points/vectors.js';
import { RankedSearch } from './ranked-search.js';
import { loadFamily, type SavedFamily, saveFamily } from './radii/saved-family.js';
import type { SavedLadder } from './radii/saved-ladder.js';
import { type TableQuery, TableSearch } from './radii/table-search.js';
import { type RecallMeasurement, RecallTally } from './recall.js';

export interface ApproximateOptions<Key = Id> extends Pick<SearchOptions<Key>, 'filter'> {
  /** c: how many times too far the answer may be. Default 2. */
  approximation?: number;
  /** δ: the chance that the guarantee fails. Default: 1 − the index's recall. */
  failure?: number;
}

export interface NearOptions<Key = Id> extends ApproximateOptions<Key> {
  /** R. Default: the index's own. */
  radius?: number;
}

/** A `radius` or `threshold` is that of the queries to come, in place of the index's own. */
export interface PrepareOptions extends Nearness {
  /** The k of the searches to come. Default 10, or none if there is a radius or threshold. */
  k?: number;
  /** In place of the index's own. */
  recall?: number;
  /** A hundred or more real queries, if they differ from the points. The index keeps up to 512. */
  queries?: PointBatch;
}

export interface LoadOptions extends EngineOptions {
  /** Needed again if the index was built with a family of your own. */
  family?: HashFamily;
}

export interface LshIndexStats extends IndexStats {
  method: 'ranked' | 'tables';
  /** The mean work of a query so far: signatures scanned, and points checked one by one. */
  meanWork: Effort;
  /** The share of those queries that were unlike the calibration's, and so took longer. */
  unfamiliarShare: number;
  /** How often the ranked table was built since the index was made or loaded. */
  rebuilds: number;
  /** The classic tables that exist now, each with its radius and its recall there. */
  ladder: (TableShape & { family: string; radius: number; recall: number })[];
}

interface SavedLshIndex extends SavedIndex {
  hashing?: Omit<LshIndexOptions, 'metric' | 'family'> & { family?: FamilyName };
  family?: SavedFamily;
  ladder?: SavedLadder;
}

const HASHING_OPTIONS = ['recall', 'method', ...TABLE_OPTIONS, 'seed'];

/**
 * Neighbour search by hashing. State the `recall` that you want, and the index works out the rest
 * from its own data. Tables are built by the first query that needs them, or by `prepare`.
 */
export class LshIndex<Key extends AnyId = Id> extends PointIndex<Key> {
  private readonly options: LshIndexOptions;
  private readonly method: 'ranked' | 'tables';
  private ranked?: RankedSearch;
  private ladder: Ladder;
  private readonly preparations = new WorkQueue();
  /** The family that was passed to `load`. */
  private givenFamily?: HashFamily;

  constructor(options: LshIndexOptions) {
    checkOptions('LshIndex', options, [...POINT_OPTIONS, ...HASHING_OPTIONS, ...ENGINE_OPTIONS]);
    super(options);
    this.method = checkHashing(options);
    this.options = { ...options };
    this.ladder = new Ladder(this.points, this.options, this.kernels);
    if (this.method === 'ranked') {
      const points = this.points as VectorPoints;
      this.ranked = new RankedSearch(points, this.kernels, checkSeed(options.seed));
    }
  }

  /** Opens a file that either kind of index saved. Node only. */
  static async load<Key extends AnyId = Id>(
    path: string,
    options: LoadOptions = {},
  ): Promise<LshIndex<Key>> {
    return openFile(checkPath(path), LshIndex.opener<Key>(options));
  }

  /** Opens what `toBytes` gave. */
  static fromBytes<Key extends AnyId = Id>(
    bytes: Uint8Array | ArrayBuffer,
    options: LoadOptions = {},
  ): LshIndex<Key> {
    return openBytes(bytes, LshIndex.opener<Key>(options));
  }

  private static opener<Key extends AnyId>(options: LoadOptions) {
    checkOptions('load', options, ['family', ...ENGINE_OPTIONS]);
    const { family, ...engine } = options;
    const create = ({ options: saved, hashing = {} }: SavedLshIndex) => {
      checkOptions('hashing', hashing, HASHING_OPTIONS);
      const index = new LshIndex<Key>({ ...saved, ...hashing, ...engine });
      index.givenFamily = family;
      return index;
    };
    return PointIndex.openerWith<Key, LshIndex<Key>>(options, create);
  }

  /** Builds and calibrates now what the first query would. Do this before saving. */
  prepare(options: PrepareOptions = {}): void {
    const steps = this.preparation('prepare', options);
    this.preparations.hurry();
    finish(steps);
  }

  /**
   * `prepare` in slices, between which the event loop runs. The index may be searched and changed
   * meanwhile. Until the new table is ready, searches use the old one, or scan.
   */
  async prepareAsync(options: PrepareOptions = {}): Promise<void> {
    await this.preparations.run(this.preparation('prepareAsync', options));
  }

  /**
   * Searches for the k nearest of each query both as `search` does and by an exact scan, and returns
   * the share of true neighbours found. A point as near as the k-th counts as a true neighbour.
   * `stats()` counts none of these searches.
   */
  measureRecall(queries: PointBatch, k = 10, options?: SearchOptions<Key>): RecallMeasurement {
    const settings = this.checkQuery('measureRecall', options);
    const checked = this.points.checkAll('queries', queries);
    checkInteger('The number of queries', checked.length, 1);
    const wanted = Math.min(checkInteger('k', k, 1, Number.MAX_SAFE_INTEGER), this.size);
    const tally = new RecallTally();
    if (wanted === 0) return tally.result();
    this.uncounted(() => {
      for (const batch of inBatches(checked)) {
        const truth = super.nearest(batch, wanted, settings);
        this.nearest(batch, wanted, settings).forEach((found, q) => tally.add(found, truth[q]));
      }
    });
    return tally.result();
  }

  /**
   * The (c, R) query. If a point lies within R, this returns one within c · R with probability at
   * least 1 − δ, and stops at the first that it meets. It never returns one that is further.
   */
  near(query: Point, options: NearOptions<Key> = {}): Neighbour<Key> | undefined {
    const { factor, asked } = this.checkApproximate('near', options, ['radius']);
    const radius = this.radiusOf('near', { radius: options.radius });
    const settings = this.tableQuery(asked, this.needAt(radius));
    const encoded = this.points.encode('query', query);
    const find = () => [this.tableSearch.near(encoded, radius, factor * radius, settings)];
    return this.answer(1, find)[0][0];
  }

  /** A point at most c times as far as the nearest, with probability at least 1 − δ. */
  approximateNearest(
    query: Point,
    options: ApproximateOptions<Key> = {},
  ): Neighbour<Key> | undefined {
    const { factor, asked } = this.checkApproximate('approximateNearest', options, []);
    const settings = this.tableQuery(asked, 'occasional');
    const encoded = this.points.encode('query', query);
    const find = () => [this.tableSearch.approximateNearest(encoded, factor, settings)];
    return this.answer(1, find)[0][0];
  }

  override stats(): LshIndexStats {
    const stats = super.stats();
    const { ranked, ladder } = this;
    return {
      ...stats,
      indexBytes: stats.indexBytes + ladder.bytes + (ranked?.bytes ?? 0),
      method: this.method,
      meanWork: {
        scan: this.points.scanned / (stats.queries || 1),
        rescore: stats.distances / (stats.queries || 1),
      },
      unfamiliarShare: Math.min(1, this.points.unfamiliar / (stats.queries || 1)),
      rebuilds: ranked?.rebuilds ?? 0,
      ladder: ladder.sets.map((set) => {
        const { family, radius, hashesPerTable, tables } = set.plan;
        return {
          family: family.name,
          radius,
          hashesPerTable,
          tables,
          recall: set.recallAt(radius),
        };
      }),
    };
  }

  override dispose(): void {
    super.dispose();
    this.ranked = undefined;
    this.ladder = new Ladder(this.points, this.options, this.kernels);
  }

  /** @internal */
  protected override beforeDisposal(): void {
    super.beforeDisposal();
    this.preparations.abandon(new Error('This index was disposed before it was prepared.'));
  }

  /** @internal */
  protected override touch(row: number): void {
    this.ranked?.touch(row);
    this.ladder.touch(row);
  }

  /** @internal */
  protected override afterChanges(): void {
    this.ranked?.keepUp();
    this.ladder.keepUp();
  }

  /** @internal */
  protected override nearest(queries: StoredPoint[], k: number, query: Query): Nearest[] {
    const settings = this.tableQuery(query, 'usual');
    if (settings.recall === 1) return super.nearest(queries, k, query);
    const found =
      this.ranked?.nearest(queries as Float32Array[], k, settings.recall, query.filter) ??
      queries.map((each) => this.tableSearch.nearest(each, k, settings));
    if (!found.includes(undefined)) return found as Nearest[];
    const left = queries.filter((_, i) => !found[i]);
    const scanned = super.nearest(left, k, query);
    return found.map((each) => each ?? scanned.shift()!);
  }

  /** @internal */
  protected override within(point: StoredPoint, radius: number, query: Query): Nearest {
    return this.tableSearch.within(point, radius, this.tableQuery(query, this.needAt(radius)));
  }

  /** @internal */
  protected override findPairs(list: PairList, query: Query): void {
    const settings = this.tableQuery(query, 'now');
    const tables = this.tableSearch.tablesForRadius(undefined, list.radius, settings);
    if (tables) list.fillFromTables(tables);
    else list.fillByScan();
  }

  /** @internal */
  protected override toContainer(): Container<SavedLshIndex> {
    const { meta, arrays } = super.toContainer();
    const { recall, method, family, hashesPerTable, tables, probes, seed } = this.options;
    const named = typeof family === 'object' ? undefined : family;
    this.ranked?.export(arrays);
    return {
      meta: {
        ...meta,
        // The family is restored after the constructor, which must not take its absence for a default.
        hashing: {
          recall,
          method: named === family ? method : this.method,
          family: named,
          hashesPerTable,
          tables,
          probes,
          seed,
        },
        family: typeof family === 'object' ? saveFamily(family, arrays) : undefined,
        ladder: this.ladder.export(arrays),
      },
      arrays,
    };
  }

  /** @internal */
  protected override *restore(opened: Opened<SavedLshIndex>): Steps {
    yield* super.restore(opened);
    const { meta, arrays } = opened;
    const given = this.givenFamily;
    if (given !== undefined && (!meta.family || meta.family.options)) {
      throw new MismatchError(
        'This index was not built with a family of your own. Leave out family.',
      );
    }
    if (meta.family !== undefined) {
      this.options.family = loadFamily(meta.family, arrays, given);
      try {
        checkFamily(this.options.family, this.metric, this.dimension);
      } catch (error) {
        throw given ? new MismatchError((error as Error).message) : error;
      }
      this.ladder = new Ladder(this.points, this.options, this.kernels);
    }
    if (meta.ladder !== undefined) yield* this.ladder.import(meta.ladder, arrays);
    if (this.ranked) yield* this.ranked.import(arrays);
  }

  /** Checks the options and copies the queries at once, and returns the work. */
  private preparation(owner: 'prepare' | 'prepareAsync', options: PrepareOptions): Steps {
    const known = ['k', 'recall', 'queries', 'radius', 'threshold'];
    const { recall } = this.tableQuery(this.checkQuery(owner, options, known), 'now');
    const radius = toRadius(this.metric, options) ?? toRadius(this.metric, this.options);
    const checked = options.queries && this.points.checkAll('queries', options.queries);
    const { ranked, ladder, points, tableSearch } = this;
    if (checked && !ranked) {
      throw new RangeError(
        `queries calibrate the ranked table. Tables keep their recall for any query.`,
      );
    }
    if (checked) checkInteger('The number of queries', checked.length, 1);
    const wanted = checkInteger('k', options.k ?? (radius === undefined || checked ? 10 : 0), 0);
    const queries = checked && ranked!.sampleOf(checked);
    function* work(): Steps {
      if (radius !== undefined) yield* ladder.prepare(points.reach(undefined, radius), recall);
      const k = Math.min(points.count, wanted);
      if (ranked && (wanted > 0 || queries)) {
        yield* ranked.prepare(queries, { beside: owner === 'prepareAsync' });
      } else if (k > 0) {
        yield* tableSearch.prepareForNearest(k, recall);
      }
    }
    return work();
  }

  private get tableSearch(): TableSearch {
    return new TableSearch(this.points, this.ladder);
  }

  private needAt(radius: number): Need {
    return radius === toRadius(this.metric, this.options) ? 'usual' : 'occasional';
  }

  private tableQuery(query: Query, need: Need): TableQuery {
    const { filter } = query;
    // The few rows of a small set are all measured.
    const recall = filter?.rows ? 1 : (query.recall ?? this.options.recall);
    const strict = recall !== undefined || !this.ladder.fixed;
    const probes = this.options.probes ?? 0;
    return { recall: recall ?? DEFAULT_RECALL, strict, probes, need, filter };
  }

  private checkApproximate(owner: string, options: ApproximateOptions<Key>, more: string[]) {
    const known = [...more, 'approximation', 'failure', 'filter'];
    const { filter } = this.checkQuery(owner, options, known);
    if (this.metric === 'innerProduct') {
      throw new RangeError(`${owner} needs distances of 0 or more. For inner products use search.`);
    }
    const { approximation = 2, failure } = options;
    const recall =
      failure === undefined
        ? (this.options.recall ?? DEFAULT_RECALL)
        : 1 - checkBetween('failure', failure, 0, 1);
    const factor = checkNumber('approximation', approximation, 1);
    return { factor, asked: { recall, filter } };
  }
}
