import { checkInteger, checkList, checkObject, checkPath, show } from '../base/check.js';
import type { Container, Format, Opened } from '../base/container.js';
import { encodeContainer, writeContainer } from '../base/container.js';
import { restoring } from '../base/errors.js';
import { noteGarbage } from '../base/memory.js';
import type { Opener } from '../base/open.js';
import { checkOptions } from '../base/options.js';
import { type Steps, WorkQueue } from '../base/steps.js';
import type { MetricName } from '../hash/family.js';
import { createKernels, engineInfo, type EngineOptions, type Kernels } from '../kernels/index.js';
import { toRowFilter } from './filter.js';
import { Ids, type SavedIds } from './ids.js';
import { checkRecall, createPoints, POINT_OPTIONS, toRadius } from './index-options.js';
import type { AnyId, ExactIndexOptions, Id, Neighbour, Pair } from './index-options.js';
import type { PairsOptions, SearchOptions } from './index-options.js';
import type { Nearest, RowFilter } from './nearest.js';
import { PairList } from './pairs.js';
import type { Checked, Point, PointBatch, Points } from './points/points.js';
import type { ReturnedPoint, StoredPoint } from './points/points.js';
import { scan } from './scan.js';

/** @internal Version 2 added BigInt ids, and 3 the stop's leaning and the rotation's second pass. */
export const INDEX_FORMAT: Format = { kind: 'index', version: 3 };

/** @internal */
export interface SavedIndex extends SavedIds {
  options: ExactIndexOptions;
  columns?: string[];
}

/** @internal What a query passes on once its options are checked. */
export interface Query {
  recall?: number;
  filter?: RowFilter;
}

export interface IndexStats {
  size: number;
  engine: 'native' | 'wasm';
  /** The memory of the points, with room to grow. */
  pointBytes: number;
  /** The memory that the index adds: its tables, and an estimate for the ids. */
  indexBytes: number;
  /** Queries answered since the index was made or loaded. `pairs` counts one for each point. */
  queries: number;
  /** Exact distances computed for them. A scan computes `size` for each query. */
  distances: number;
}

const QUERY_BATCH = 256;

/** What `ExactIndex` and `LshIndex` share. A call that throws leaves the index as it was. */
export abstract class PointIndex<Key extends AnyId = Id> {
  readonly metric: MetricName;
  readonly dimension: number | undefined;
  /** @internal The columns that `slide index` made the points of, by which queries are matched. */
  columns?: string[];
  /** @internal */
  protected readonly kernels: Kernels;
  /** @internal */
  protected points: Points;
  private rowIds = new Ids();
  private readonly settings: ExactIndexOptions;
  private state: 'open' | 'searching' | 'disposed' = 'open';
  private queries = 0;
  private readonly saves = new WorkQueue();

  protected constructor(options: ExactIndexOptions) {
    const { metric, dimension, packed, radius, threshold, engine, threads, simd } = options;
    this.kernels = createKernels({ engine, threads, simd });
    this.points = createPoints(options, this.kernels);
    toRadius(metric, options);
    this.metric = metric;
    this.dimension = dimension;
    this.settings = { metric, dimension, packed, radius, threshold };
  }

  get size(): number {
    return this.points.count;
  }

  has(id: Key): boolean {
    return this.rowIds.rowOf(id) !== undefined;
  }

  /**
   * A copy of the point as it is stored, which `add` and `search` take. For cosine distance it has
   * length 1. Members of a set, apart from whole numbers from 0 up, come back as BigInt hashes.
   */
  get(id: Key): ReturnedPoint | undefined {
    this.checkNotDisposed();
    const row = this.rowIds.rowOf(id);
    return row === undefined ? undefined : this.points.decode(row);
  }

  /** All ids, in the order of adding until one is removed. */
  ids(): Key[] {
    return [...this.idsByRow];
  }

  /** Adds a point, or replaces the one that has this id. The point is copied. */
  add(id: Key, point: Point): void {
    this.beginChange();
    const added = this.rowIds.check('id', [id]);
    const encoded = this.points.encode('point', point);
    this.points.reserve(this.size + added);
    this.store(id, encoded);
    this.finishChange();
  }

  /**
   * Adds or replaces many points, all or none, and returns their ids. Without `ids`, they count on
   * from the highest whole number used so far, or from 0.
   */
  addAll(points: PointBatch, ids?: ArrayLike<Key>): Key[] {
    this.beginChange();
    const checked = this.points.checkAll('points', points);
    const list = this.rowIds.forBatch(ids, checked.length);
    this.points.reserve(this.size + this.rowIds.check('ids', list));
    list.forEach((id, i) => this.store(id, checked.at(i)));
    this.finishChange();
    return list as Key[];
  }

  /** Returns whether the id was there. */
  remove(id: Key): boolean {
    this.beginChange();
    const row = this.rowIds.remove(id);
    if (row === undefined) return false;
    // The last row fills the gap, so that no search has to step over holes.
    const last = this.size - 1;
    if (row < last) {
      this.points.set(row, this.points.at(last));
      this.touch?.(row);
    }
    this.points.pop();
    this.touch?.(last);
    this.finishChange();
    return true;
  }

  /** The k nearest points, nearest first, with exact distances: k of them whenever k exist. */
  search(query: Point, k = 10, options?: SearchOptions<Key>): Neighbour<Key>[] {
    const settings = this.checkQuery('search', options);
    return this.searchEncoded([this.points.encode('query', query)], k, settings)[0];
  }

  /** `search` for many queries, which is quicker and uses all threads. */
  searchAll(queries: PointBatch, k = 10, options?: SearchOptions<Key>): Neighbour<Key>[][] {
    const settings = this.checkQuery('searchAll', options);
    const checked = this.points.checkAll('queries', queries);
    checkInteger('k', k, 0, Number.MAX_SAFE_INTEGER);
    const results: Neighbour<Key>[][] = [];
    for (const batch of inBatches(checked)) results.push(...this.searchEncoded(batch, k, settings));
    return results;
  }

  /** The k nearest other points to one in the index. */
  searchById(id: Key, k = 10, options?: SearchOptions<Key>): Neighbour<Key>[] {
    const settings = this.checkQuery('searchById', options);
    const row = this.rowIds.rowOf(id);
    if (row === undefined) throw new RangeError(`The index has no id ${show(id)}.`);
    checkInteger('k', k, 0, Number.MAX_SAFE_INTEGER - 1);
    const [found] = this.searchEncoded([this.points.at(row)], k + 1, settings);
    return found.filter((neighbour) => neighbour.id !== id).slice(0, k);
  }

  /** The points within a radius, by default the index's own, nearest first. */
  withinRadius(query: Point, radius?: number, options?: SearchOptions<Key>): Neighbour<Key>[] {
    const settings = this.checkQuery('withinRadius', options);
    const limit = this.radiusOf('withinRadius', { radius });
    const encoded = this.points.encode('query', query);
    return this.answer(1, () => [this.within(encoded, limit, settings)])[0];
  }

  /** Each pair within the radius or at or above the threshold once, nearest first. */
  pairs(options: PairsOptions = {}): Pair<Key>[] {
    const known = ['radius', 'threshold', 'recall', 'limit', 'nearest'];
    const settings = this.checkQuery('pairs', options, known);
    const unbounded = options.nearest !== undefined && this.statedRadius(options) === undefined;
    const radius = unbounded ? Number.MAX_VALUE : this.radiusOf('pairs', options);
    const list = new PairList(this.points, radius, options);
    this.whileSearching(this.size, () => {
      if (unbounded) list.narrow();
      if (this.findPairs) this.findPairs(list, settings);
      else list.fillByScan();
      // There are enough pairs within the narrowed radius, so the tables have missed some.
      if (unbounded && list.isShort) {
        list.clear();
        list.fillByScan();
      }
    });
    return list.toPairs(this.idsByRow);
  }

  stats(): IndexStats {
    this.checkOpen();
    return {
      size: this.size,
      engine: this.kernels.engine,
      pointBytes: this.points.bytes,
      indexBytes: this.rowIds.bytes,
      queries: this.queries,
      distances: this.points.measured,
    };
  }

  /**
   * Writes the index as it is now to one file, atomically and never over a file that is not an index.
   * Node only.
   */
  async save(path: string): Promise<void> {
    await writeContainer(checkPath(path), INDEX_FORMAT, this.toContainer(), this.saves);
  }

  /** The bytes that `save` writes. */
  toBytes(): Uint8Array {
    return encodeContainer(INDEX_FORMAT, this.toContainer());
  }

  /** Gives the memory back. The index cannot be used afterwards. */
  dispose(): void {
    if (this.state === 'disposed') return;
    const { pointBytes, indexBytes } = this.stats();
    this.beforeDisposal();
    noteGarbage(pointBytes + indexBytes);
    this.state = 'disposed';
    this.points = createPoints(this.settings, this.kernels);
    this.rowIds = new Ids();
    this.kernels.dispose();
  }

  /** @internal Hears that a row was added, replaced or dropped. */
  protected touch?(row: number): void;

  /** @internal Hears that a call has made all its changes. It must not throw: they are made. */
  protected afterChanges?(): void;

  /** @internal */
  protected beforeDisposal(): void {
    this.saves.hurry();
  }

  /** @internal For 1 ≤ k ≤ size. */
  protected nearest(queries: StoredPoint[], k: number, { filter }: Query): Nearest[] {
    return scan(this.points, queries, { k, filter });
  }

  /** @internal */
  protected within(query: StoredPoint, radius: number, { filter }: Query): Nearest {
    return scan(this.points, [query], { k: Infinity, radius, filter })[0];
  }

  /** @internal Fills the list in place of a scan. */
  protected findPairs?(list: PairList, settings: Query): void;

  /** @internal */
  protected toContainer(): Container<SavedIndex> {
    this.checkOpen();
    const arrays = this.points.export();
    const { settings: options, columns } = this;
    return { meta: { options, columns, ...this.rowIds.export(arrays) }, arrays };
  }

  /** @internal Checks the points and ids of a saved index, and takes them over. */
  protected *restore({ meta, arrays }: Opened<SavedIndex>): Steps {
    this.rowIds = yield* Ids.import(meta, arrays);
    yield* this.points.import(meta.ids.length, arrays);
    if (meta.columns === undefined) return;
    if (checkList('columns', meta.columns).some((name) => typeof name !== 'string')) {
      throw new TypeError('columns must be a list of names.');
    }
    this.columns = meta.columns;
  }

  /** @internal `create` makes an empty index with the options in a saved one. */
  protected static openerWith<Key extends AnyId, Index extends PointIndex<Key>>(
    engine: EngineOptions,
    create: (meta: SavedIndex) => Index,
  ): Opener<SavedIndex, Index> {
    // The caller's options are checked first, so that any later error is the file's.
    engineInfo(engine);
    let index: Index | undefined;
    return {
      format: INDEX_FORMAT,
      destinations: (meta, lengths, source) =>
        restoring(source, () => {
          checkOptions('the index', checkObject('its header', meta).options, POINT_OPTIONS);
          index = create(meta);
          return index.points.destinations(checkList('ids', meta.ids).length, lengths);
        }),
      *restore(opened) {
        yield* index!.restore(opened);
        return index!;
      },
      abandon: () => index?.dispose(),
    };
  }

  /** @internal */
  protected checkQuery(
    owner: string,
    options?: SearchOptions<Key>,
    known = ['filter', 'recall'],
  ): Query {
    this.checkOpen();
    if (options === undefined) return {};
    checkOptions(owner, options, known);
    return {
      recall: checkRecall(options.recall),
      filter: toRowFilter(options.filter, this.rowIds),
    };
  }

  /** @internal The radius that a call states, or else the index's own. */
  protected radiusOf(owner: string, stated: PairsOptions): number {
    const radius = this.statedRadius(stated);
    if (radius !== undefined) return radius;
    throw new RangeError(
      `${owner} needs a radius: give one here, or a radius or threshold to the index.`,
    );
  }

  /** @internal Runs `count` queries, and turns their rows into ids. */
  protected answer(count: number, find: () => Nearest[]): Neighbour<Key>[][] {
    const byRow = this.idsByRow;
    return this.whileSearching(count, find).map((found) => {
      const { rows, distances } = found.sort();
      return rows.map((row, i) => ({ id: byRow[row], distance: distances[i] }));
    });
  }

  /** @internal Runs searches that `stats` does not count. */
  protected uncounted<T>(work: () => T): T {
    return this.points.uncounted(() => this.whileSearching(0, work));
  }

  private get idsByRow(): Key[] {
    return this.rowIds.byRow as Key[];
  }

  private statedRadius(stated: PairsOptions): number | undefined {
    return toRadius(this.metric, stated) ?? toRadius(this.metric, this.settings);
  }

  private searchEncoded(queries: StoredPoint[], k: number, settings: Query): Neighbour<Key>[][] {
    const wanted = Math.min(checkInteger('k', k, 0, Number.MAX_SAFE_INTEGER), this.size);
    if (wanted === 0) return queries.map(() => []);
    return this.answer(queries.length, () => this.nearest(queries, wanted, settings));
  }

  /** A filter that called back into the index would overwrite the work arrays of its own query. */
  private whileSearching<T>(queries: number, work: () => T): T {
    this.state = 'searching';
    this.queries += queries;
    try {
      return work();
    } finally {
      this.state = 'open';
    }
  }

  private store(id: AnyId, point: StoredPoint): void {
    const row = this.rowIds.add(id);
    this.points.set(row, point);
    this.touch?.(row);
  }

  private beginChange(): void {
    this.checkOpen();
    this.saves.hurry();
  }

  private finishChange(): void {
    this.points.trim();
    this.afterChanges?.();
  }

  private checkNotDisposed(): void {
    if (this.state === 'disposed') throw new Error('This index has been disposed.');
  }

  private checkOpen(): void {
    this.checkNotDisposed();
    if (this.state === 'searching')
      throw new Error('A filter must not change or search its index.');
  }
}

/** @internal The points of a batch, as many at a time as are searched together. */
export function* inBatches(checked: Checked): Generator<StoredPoint[]> {
  for (let first = 0; first < checked.length; first += QUERY_BATCH) {
    const length = Math.min(QUERY_BATCH, checked.length - first);
    yield Array.from({ length }, (_, i) => checked.at(first + i));
  }
}
