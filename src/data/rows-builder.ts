import { padded } from '../base/arrays.js';
import type { IdRows, SparseRows } from '../base/rows.js';

/** Offsets are 32-bit integers. */
const MAX_ENTRIES = 2 ** 31 - 1;

function grown<T extends Int32Array | Float32Array>(array: T): T {
  if (array.length === MAX_ENTRIES) {
    throw new RangeError(`The data has more than ${MAX_ENTRIES} values, which is the limit.`);
  }
  return padded(array, Math.min(MAX_ENTRIES, 2 * array.length));
}

/** Collects sparse rows in typed arrays, outside the JavaScript heap and its size limit. */
export class RowsBuilder {
  rows = 0;
  private entries = 0;
  private offsets = new Int32Array(16);
  private ids = new Int32Array(16);
  private values = new Float32Array(16);
  private places?: Map<number, number>;

  get bytes(): number {
    return this.offsets.byteLength + this.ids.byteLength + this.values.byteLength;
  }

  /** Adds an entry to the current row. */
  push(id: number, value = 1): void {
    if (this.entries === this.ids.length) {
      this.ids = grown(this.ids);
      this.values = grown(this.values);
    }
    this.ids[this.entries] = id;
    this.values[this.entries++] = value;
  }

  endRow(): void {
    if (this.rows + 1 === this.offsets.length) this.offsets = grown(this.offsets);
    this.offsets[++this.rows] = this.entries;
  }

  /** Ends the row without its ids of -1, and with the values of a repeated id added up. */
  endMergedRow(): void {
    const { ids, values, entries } = this;
    const places = (this.places ??= new Map());
    places.clear();
    let kept = this.offsets[this.rows];
    for (let p = kept; p < entries; p++) {
      if (ids[p] < 0) continue;
      const place = places.get(ids[p]);
      if (place === undefined) {
        places.set(ids[p], kept);
        ids[kept] = ids[p];
        values[kept++] = values[p];
      } else {
        values[place] += values[p];
      }
    }
    this.entries = kept;
    this.endRow();
  }

  /** Views of the rows collected so far. */
  finish(): SparseRows {
    return {
      offsets: this.offsets.subarray(0, this.rows + 1),
      ids: this.ids.subarray(0, this.entries),
      values: this.values.subarray(0, this.entries),
    };
  }
}

/** A copy of the chosen rows, in the order given. */
export function takeRows(source: SparseRows, chosen: ArrayLike<number>): SparseRows;
export function takeRows(source: IdRows, chosen: ArrayLike<number>): IdRows;
export function takeRows(source: IdRows | SparseRows, chosen: ArrayLike<number>): IdRows {
  const offsets = new Int32Array(chosen.length + 1);
  for (let r = 0; r < chosen.length; r++) {
    offsets[r + 1] = offsets[r] + source.offsets[chosen[r] + 1] - source.offsets[chosen[r]];
  }
  const gather = <T extends Int32Array | Float32Array>(from: T, to: T): T => {
    for (let r = 0; r < chosen.length; r++) {
      const shift = source.offsets[chosen[r]] - offsets[r];
      for (let p = offsets[r]; p < offsets[r + 1]; p++) to[p] = from[p + shift];
    }
    return to;
  };
  const entries = offsets[chosen.length];
  const ids = gather(source.ids, new Int32Array(entries));
  if (!('values' in source)) return { offsets, ids };
  return { offsets, ids, values: gather(source.values, new Float32Array(entries)) } as SparseRows;
}
