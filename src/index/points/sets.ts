import { show } from '../../base/check.js';
import { concatenate } from '../../base/arrays.js';
import type { Lengths, SavedArray } from '../../base/container.js';
import { eachInSteps, type Steps } from '../../base/steps.js';
import {
  isSortedSet,
  jaccardDistance,
  type Members,
  toMembers,
  toSortedSet,
} from '../../hash/sets.js';
import { checkLength, isOversized, Points } from './points.js';
import type { Checked, Point, PointBatch } from './points.js';

/** Sets, as the sorted fingerprints of their members. */
export class SetPoints extends Points<Float64Array> {
  private sets: Float64Array[] = [];
  private members = 0;
  /** Loaded sets are views of one array of this length, which any one of them keeps alive. */
  private loadedMembers = 0;
  /** The members in the sets that are still such views. */
  private viewedMembers = 0;
  private loaded?: ArrayBufferLike;
  /** The most sets that the list has held. */
  private capacity = 0;

  constructor() {
    super('jaccard', undefined);
  }

  get bytes(): number {
    return (
      (this.members + this.loadedMembers - this.viewedMembers) * Float64Array.BYTES_PER_ELEMENT
    );
  }

  get distanceCost(): number {
    return 40 + (6 * this.members) / Math.max(1, this.count);
  }

  encode(name: string, point: Point): Float64Array {
    return toSortedSet(name, point as Members);
  }

  checkAll(name: string, points: PointBatch): Checked {
    if (!Array.isArray(points)) {
      throw new TypeError(`${name} must be an array of sets, not ${show(points)}.`);
    }
    const sets = Array.from(points, (point: Point, i) => this.encode(`${name}[${i}]`, point));
    return { length: sets.length, at: (i) => sets[i] };
  }

  reserve(): void {
    // Each set brings its own storage.
  }

  trim(): void {
    const { sets, loaded } = this;
    if (isOversized(this.loadedMembers, this.viewedMembers)) {
      this.sets = sets.map((set) => (set.buffer === loaded ? set.slice() : set));
      this.loaded = undefined;
      this.loadedMembers = this.viewedMembers = 0;
    } else if (isOversized(this.capacity, this.count)) {
      this.sets = sets.slice();
      this.capacity = this.count;
    }
  }

  decode(row: number): (number | bigint)[] {
    return toMembers(this.sets[row]);
  }

  at(row: number): Float64Array {
    return this.sets[row];
  }

  set(row: number, point: Float64Array): void {
    if (row < this.count) this.tally(this.sets[row], -1);
    this.tally(point, 1);
    this.sets[row] = point;
    this.count = this.sets.length;
    this.capacity = Math.max(this.capacity, this.count);
  }

  override pop(): void {
    this.tally(this.sets.pop()!, -1);
    this.count--;
  }

  export(): Record<string, SavedArray> {
    const members = concatenate(this.sets, Float64Array);
    return { members, sizes: Int32Array.from(this.sets, (set) => set.length) };
  }

  destinations(count: number, lengths: Lengths): Record<string, SavedArray> {
    checkLength(lengths, 'sizes', count);
    return { sizes: new Int32Array(count), members: new Float64Array(lengths.members ?? 0) };
  }

  *import(count: number, { members, sizes }: Record<string, SavedArray>): Steps {
    this.loaded = members.buffer;
    this.loadedMembers = members.length;
    yield* eachInSteps(count, (row) => {
      const set = members.subarray(this.members, this.members + sizes[row]) as Float64Array;
      if (set.length !== sizes[row] || !isSortedSet(set)) {
        throw new RangeError(`row ${row} is not a sorted set of ${sizes[row]} members.`);
      }
      this.set(row, set);
    });
    if (this.members < members.length) throw new RangeError('some members belong to no set.');
  }

  protected measure(queries: Float64Array[], rows: Int32Array, out: Float64Array): void {
    const each = rows.length / queries.length;
    for (let i = 0; i < rows.length; i++) {
      out[i] = jaccardDistance(queries[Math.floor(i / each)], this.sets[rows[i]]);
    }
  }

  private tally(set: Float64Array, sign: 1 | -1): void {
    this.members += sign * set.length;
    if (this.loaded && set.buffer === this.loaded) this.viewedMembers += sign * set.length;
  }
}
