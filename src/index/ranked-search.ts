import type { SavedArray } from '../base/container.js';
import { Random } from '../base/random.js';
import type { State } from '../base/rows.js';
import { damaged, prefixed, savedFloats, savedInts, under } from '../base/state.js';
import { finish } from '../base/steps.js';
import type { Kernels } from '../kernels/index.js';
import { MissRecord, type Subject } from '../retrieval/calibration/miss-record.js';
import { MARGINS } from '../retrieval/calibration/stop.js';
import { GrowingTable } from '../retrieval/ranked/growing-table.js';
import { MAX_WIDTH } from '../retrieval/ranked/rotation.js';
import type { Inputs, Stop, TopK } from '../retrieval/retrieval.js';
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
const PREFIX = 'ranked.';

/** The k nearest vectors by the ranked table, and the upkeep of that table as the points change. */
export class RankedSearch {
  rebuilds = 0;
  private table?: GrowingTable;
  private calibration = new IndexCalibration();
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
  ) {}

  get bytes(): number {
    return (this.table?.bytes ?? 0) + this.queries.byteLength;
  }

  touch(row: number): void {
    this.changes.touch(row);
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

  /** Keeps `queries` to calibrate on, and fits the table afresh if much has changed. */
  prepare(queries?: Checked): void {
    const { points, counts, changes } = this;
    if (queries) {
      const rows = sampleRows(queries.length, RECORD_SIZE, this.random('queries'));
      const given = Array.from(rows, (row) => queries.at(row) as Float32Array);
      this.queries = points.stage(given).slice();
    }
    if (queries || counts.changed + changes.pending(points.count) > points.count / 2) this.drop();
    this.wanted = true;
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
            const list = (depth: number): TopK => this.search([query], depth, stop);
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
      });
    }
    Object.assign(arrays, prefixed(PREFIX, state));
  }

  import(arrays: Record<string, SavedArray>): void {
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
    this.table.importState(neurons, { ...state, inputMean });
    if ('centreLevels' in state) {
      // Version 1 calibrated a fixed effort, on larger buckets. They serve until the next `prepare`.
      this.counts = { changed: count, unaudited: 0, largest: count };
      return this.calibrateOn(sampleRows(count, RECORD_SIZE, this.random('points')), this.queries);
    }

    const record = (key: string): MissRecord => {
      const misses = savedFloats(state, key);
      const fits = misses.length % MARGINS === 0 && misses.length <= RECORD_SIZE * MARGINS;
      if (!fits || misses.some((share) => share < 0 || share > 1)) throw damaged(key);
      return new MissRecord(misses);
    };
    this.calibration = new IndexCalibration(record('pointMisses'), record('queryMisses'));
    const [changed, unaudited, largest] = savedInts(state, 'counts', 3, 0);
    this.counts = { changed, unaudited, largest };
  }

  private get auditEvery(): number {
    return Math.max(MOST_PENDING, AUDIT_SHARE * this.points.count);
  }

  private get subject(): Subject {
    return { neurons: this.points.neurons, retrieval: this.table! };
  }

  /** Each query's k best by the table's own geometry. */
  private search(queries: Float32Array[], k: number, stop: Stop): TopK {
    const { points } = this;
    const x = { rows: queries.length, values: points.stage(queries) };
    const found = this.table!.search(points.neurons, x, { k, stop });
    points.scanned += found.work.scan;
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
    const { points, changes, counts } = this;
    const { count } = points;
    const pending = changes.pending(count);
    if (count - points.zeros.size < MIN_POINTS || points.dimension > MAX_WIDTH)
      return void this.drop();
    if (this.table && pending === 0) return undefined;
    try {
      if (!this.table || pending > count / 2) return void this.rebuild();
      const { stale, fresh } = changes.list(count);
      this.table.update(points.neurons, stale, fresh);
      changes.clear(count);
      counts.changed = Math.min(2 ** 30, counts.changed + pending);
      counts.unaudited = Math.min(2 ** 30, counts.unaudited + pending);
      counts.largest = Math.max(counts.largest, count);
      return fresh;
    } catch (error) {
      this.drop();
      throw error;
    }
  }

  private rebuild(): void {
    const { neurons, count, dimension, zeros } = this.points;
    const { queries } = this;
    this.drop();
    this.table = this.createTable();
    // Without queries of the user's, the points stand in for them.
    const sample: Inputs =
      queries.length > 0
        ? { rows: queries.length / dimension, values: queries }
        : { rows: count, values: neurons.weights };
    finish(this.table.rebuild(neurons, sample, 'thorough'));
    this.table.update(neurons, zeros, new Int32Array(0));
    this.changes.clear(count);
    this.counts.largest = count;
    this.calibrateOn(sampleRows(count, RECORD_SIZE, this.random('points')), queries);
    this.rebuilds++;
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
    this.calibrateOn(rows, this.points.stage(given).slice());
  }

  private calibrateOn(rows: Int32Array, queries: Float32Array): void {
    const { points, calibration, subject } = this;
    calibration.addPoints(
      subject,
      rows.filter((row) => !points.isBlind(points.at(row))),
    );
    if (queries.length > 0) calibration.addQueries(subject, queries);
  }

  private drop(): void {
    if (!this.table) return;
    this.table.dispose();
    this.table = undefined;
    this.calibration = new IndexCalibration();
    this.changes = new Changes();
    this.counts = { changed: 0, unaudited: 0, largest: 0 };
  }

  private createTable(): GrowingTable {
    const { metric, dimension: width, zeros } = this.points;
    const geometry = metric === 'innerProduct' ? 'innerProduct' : 'euclidean';
    return new GrowingTable(
      this.kernels,
      { width, seed: this.seed, geometry, scaleFree: true },
      zeros,
    );
  }

  private random(purpose: string): Random {
    return new Random(this.seed, `ranked.${purpose}`);
  }
}
