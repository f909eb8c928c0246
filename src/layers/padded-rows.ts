/** Lists of ids travel through TF.js as rows padded with -1. */

import * as tf from '@tensorflow/tfjs';
import { checkInteger } from '../base/check.js';
import type { IdRows, SparseRows } from '../base/rows.js';

export const PADDING = -1;

/** Model inputs are float32, which holds every integer up to here. */
export const MAX_FLOAT_ID = 2 ** 24;

/**
 * Makes a tensor from compressed rows: ids of shape [n, m] padded with -1, as labels or as plain
 * bags, or (id, weight) pairs of shape [n, m, 2] if the rows have values. `picks` chooses the rows
 * of a batch; the default is all of them. m is the length of the longest row chosen.
 */
export function padRows(rows: IdRows | SparseRows, picks?: ArrayLike<number>): tf.Tensor {
  const { offsets, ids } = rows;
  const chosen = picks ?? Int32Array.from({ length: offsets.length - 1 }, (_, row) => row);
  let width = 1;
  for (let i = 0; i < chosen.length; i++) {
    const row = checkInteger('Each of picks', chosen[i], 0, offsets.length - 2);
    width = Math.max(width, offsets[row + 1] - offsets[row]);
  }
  if (!('values' in rows && rows.values)) {
    const padded = new Int32Array(chosen.length * width).fill(PADDING);
    for (let i = 0; i < chosen.length; i++) {
      const end = offsets[chosen[i] + 1];
      for (let p = offsets[chosen[i]], at = i * width; p < end; p++) padded[at++] = ids[p];
    }
    return tf.tensor(padded, [chosen.length, width]);
  }
  const { values } = rows;
  const pairs = new Float32Array(2 * chosen.length * width);
  for (let at = 0; at < pairs.length; at += 2) pairs[at] = PADDING;
  for (let i = 0; i < chosen.length; i++) {
    const end = offsets[chosen[i] + 1];
    for (let p = offsets[chosen[i]], at = 2 * i * width; p < end; p++, at += 2) {
      pairs[at] = ids[p];
      pairs[at + 1] = values[p];
    }
  }
  return tf.tensor(pairs, [chosen.length, width, 2]);
}

/**
 * Drops the padding from `rows` equal rows, and checks that each id is below `limit`. Ids stand
 * `stride` apart; `places` says where each one stood.
 */
export function unpad(
  name: string,
  padded: ArrayLike<number>,
  rows: number,
  limit: number,
  stride = 1,
): IdRows & { places: Int32Array } {
  const width = padded.length / rows;
  const offsets = new Int32Array(rows + 1);
  let size = 0;
  for (let at = 0; at < padded.length; at += stride) size += Number(padded[at] !== PADDING);
  const ids = new Int32Array(size);
  const places = new Int32Array(size);
  let count = 0;
  for (let row = 0; row < rows; row++) {
    for (let at = row * width; at < (row + 1) * width; at += stride) {
      const id = padded[at];
      if (id === PADDING) continue;
      if (!(id >= 0 && id < limit && Number.isInteger(id))) {
        throw new RangeError(
          `${name} must be integers from 0 to ${limit - 1}, or -1 for padding, but row ${row} ` +
            `of the batch holds ${id}.`,
        );
      }
      places[count] = at;
      ids[count++] = id;
    }
    offsets[row + 1] = count;
  }
  return { offsets, ids, places };
}

/** Reads ids for an output of shape [..., units]: one a row, or a padded list. */
export function readIds(labels: tf.Tensor, outputShape: number[], name: string): IdRows {
  const leading = outputShape.slice(0, -1);
  const units = outputShape[leading.length];
  if (!(labels instanceof tf.Tensor)) throw new TypeError(`${name} must be a tensor of ids.`);
  if (labels.rank > outputShape.length || leading.some((size, i) => labels.shape[i] !== size)) {
    throw new RangeError(
      `${name} for an output of shape [${outputShape}] must have shape [${leading}], or ` +
        `[${leading},m] padded with -1, not [${labels.shape}].`,
    );
  }
  return unpad(name, labels.dataSync(), tf.util.sizeFromShape(leading), units);
}
