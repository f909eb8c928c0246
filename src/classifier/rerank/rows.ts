/** Whole sets of sparse rows: joined, transposed, saved, and held where the kernels can reach them. */
import { filled } from '../../base/arrays.js';
import { evenOffsets, type IdRows, type SparseRows, type State } from '../../base/rows.js';
import { damaged, savedFloats, savedInts } from '../../base/state.js';
import { inGrowingParts, type Steps } from '../../base/steps.js';
import { createKernels, type Kernels } from '../../kernels/index.js';
import type { RuntimeOptions } from '../options.js';

export const rowCount = ({ offsets }: IdRows): number => offsets.length - 1;

export const rowOf = ({ offsets, ids }: IdRows, row: number): Int32Array =>
  ids.subarray(offsets[row], offsets[row + 1]);

/** How many of these rows make a short step of work. */
export const rowsPerStep = (rows: IdRows, most = 1024): number =>
  Math.min(most, Math.ceil((2 ** 16 * rowCount(rows)) / (1 + rows.ids.length)));

/** A search takes about a millisecond for a hard input, so a step has no more inputs than this. */
export const SEARCHED_ROWS = 32;

/** The integers from `begin` up to `end`. */
export function span(begin: number, end: number): Int32Array {
  const integers = new Int32Array(end - begin);
  for (let i = 0; i < integers.length; i++) integers[i] = begin + i;
  return integers;
}

/** The rows of all the parts, one part after another. */
export function* joinRows<Rows extends IdRows & Partial<SparseRows>>(parts: Rows[]): Steps<Rows> {
  const entries = parts.reduce((sum, part) => sum + part.ids.length, 0);
  const offsets = new Int32Array(parts.reduce((sum, part) => sum + rowCount(part), 1));
  const ids = new Int32Array(entries);
  const values = parts[0].values && new Float32Array(entries);
  let row = 0;
  for (const part of parts) {
    const start = offsets[row];
    ids.set(part.ids, start);
    values?.set(part.values!, start);
    for (let r = 1; r < part.offsets.length; r++) offsets[++row] = start + part.offsets[r];
    yield row / offsets.length;
  }
  return { offsets, ids, ...(values && { values }) } as Rows;
}

/** Row c of the result lists the rows that have id c, in rising order. */
export function* transposeRows<Rows extends IdRows & Partial<SparseRows>>(
  source: Rows,
  width: number,
): Steps<Rows> {
  const { offsets: starts, ids: columns, values: given } = source;
  const offsets = new Int32Array(width + 1);
  yield* inGrowingParts(columns.length, (start, end) => {
    for (let p = start; p < end; p++) offsets[columns[p] + 1]++;
  });
  for (let c = 0; c < width; c++) offsets[c + 1] += offsets[c];
  const next = offsets.slice();
  const ids = new Int32Array(columns.length);
  const values = given && new Float32Array(ids.length);
  let row = 0;
  yield* inGrowingParts(columns.length, (start, end) => {
    for (let p = start; p < end; p++) {
      while (p >= starts[row + 1]) row++;
      const place = next[columns[p]]++;
      ids[place] = row;
      if (values) values[place] = given[p];
    }
  });
  return { offsets, ids, ...(values && { values }) } as Rows;
}

/** A copy in which the ids of each row rise. */
export function* sortRows(rows: SparseRows, width: number): Steps<SparseRows> {
  return yield* transposeRows(yield* transposeRows(rows, width), rowCount(rows));
}

export function* mapInSteps<Item, Result>(
  items: Item[],
  work: (item: Item, i: number) => Result,
): Steps<Result[]> {
  const results: Result[] = [];
  for (const [i, item] of items.entries()) {
    results.push(work(item, i));
    yield i / items.length;
  }
  return results;
}

/** The results of `work` on the chosen rows, a few at a time. */
export function inBatches<Result>(
  chosen: Int32Array,
  size: number,
  work: (rows: Int32Array) => Result,
): Steps<Result[]> {
  const starts = Array.from({ length: Math.ceil(chosen.length / size) }, (_, i) => i * size);
  return mapInSteps(starts, (start) => work(chosen.subarray(start, start + size)));
}

/** The saved `offsets` and `ids`, which must fit each other and have ids below `width`. */
export function savedIdRows(state: State, width: number): IdRows {
  const ids = savedInts(state, 'ids', undefined, 0, width - 1);
  const offsets = savedInts(state, 'offsets');
  if (offsets[0] !== 0 || offsets.at(-1) !== ids.length) throw damaged('offsets');
  for (let r = 1; r < offsets.length; r++)
    if (offsets[r] < offsets[r - 1]) throw damaged('offsets');
  return { offsets, ids };
}

/** Larger than any value that training gives, and small enough that no sum of products overflows. */
const LARGEST_VALUE = 1e9;

/** A saved array of floats of a plausible size. */
export function savedValues(state: State, key: string, length?: number): Float32Array {
  const values = savedFloats(state, key, length);
  for (let i = 0; i < values.length; i++)
    if (Math.abs(values[i]) > LARGEST_VALUE) throw damaged(key);
  return values;
}

/** `savedIdRows` with `values`, and with ids that rise within each row. */
export function savedSortedRows(state: State, width: number): SparseRows {
  const { offsets, ids } = savedIdRows(state, width);
  for (let r = 1; r < offsets.length; r++) {
    for (let p = offsets[r - 1] + 1; p < offsets[r]; p++)
      if (ids[p] <= ids[p - 1]) throw damaged('ids');
  }
  return { offsets, ids, values: savedValues(state, 'values', ids.length) };
}

/** Sparse rows in an engine's own memory, which wasm would otherwise copy on every call. */
export class ResidentRows {
  readonly kernels: Kernels;
  readonly rows: SparseRows;
  readonly workspace: Float32Array;

  /** The ids are below `width`. */
  constructor(
    { offsets, ids, values }: SparseRows,
    readonly width: number,
    runtime: RuntimeOptions,
  ) {
    const kernels = (this.kernels = createKernels(runtime));
    this.rows =
      kernels.engine === 'native'
        ? { offsets, ids, values }
        : {
            offsets: filled(kernels.ints(offsets.length), offsets),
            ids: filled(kernels.ints(ids.length), ids),
            values: filled(kernels.floats(values.length), values),
          };
    this.workspace = kernels.floats(kernels.threads * width);
  }

  /** out[p] = x[r] · row pairs.ids[p], for each pair p of row r. These rows must be sorted. */
  dots(x: SparseRows, pairs: IdRows, out: Float32Array): void {
    const { rows: w, workspace, width } = this;
    this.kernels.sparseDots({ x, w, pairs, workspace, width, out });
  }

  dispose(): void {
    this.kernels.dispose();
  }
}

/** A matrix as sparse rows that have every id. */
export function denseRows(values: Float32Array, width: number): SparseRows {
  const ids = new Int32Array(values.length);
  const row = span(0, width);
  for (let at = 0; at < ids.length; at += width) ids.set(row, at);
  return { offsets: evenOffsets(values.length / width, width), ids, values };
}
