import type { SavedArray } from '../base/container.js';
import { Random } from '../base/random.js';
import type { State } from '../base/rows.js';
import { damaged, prefixed, savedFloats, savedInts, under } from '../base/state.js';
import { between, finish, inGrowingParts, type Steps } from '../base/steps.js';
import { type Kernels, NO_INTS } from '../kernels/index.js';
import { MissRecord, TRIED } from '../retrieval/calibration/miss-record.js';
import { GrowingTable } from '../retrieval/ranked/growing-table.js';
import { MAX_WIDTH } from '../retrieval/ranked/rotation.js';
import type { Geometry, Inputs, Neurons, Stop, TopK } from '../retrieval/retrieval.js';
import { CALIBRATED_K, IndexCalibration, RECORD_SIZE } from './calibration.js';
import { Changes } from './changes.js';
import { Nearest, type RowFilter } from './nearest.js';
import type { Checked } from './points/points.js';
import type { VectorPoints } from './points/vectors.js';
import { sampleRows } from './scan.js';
import { searchWidening } from './widening.js';

/** Fewer points than this are scanned. */
const MIN_POINTS = 1000;
/** Changes wait until there are this many, or until a search. */
const MOST_PENDING = 128;
/** The calibration tries some more queries each time that this share of the points has changed. */
const AUDIT_SHARE = 1 / 128;
const AUDIT_QUERIES = 8;
/** The table is fitted afresh once it holds under this share of the most that it has held. */
const SHRUNK_SHARE = 1 / 4;
/** Rows that a new table takes in at a time, of those that changed while it was fitted. */
const CATCH_UP_ROWS = 512;
const PREFIX = 'ranked.';

/** The k nearest vectors by the ranked table, and the upkeep of that table as the points change. */
export class RankedSearch {
  rebuilds = 0;
  private table?: GrowingTable;
  /** Holds the table that `prepareAsync` is fitting. */
  private successor?: RankedSearch;
  private calibration: IndexCalibration;
  private changes = new Changes();
  /** Whether the index has been searched or prepared, so that it wants a table once it is large. */
  private wanted = false;
  /** Rows changed since the table was fitted and since the last audit, and the most that it held. */
  private counts = { changed: 0, unaudited: 0, largest: 0 };
  /** The queries given to `prepare`, end to end. */
  private queries: Float32Array = new Float32Array(0);

  constructor(
    private readonly points: VectorPoints,
    private readonly kernels: Kernels,
    private readonly seed: number,
  ) {
    this.calibration = new IndexCalibration(this.geometry);
  }

  get bytes(): number {
    return (this.table?.bytes ?? 0) + this.queries.byteLength;
  }

  touch(row: number): void {
    this.changes.touch(row);
    this.successor?.touch(row);
  }

  /** Does the work that changes have made due, so that no search has to. */
  keepUp(): void {
    const { count } = this.points;
    if (!this.wanted) return;
    const pending = this.changes.pending(count);
    const quiet = pending < MOST_PENDING && this.counts.unaudited + pending < this.auditEvery;
    if (this.table && quiet && count >= MIN_POINTS) return;
    try {
      if (count < SHRUNK_SHARE * this.counts.largest) this.drop();
      this.audit(this.sync());
    } catch {
      // The change itself has been made. The next search tries again, and reports what goes wrong.
      this.drop();
      this.wanted = false;
    }
  }

  /** As many of a user's queries as are kept, end to end. */
  sampleOf(queries: Checked): Float32Array {
    const rows = sampleRows(queries.length, RECORD_SIZE, this.random('queries'));
    return this.points.stage(Array.from(rows, (row) => queries.at(row) as Float32Array)).slice();
  }

  /**
   * Keeps `queries` to calibrate on, and fits the table afresh if much has changed. Only `beside`
   * the old table may searches and changes come between the steps.
   */
  *prepare(queries: Float32Array | undefined, { beside }: { beside: boolean }): Steps {
    const { points, counts, changes } = this;
    const changed = counts.changed + changes.pending(points.count);
    if (queries) this.queries = queries;
    this.wanted = true;
    if (queries || !this.table || changed > points.count / 2) {
      if (beside && this.suitsTable) yield* this.replaceTable();
      else this.drop();
    }
    this.sync();
  }

  /** The k nearest of each query, or nothing for one that needs an exact scan. */
  nearest(
    queries: Float32Array[],
    k: number,
    recall: number,
    filter?: RowFilter,
  ): (Nearest | undefined)[] {
    const { points } = this;
    this.wanted = true;
    // Scoring a large share of the points cannot beat a scan.
    const useful = 8 * k <= points.count;
    if (useful) this.sync();
    if (!useful || !this.table) return queries.map(() => undefined);
    const stop = this.calibration.stopFor(recall);
    const found =
      filter || points.metric === 'manhattan'
        ? queries.map((query) => {
            let searches = 0;
            const list = (depth: number): TopK => this.search([query], depth, stop, !searches++);
            return searchWidening(points, { query, k, filter, caution: stop.caution, list });
          })
        : this.measured(queries, k, this.search(queries, Math.max(k, CALIBRATED_K), stop).ids);
    // Zero vectors stay out of a cosine table, where they would pass for near; they lie at 1.
    const complete = (each?: Nearest) => each?.full && (points.zeros.size === 0 || each.bound <= 1);
    return found.map((each, q) =>
      complete(each) && !points.isBlind(queries[q]) ? each : undefined,
    );
  }

  export(arrays: Record<string, SavedArray>): void {
    if (this.table) this.sync();
    const { table, calibration, queries, counts } = this;
    const state: State = queries.length > 0 ? { queries } : {};
    if (table) {
      Object.assign(state, table.exportState(), {
        counts: Int32Array.of(counts.changed, counts.unaudited, counts.largest),
        pointMisses: calibration.onPoints.misses,
        queryMisses: calibration.onQueries.misses,
        leastCloseness: Float32Array.of(calibration.leastCloseness),
      });
    }
    Object.assign(arrays, prefixed(PREFIX, state));
  }

  *import(arrays: Record<string, SavedArray>): Steps {
    const { count, dimension, neurons, metric } = this.points;
    const state = under(PREFIX, arrays) as State;
    if ('queries' in state) this.queries = savedFloats(state, 'queries');
    if (this.queries.length % dimension !== 0 || this.queries.length > RECORD_SIZE * dimension) {
      throw damaged('queries');
    }
    this.wanted = Object.keys(state).length > 0;
    if (!('bucketOf' in state)) return;
    this.table = this.createTable();
    this.changes = new Changes(count);
    const inputMean = metric === 'innerProduct' ? new Float32Array(dimension) : state.inputMean;
    yield* this.table.importState(neurons, { ...state, inputMean });
    // Version 1 had larger buckets. They serve until the next `prepare`.
    const [changed, unaudited, largest] =
      'centreLevels' in state ? [count, 0, count] : savedInts(state, 'counts', 3, 0);
    this.counts = { changed, unaudited, largest };
    if (!('passes' in state)) {
      // Versions 1 and 2 were calibrated for other stops.
      const rows = sampleRows(count, RECORD_SIZE, this.random('points'));
      return yield* this.calibrateOn(rows, this.queries);
    }
    const record = (key: string): MissRecord => {
      const misses = savedFloats(state, key);
      const fits = misses.length % TRIED === 0 && misses.length <= RECORD_SIZE * TRIED;
      if (!fits || misses.some((share) => share < 0 || share > 1)) throw damaged(key);
      return new MissRecord(misses);
    };
    const [onPoints, onQueries] = [record('pointMisses'), record('queryMisses')];
    const [least] = savedFloats(state, 'leastCloseness', 1);
    this.calibration = new IndexCalibration(this.geometry, onPoints, onQueries, least);
  }

  private get geometry(): Geometry {
    return this.points.metric === 'innerProduct' ? 'innerProduct' : 'euclidean';
  }

  private get auditEvery(): number {
    return Math.max(MOST_PENDING, AUDIT_SHARE * this.points.count);
  }

  private get suitsTable(): boolean {
    const { count, zeros, dimension } = this.points;
    return count - zeros.size >= MIN_POINTS && dimension <= MAX_WIDTH;
  }

  /** Each query's k best by the table's own geometry. Only its `first` search says if it is familiar. */
  private search(queries: Float32Array[], k: number, stop: Stop, first = true): TopK {
    const { points } = this;
    const x = { rows: queries.length, values: points.stage(queries) };
    const found = this.table!.search(points.neurons, x, { k, stop });
    points.scanned += found.work.scan;
    if (first)
      points.unfamiliar += Math.max(found.work.unfamiliar, this.calibration.countRemote(x, found));
    points.measured += found.work.rescore;
    return found;
  }

  /** The same distances as a scan would give. */
  private measured(queries: Float32Array[], k: number, rows: Int32Array): Nearest[] {
    const { points } = this;
    const distances = points.uncounted(() => points.distances(queries, rows));
    const each = rows.length / queries.length;
    return queries.map((_, q) => {
      const found = new Nearest(k);
      found.offerAll(rows, distances, q * each, (q + 1) * each);
      return found;
    });
  }

  /** Brings the table up to date, if there are enough points for one. Returns the rows that it added. */
  private sync(): Int32Array | undefined {
    const { count, neurons } = this.points;
    const pending = this.changes.pending(count);
    if (!this.suitsTable) return void this.drop();
    try {
      if (this.table && pending <= count / 2) return pending > 0 ? this.catchUp() : undefined;
      this.drop();
      // A table is on its way, and searches scan until it is there.
      if (this.successor) return undefined;
      this.changes.clear(count);
      return void finish(this.rebuild(neurons));
    } catch (error) {
      this.drop();
      throw error;
    }
  }

  /** Takes the changed rows out of the table, puts up to `most` of them back, and returns those. */
  private catchUp(most = Infinity): Int32Array {
    const { points, changes, counts } = this;
    const { count } = points;
    const pending = changes.pending(count);
    const { stale, fresh } = changes.list(count);
    const added = fresh.subarray(0, most);
    this.table!.update(points.neurons, stale, added);
    changes.clear(count);
    for (const row of fresh.subarray(most)) changes.touch(row);
    const done = pending - changes.pending(count);
    counts.changed = Math.min(2 ** 30, counts.changed + done);
    counts.unaudited = Math.min(2 ** 30, counts.unaudited + done);
    counts.largest = Math.max(counts.largest, count);
    return added;
  }

  /** Fits a table and its stop to the points, or to a copy of them. */
  private *rebuild(neurons: Neurons): Steps {
    const { count, width } = neurons;
    const { queries } = this;
    const table = (this.table = this.createTable());
    // Without queries of the user's, the points stand in for them.
    const sample: Inputs =
      queries.length > 0
        ? { rows: queries.length / width, values: queries }
        : { rows: count, values: neurons.weights };
    yield* table.rebuild(neurons, sample, 'thorough');
    table.update(neurons, this.points.zeros, NO_INTS);
    this.counts.largest = count;
    yield* this.calibrateOn(
      sampleRows(count, RECORD_SIZE, this.random('points')),
      queries,
      neurons,
    );
    this.rebuilds++;
  }

  /**
   * Has a successor fit a table to a copy of the points, and catch up with the changes that came
   * meanwhile. Those include any row that changed while it was being copied.
   */
  private *replaceTable(): Steps {
    const { points, kernels } = this;
    const { count, dimension } = points;
    const weights = kernels.floats(count * dimension);
    const next = (this.successor = new RankedSearch(points, kernels, this.seed));
    next.queries = this.queries;
    next.changes = new Changes(count);
    try {
      yield* inGrowingParts(weights.length, (start, end) =>
        weights.set(points.neurons.weights.subarray(start, end), start),
      );
      yield* next.rebuild({ ...points.neurons, weights, count });
      while (next.changes.pending(points.count) > 0) {
        next.audit(next.catchUp(CATCH_UP_ROWS));
        yield 1;
      }
      this.drop();
      const { table, calibration, changes, counts } = next;
      Object.assign(this, { table, calibration, changes, counts, rebuilds: this.rebuilds + 1 });
    } finally {
      if (this.table !== next.table) next.drop();
      this.successor = undefined;
      kernels.release(weights);
    }
  }

  /** New points may lie where the old ones did not, and queries tend to follow them there. */
  private audit(fresh: Int32Array = new Int32Array(0)): void {
    const { counts, queries } = this;
    const { count, dimension } = this.points;
    const due = Math.floor(counts.unaudited / this.auditEvery);
    if (!this.table || due === 0) return;
    counts.unaudited = 0;
    const size = Math.min(RECORD_SIZE, due * AUDIT_QUERIES);
    const random = this.random(`audit ${counts.changed}`);
    const newest = sampleRows(fresh.length, size / 2, random).map((i) => fresh[i]);
    const rows = Int32Array.of(...newest, ...sampleRows(count, size - newest.length, random));
    const given = Array.from(sampleRows(queries.length / dimension, size, random), (row) =>
      queries.subarray(row * dimension, (row + 1) * dimension),
    );
    finish(this.calibrateOn(rows, this.points.stage(given).slice()));
  }

  private *calibrateOn(
    rows: Int32Array,
    queries: Float32Array,
    neurons = this.points.neurons,
  ): Steps {
    const { points, calibration } = this;
    const { weights, width } = neurons;
    const subject = { neurons, retrieval: this.table! };
    const telling = rows.filter(
      (row) => !points.isBlind(weights.subarray(row * width, (row + 1) * width)),
    );
    yield* between(0, 0.5, calibration.addPoints(subject, telling));
    if (queries.length > 0) yield* between(0.5, 1, calibration.addQueries(subject, queries));
  }

  private drop(): void {
    if (!this.table) return;
    this.table.dispose();
    this.table = undefined;
    this.calibration = new IndexCalibration(this.geometry);
    this.changes = new Changes();
    this.counts = { changed: 0, unaudited: 0, largest: 0 };
  }

  private createTable(): GrowingTable {
    const { geometry, seed, points } = this;
    const options = { width: points.dimension, seed, geometry, scaleFree: true };
    return new GrowingTable(this.kernels, options, points.zeros);
  }

  private random(purpose: string): Random {
    return new Random(this.seed, `ranked.${purpose}`);
  }
}
