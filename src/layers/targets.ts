/** What a wide layer is trained towards: label ids, or rows of targets as Dense takes them. */

import * as tf from '@tensorflow/tfjs';
import type { Labels } from '../base/rows.js';
import { PADDING, readIds } from './padded-rows.js';

/** Reads the labels for an output of shape [..., units]. */
export function readLabels(labels: tf.Tensor, outputShape: number[], name = 'Labels'): Labels {
  const units = outputShape.at(-1)!;
  const fillsOutput =
    labels instanceof tf.Tensor &&
    [labels.shape, [...labels.shape, 1]].some((shape) => tf.util.arraysEqual(shape, outputShape));
  if (!fillsOutput) return readIds(labels, outputShape, name);

  const values = labels.dataSync();
  const listsIds = units > 1 && areIdLists(values, units);
  const misfit = values.findIndex((value) => !(value >= 0 && value < Infinity));
  if (listsIds && misfit >= 0) return readIds(labels, outputShape, name);
  // With two units, [0, 1] is a one-hot row.
  if (listsIds && units > 2 && values.length > 0) {
    throw new RangeError(
      `${name} could be counts, or lists of all ${units} ids. Add a column of -1 to lists of ` +
        'ids, or give counts as shares.',
    );
  }
  if (misfit >= 0) {
    throw new RangeError(
      `${name} have the output's shape, as targets do, but row ${Math.floor(misfit / units)} of ` +
        `the batch holds ${values[misfit]}. A target is a finite number from 0 up. If these are ` +
        'lists of ids, add a column of -1.',
    );
  }
  return nonZeros(values, units);
}

/** Whether each row is distinct ids, and then only padding. */
function areIdLists(values: ArrayLike<number>, units: number): boolean {
  const seen = new Set<number>();
  for (let at = 0; at < values.length; at++) {
    if (at % units === 0) seen.clear();
    const id = values[at];
    const isNewId = Number.isInteger(id) && id >= 0 && id < units && !seen.has(id);
    if (id !== PADDING && (!isNewId || seen.has(PADDING))) return false;
    seen.add(id);
  }
  return true;
}

function nonZeros(values: ArrayLike<number>, units: number): Labels {
  let size = 0;
  for (let at = 0; at < values.length; at++) if (values[at] !== 0) size++;
  const offsets = new Int32Array(values.length / units + 1);
  const [ids, targets] = [new Int32Array(size), new Float32Array(size)];
  for (let row = 0, count = 0; row + 1 < offsets.length; offsets[++row] = count) {
    for (let id = 0; id < units; id++) {
      if (values[row * units + id] === 0) continue;
      targets[count] = values[row * units + id];
      ids[count++] = id;
    }
  }
  return targets.every((target) => target === 1) ? { offsets, ids } : { offsets, ids, targets };
}

/** A row's labels for a ranking metric: those with its `k` largest targets, and any that tie. */
export function bestLabels({ offsets, ids, targets }: Labels, row: number, k: number): Int32Array {
  const own = ids.subarray(offsets[row], offsets[row + 1]);
  if (!targets || own.length <= k) return own;
  const values = targets.subarray(offsets[row], offsets[row + 1]);
  const least = values.toSorted()[values.length - k];
  return own.filter((_, i) => values[i] >= least);
}
