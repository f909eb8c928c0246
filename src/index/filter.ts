/** From the filter that a user gives, which speaks of ids, to one that speaks of rows. */
import { checkImmediate, show } from '../base/check.js';
import { checkId, type Ids } from './ids.js';
import type { AnyId } from './index-options.js';
import type { RowFilter } from './nearest.js';

/**
 * A set of up to this share of the points is searched by measuring its members. Tables would have
 * to go through so many rejected candidates that they would be no quicker.
 */
const NARROW_SHARE = 1 / 16;
/** Measuring this many points costs about as much as one query of a table. */
const ALWAYS_NARROW = 256;

export function toRowFilter(filter: unknown, ids: Ids): RowFilter | undefined {
  if (filter === undefined) return undefined;
  const { byRow } = ids;
  // A promise would count as true, and let every id through.
  if (typeof filter === 'function') return (row) => checkImmediate('filter', filter(byRow[row]));
  if (typeof filter !== 'object' || filter === null || !(Symbol.iterator in filter)) {
    throw new TypeError(
      `filter must be a function of an id, or a Set or array of ids, not ${show(filter)}.`,
    );
  }
  // A Set is used as it is, so that a large one costs no more than a function.
  const set = (filter instanceof Set ? filter : new Set(filter as Iterable<AnyId>)) as Set<AnyId>;
  if (set.size > 0) checkId('Each id in filter', set.values().next().value);
  const passes: RowFilter = (row) => set.has(byRow[row]);
  if (set.size <= Math.max(ALWAYS_NARROW, NARROW_SHARE * byRow.length)) {
    passes.rows = rowsOf(set, ids);
  }
  return passes;
}

function rowsOf(set: Set<AnyId>, ids: Ids): Int32Array {
  const rows = new Int32Array(set.size);
  let count = 0;
  for (const id of set) {
    const row = ids.rowOf(id);
    if (row === undefined) checkId('Each id in filter', id);
    else rows[count++] = row;
  }
  return rows.subarray(0, count).sort();
}
