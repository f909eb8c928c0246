/** Lists of ids, one list a row: row r holds `ids[offsets[r] … offsets[r + 1])`. */
export interface IdRows {
  offsets: Int32Array;
  ids: Int32Array;
}

/** Compressed sparse rows: a value beside each id. */
export interface SparseRows extends IdRows {
  values: Float32Array;
}

/** Each row's labels. */
export interface Labels extends IdRows {
  /** A count or probability for each id, if they are not all 1. No row then has an id twice. */
  targets?: Float32Array;
}

/** Named arrays that hold the whole state of an object, ready to be saved. */
export type State = Record<string, Float32Array | Int32Array>;

/** The offsets of `rows` rows with `length` entries each. */
export function evenOffsets(rows: number, length: number): Int32Array {
  const offsets = new Int32Array(rows + 1);
  for (let row = 1; row <= rows; row++) offsets[row] = row * length;
  return offsets;
}
