import { collisionAt } from '../../hash/catalog.js';
import type { HashFamily, HashFunctions } from '../../hash/family.js';
import { builtInOptions } from '../../hash/functions.js';
import { hitProbability, type TableShape } from '../../hash/theory.js';
import type { Kernels } from '../../kernels/index.js';
import { Changes } from '../changes.js';
import { probeSequence, toKeys } from '../../retrieval/classic/keys.js';
import { checkCodes, isOversized, type StoredPoint, type Points } from '../points/points.js';
import { grown, Tables } from '../../retrieval/classic/tables.js';
import { hashingCost } from './table-plan.js';

export interface RadiusShape extends TableShape {
  family: HashFamily;
  /** The distance, in the family's metric, that the shape was chosen for. */
  radius: number;
}

const BATCH_ROWS = 256;
/** Rows are hashed quicker in a batch, so this many may wait for the next change or query. */
const MAX_PENDING = 16;
/** Rough nanoseconds to sort one row into one table. */
const SORTING_COST = 20;

/** One set of K × L tables over all the points, tuned for one radius. */
export class RadiusTables {
  readonly changes = new Changes();
  /** The ladder's clock when a query last used the set, or 0 if none has since the last tuning. */
  lastUsed = 0;
  /** Whether the points have changed so much that another K and L may be quicker. */
  outdated = false;
  /** The rows below this one have been hashed, though some may have changed since. */
  private hashed = 0;
  private readonly functions: HashFunctions;
  private readonly tables: Tables;
  /** A row has been met by the running query if its stamp is the current one. */
  private stamps: Int32Array = new Int32Array(0);
  private stamp = 0;
  private bucket: Int32Array = new Int32Array(0);

  constructor(
    private readonly points: Points,
    readonly plan: RadiusShape,
    seed: number,
    kernels: Kernels,
  ) {
    const { family, hashesPerTable, tables } = plan;
    const count = hashesPerTable * tables;
    // Only the built-in families know the engine.
    this.functions = family.draw(
      builtInOptions.has(family) ? { count, seed, kernels } : { count, seed },
    );
    this.tables = new Tables(tables);
  }

  get bytes(): number {
    return this.tables.bytes + this.stamps.byteLength + this.bucket.byteLength;
  }

  /** The chance that the first `tables` tables bring up a point at this distance. */
  recallAt(distance: number, tables = this.plan.tables): number {
    const { family, hashesPerTable } = this.plan;
    return hitProbability(collisionAt(family, distance), { hashesPerTable, tables });
  }

  /** Hashes the rows that changed. */
  sync(): void {
    const { count } = this.points;
    if (this.changes.pending(count) === 0) return;
    this.hashUpTo(count);
    this.tables.settle();
  }

  /** Does about `time` nanoseconds of the work of the first `sync`, and says whether all is done. */
  build(time: number, savedKeys?: Int32Array): boolean {
    const { count, distanceCost } = this.points;
    const rowCost = savedKeys
      ? SORTING_COST * this.plan.tables
      : hashingCost(this.plan, distanceCost);
    const rows = Math.ceil(time / rowCost);
    this.hashUpTo(Math.min(count, this.hashed + rows), savedKeys);
    return this.hashed === count && this.tables.settle(Math.ceil(time / (SORTING_COST * count)));
  }

  /** Leaves the next query no more than a few rows to hash, and gives back what removals freed. */
  keepUp(): void {
    const { count } = this.points;
    const pending = this.changes.pending(count);
    if (isOversized(this.tables.capacity, count)) {
      this.hashUpTo(count);
      this.tables.trim();
      this.stamps = new Int32Array(count);
      this.bucket = new Int32Array(count);
    } else if (pending > MAX_PENDING || !this.tables.hasRoom(count, pending)) {
      this.sync();
    }
  }

  /** Makes room for all the points. */
  reserve(): void {
    const { count } = this.points;
    this.tables.reserve(count);
    this.stamps = grown(this.stamps, count);
    this.bucket = grown(this.bucket, count);
  }

  /** The keys of all rows, [rows × tables]. */
  keys(): Int32Array {
    this.sync();
    return this.tables.keysOf(0, this.points.count);
  }

  /**
   * Opens the query's bucket in each table, then `probes` more, until `visit` returns true. It gets
   * the rows not met before, and the number of tables whose own bucket has been opened.
   */
  open(
    query: StoredPoint,
    probes: number,
    visit: (rows: Int32Array, tablesOpened: number) => boolean,
  ): boolean {
    this.start();
    const { hashesPerTable, tables } = this.plan;
    const count = hashesPerTable * tables;
    const runnersUp = probes
      ? { codes: new Int32Array(count), costs: new Float32Array(count).fill(Infinity) }
      : undefined;
    const codes = checkCodes(this.functions.hash(this.points.toHashed(query), runnersUp), count);
    const keys = toKeys(codes, hashesPerTable);
    if (keys.some((key, table) => visit(this.unseen(table, key, 0), table + 1))) return true;
    const further = runnersUp ? probeSequence(codes, runnersUp, hashesPerTable, probes) : [];
    return further.some(({ table, key }) => visit(this.unseen(table, key, 0), tables));
  }

  /** The later rows that share a bucket with a row. */
  partners(row: number): Int32Array {
    this.start();
    const found: number[] = [];
    this.tables.keysOf(row).forEach((key, table) => {
      for (const other of this.unseen(table, key, row + 1)) found.push(other);
    });
    return Int32Array.from(found);
  }

  private hashUpTo(end: number, savedKeys?: Int32Array): void {
    const { hashesPerTable, tables } = this.plan;
    const { fresh } = this.changes.list(end);
    this.tables.truncate(end);
    this.reserve();
    for (let first = 0; first < fresh.length; first += BATCH_ROWS) {
      const rows = fresh.subarray(first, first + BATCH_ROWS);
      const keys =
        savedKeys?.subarray(rows[0] * tables) ??
        toKeys(this.points.hashRows(this.functions, hashesPerTable * tables, rows), hashesPerTable);
      rows.forEach((row, i) => this.tables.set(row, keys, i * tables));
    }
    this.changes.clear(end);
    this.hashed = end;
  }

  private start(): void {
    this.sync();
    if (++this.stamp < 2 ** 31 - 1) return;
    this.stamps.fill(0);
    this.stamp = 1;
  }

  private unseen(table: number, key: number, from: number): Int32Array {
    const { bucket, stamps, stamp } = this;
    const size = this.tables.read(table, key, bucket);
    let kept = 0;
    for (let i = 0; i < size; i++) {
      const row = bucket[i];
      if (row < from || stamps[row] === stamp) continue;
      stamps[row] = stamp;
      bucket[kept++] = row;
    }
    return bucket.subarray(0, kept);
  }
}
