import * as tf from '@tensorflow/tfjs';
import { checkInteger } from '../base/check.js';
import { DenseOutput } from './dense-output.js';
import { hostTensor } from './lazy-tensor.js';
import type { RowFunction } from './loss.js';
import { readLabels } from './padded-rows.js';

/**
 * A metric for `model.compile`: the share of the `k` best outputs that are labels of their row.
 * It appears in logs as `precisionAt1`, `precisionAt5` and so on.
 */
export function precisionAt(k: number): RowFunction {
  checkInteger('k', k, 1);
  return named(`precisionAt${k}`, (labels, output) => {
    const { offsets, ids } = readLabels(labels, output.shape);
    const count = Math.min(k, output.shape[output.rank - 1]);
    const best =
      output instanceof DenseOutput
        ? output.layer.core.topK(output.batch, count, output.mode).ids
        : tf.tidy(() => tf.topk(output, count).indices.dataSync<'int32'>());
    const precisions = new Float32Array(offsets.length - 1).map((_, row) => {
      const truth = ids.subarray(offsets[row], offsets[row + 1]);
      const guesses = best.subarray(row * count, (row + 1) * count);
      return guesses.reduce((hits, id) => hits + Number(truth.includes(id)), 0) / k;
    });
    return hostTensor(output.shape.slice(0, -1), precisions);
  });
}

/** TF.js logs a metric under the name of its function. */
export function named(name: string, metric: RowFunction): RowFunction {
  const copy: RowFunction = (labels, output) => metric(labels, output);
  return Object.defineProperty(copy, 'name', { value: name });
}
