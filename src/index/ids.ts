import { checkInteger, checkList, show } from '../base/check.js';
import type { SavedArray } from '../base/container.js';
import type { State } from '../base/rows.js';
import { savedInts } from '../base/state.js';
import { eachInSteps, type Steps } from '../base/steps.js';
import type { AnyId, Id } from './index-options.js';
import { isOversized } from './points/points.js';

/** A JavaScript Map holds 2²⁴ entries at most. */
const MAX_POINTS = 16_000_000;

/** An array slot and a Map entry, with the Map's spare room; strings and BigInts come on top. */
const BYTES_PER_ID = 48;

export interface SavedIds {
  /** JSON has no BigInt, so those are decimal strings here, at the rows in the array `bigIntRows`. */
  ids: Id[];
  nextId: number;
}

export function checkId(name: string, id: unknown): void {
  if (typeof id === 'string' || typeof id === 'bigint' || Number.isFinite(id)) return;
  throw new TypeError(`${name} must be a string, a finite number or a BigInt, not ${show(id)}.`);
}

/** The users' ids, mapped to rows with no gaps. */
export class Ids {
  byRow: AnyId[] = [];
  private readonly rows = new Map<AnyId, number>();
  /** Above every whole number that has been an id, so that none comes back by itself. */
  private next = 0;
  /** The greatest length that `byRow` has had, which is about the room that it takes. */
  private capacity = 0;

  /** The ids that `export` gave, checked. */
  static *import(saved: SavedIds, arrays: Record<string, SavedArray>): Steps<Ids> {
    const list: AnyId[] = checkList('ids', saved.ids, MAX_POINTS);
    const bigIntRows = arrays.bigIntRows
      ? savedInts(arrays as State, 'bigIntRows', undefined, 0, list.length - 1)
      : [];
    yield* eachInSteps(bigIntRows.length, (i) => {
      const row = bigIntRows[i];
      const digits = list[row];
      if (typeof digits !== 'string' || !/^-?\d+$/.test(digits)) {
        throw new RangeError(`the id ${show(digits)} is marked as a BigInt, but is none.`);
      }
      list[row] = BigInt(digits);
    });
    const ids = new Ids();
    yield* eachInSteps(list.length, (row) => {
      const id = list[row];
      checkId('an id', id);
      if (ids.add(id) !== row) throw new RangeError(`it holds the id ${show(id)} twice.`);
    });
    ids.next = checkInteger('nextId', saved.nextId, ids.next, 2 ** 53);
    return ids;
  }

  export(arrays: Record<string, SavedArray>): SavedIds {
    const bigIntRows: number[] = [];
    const ids = this.byRow.map((id, row) => {
      if (typeof id !== 'bigint') return id;
      bigIntRows.push(row);
      return String(id);
    });
    if (bigIntRows.length > 0) arrays.bigIntRows = Int32Array.from(bigIntRows);
    return { ids, nextId: this.next };
  }

  get bytes(): number {
    return this.byRow.length * BYTES_PER_ID;
  }

  rowOf(id: AnyId): number | undefined {
    return this.rows.get(id);
  }

  /** The ids for a batch of `length` points: a copy of those given, or new ones. */
  forBatch(given: ArrayLike<AnyId> | undefined, length: number): AnyId[] {
    if (given === undefined) {
      if (Number.isSafeInteger(this.next + length))
        return Array.from({ length }, (_, i) => this.next + i);
      throw new RangeError('The ids are too large to count on from. Pass ids.');
    }
    if (typeof given === 'object' && given?.length === length) return Array.from(given);
    throw new RangeError(`ids must be an array with one id for each of the ${length} points.`);
  }

  /** Refuses bad and repeated ids, and returns how many are new. */
  check(name: string, ids: AnyId[]): number {
    const seen = new Set<AnyId>();
    let added = 0;
    for (const id of ids) {
      checkId(name, id);
      if (!this.rows.has(id) && this.byRow.length + ++added > MAX_POINTS) {
        throw new RangeError(`An index holds at most ${MAX_POINTS} points. Split the data.`);
      }
      if (seen.has(id)) throw new RangeError(`${name} holds ${show(id)} twice.`);
      seen.add(id);
    }
    return added;
  }

  /** The row of an id, which is a new last one if the id is new. */
  add(id: AnyId): number {
    let row = this.rows.get(id);
    if (row === undefined) {
      row = this.byRow.push(id) - 1;
      this.rows.set(id, row);
      this.capacity = Math.max(this.capacity, row + 1);
    }
    if (Number.isSafeInteger(id)) this.next = Math.max(this.next, (id as number) + 1);
    return row;
  }

  /** Returns the row that the id had. The id of the last row moves there. */
  remove(id: AnyId): number | undefined {
    const row = this.rows.get(id);
    if (row === undefined) return undefined;
    this.rows.delete(id);
    const last = this.byRow.pop()!;
    if (row < this.byRow.length) {
      this.byRow[row] = last;
      this.rows.set(last, row);
    }
    // A Map shrinks by itself, but an array that is popped may keep its room.
    if (isOversized(this.capacity, this.byRow.length)) {
      this.byRow = this.byRow.slice();
      this.capacity = this.byRow.length;
    }
    return row;
  }
}
