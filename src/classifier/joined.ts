/** A database join gives an input one row for each of its labels. This makes one example of them. */
import type { IdRows, SparseRows } from '../base/rows.js';
import { pause, pauseIsDue, type Steps } from '../base/steps.js';
import type { Example } from '../data/example.js';
import { RowsBuilder } from '../data/rows-builder.js';
import { nextCopies } from './copies.js';
import { eachAt, type ExampleRun, labelNames } from './examples.js';
import { rowOf } from './rerank/rows.js';

/**
 * Whether the rows of one input list its labels. Where one label outnumbers the others, they are
 * votes instead, and merging them would lose the count.
 */
function listsLabels(rows: number[], labels: IdRows, none: number): boolean {
  const counts = new Map<number, number>();
  for (const row of rows) {
    const label = labels.ids[labels.offsets[row]];
    if (labels.offsets[row + 1] - labels.offsets[row] > 1 || label === none) return false;
    counts.set(label, (counts.get(label) ?? 0) + 1);
  }
  const even = new Set(counts.values()).size === 1;
  return counts.size > 1 && (even || 2 * counts.size > rows.length + 1);
}

/**
 * The rows to keep, each with all the labels of its input. Gives nothing unless most of the repeated
 * inputs list labels: a few are only the disagreements that any data has.
 */
export function* mergeJoined(
  features: SparseRows,
  labels: IdRows,
  none: number,
): Steps<{ rows: Int32Array; labels: IdRows } | undefined> {
  const next = yield* nextCopies(features);
  const [REPEAT, MERGED] = [1, 2];
  const states = new Uint8Array(next.length);
  const kept = new Int32Array(next.length);
  const merged = new RowsBuilder();
  let lead = 0;
  for (let row = 0; row < next.length; row++) {
    if (row % 4096 === 0) yield 1;
    if (states[row] === MERGED) continue;
    let rows = [row];
    if (next[row] && states[row] !== REPEAT) {
      for (let copy = next[row]; copy; copy = next[copy]) rows.push(copy);
      const listed = listsLabels(rows, labels, none);
      for (const copy of rows) states[copy] = listed ? MERGED : REPEAT;
      lead += listed ? 1 : -1;
      if (!listed) rows = [row];
    }
    kept[merged.rows] = row;
    for (const copy of rows) for (const label of rowOf(labels, copy)) merged.push(label);
    merged.endMergedRow();
  }
  if (lead <= 0) return undefined;
  const { offsets, ids } = merged.finish();
  return { rows: kept.subarray(0, merged.rows), labels: { offsets, ids } };
}

/** The same for examples that are to be scored, by a model that was trained on such rows. */
export async function* mergeJoinedRuns(
  runs: AsyncIterable<ExampleRun>,
): AsyncGenerator<ExampleRun> {
  const labelsOfInputs = new Map<string, string[]>();
  const merged: ExampleRun[] = [];
  for await (const { examples, place } of runs) {
    const kept: Example[] = [];
    const places: number[] = [];
    eachAt(examples, place, (example, i) => {
      const labels = labelNames('labels', example.labels);
      if (labels.length === 1) {
        const key = JSON.stringify([example.input, example.exclude]);
        if (labelsOfInputs.has(key)) return void labelsOfInputs.get(key)!.push(labels[0]);
        labelsOfInputs.set(key, labels);
      }
      kept.push({ ...example, labels });
      places.push(i);
    });
    if (pauseIsDue()) await pause();
    if (kept.length > 0) merged.push({ examples: kept, place: (i) => place(places[i]) });
  }
  yield* merged;
}
