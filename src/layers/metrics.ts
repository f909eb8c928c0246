import * as tf from '@tensorflow/tfjs';
import { checkInteger } from '../base/check.js';
import type { IdRows } from '../base/rows.js';
import { DenseOutput } from './dense-output.js';
import { checkUnrounded } from './half-floats.js';
import { hostTensor } from './lazy-tensor.js';
import type { RowFunction } from './loss.js';
import { bestLabels, readLabels } from './targets.js';
import { topKInTraining } from './training-top-k.js';

/**
 * A metric for `model.compile`: the share of the `k` best outputs that are labels of their row.
 * It appears in logs as `precisionAt1`, `precisionAt5` and so on.
 */
export function precisionAt(k: number): RowFunction {
  checkInteger('k', k, 1);
  const metric = named(`precisionAt${k}`, (labels, output) => {
    checkUnrounded('Labels', labels);
    const read = readLabels(labels, output.shape);
    const rows = read.offsets.length - 1;
    const truths = Array.from({ length: rows }, (_, row) => bestLabels(read, row, k));
    const count = Math.min(k, output.shape[output.rank - 1]);
    const best =
      output instanceof DenseOutput
        ? bestNeurons(output, count, read)
        : tf.tidy(() => tf.topk(output, count).indices.dataSync<'int32'>());
    const precisions = Float32Array.from(truths, (truth, row) => {
      const guesses = best.subarray(row * count, (row + 1) * count);
      return guesses.reduce((hits, id) => hits + Number(truth.includes(id)), 0) / k;
    });
    return hostTensor(output.shape.slice(0, -1), precisions);
  });
  PRECISIONS.add(metric);
  return metric;
}

const PRECISIONS = new WeakSet<RowFunction>();

/** Whether a metric came from `precisionAt`. */
export function isPrecision(metric: RowFunction): boolean {
  return PRECISIONS.has(metric);
}

function bestNeurons({ layer, batch, mode }: DenseOutput, k: number, labels: IdRows): Int32Array {
  const { core } = layer;
  if (mode.training && !mode.exact && core.hashed) return topKInTraining(core, batch, k, labels);
  return core.topK(batch, k, mode).ids;
}

/** TF.js logs a metric under the name of its function. */
export function named(name: string, metric: RowFunction): RowFunction {
  const copy: RowFunction = (labels, output) => metric(labels, output);
  return Object.defineProperty(copy, 'name', { value: name });
}
