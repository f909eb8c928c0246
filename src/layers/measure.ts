/** The measurements that `accelerate` makes on a sample of a model's inputs. */

import * as tf from '@tensorflow/tfjs';
import { concatenate } from '../base/concatenate.js';
import { crc32 } from '../base/crc32.js';
import { checkSampleSize, distinctRows, type Split } from '../retrieval/calibration/sample.js';
import { splitRows } from '../retrieval/calibration/sample.js';
import type { Batch } from '../vectors/batch.js';
import { runnerFor } from './direct.js';
import { batchSizeOf, checkInputs, sliceRows } from './graph.js';
import { floatsOf } from './lazy-tensor.js';
import { measureAgreement } from './measure-agreement.js';
import { predictTopK } from './predict-top-k.js';
import type { SlideDense } from './slide-dense.js';

/**
 * A stateful model reads its batches in order, so its last third is held out, and a last part batch
 * is dropped.
 */
export function splitSample(
  model: tf.LayersModel,
  sample: tf.Tensor | tf.Tensor[],
): Split<tf.Tensor[]> {
  return tf.tidy(() => {
    const tensors = checkInputs('sample', model, sample);
    const rows = tensors[0].shape[0];
    checkSampleSize(rows);
    if (model.stateful) {
      const size = batchSizeOf(model);
      const batches = Math.floor(rows / size);
      if (batches < 2) {
        throw new RangeError(
          `sample has ${rows} rows. Give this stateful model at least two batches of ${size}.`,
        );
      }
      const cut = size * Math.floor((2 * batches) / 3);
      return { fit: sliceRows(tensors, 0, cut), check: sliceRows(tensors, cut, size * batches) };
    }
    const { fit, check } = splitRows(distinctRows(rows, tensors.map(contentOf)));
    const part = (picks: number[]): tf.Tensor[] => tensors.map((each) => tf.gather(each, picks));
    return { fit: part(fit), check: part(check) };
  });
}

/** Numbers that are equal where a tensor's values are. */
function contentOf(tensor: tf.Tensor): ArrayBufferView {
  if (tensor.dtype !== 'string') return tensor.dataSync();
  return Uint32Array.from(tensor.dataSync<'string'>(), (text) =>
    crc32(new TextEncoder().encode(text)),
  );
}

/** The rows that reach `layer` when `model` runs exactly. The wide outputs are never computed. */
export function layerInputs(model: tf.LayersModel, layer: SlideDense, x: tf.Tensor[]): Batch {
  const parts: Float32Array[] = [];
  layer.setCallHook((inputs) => parts.push(floatsOf([inputs].flat()[0])));
  for (const output of model.outputs) {
    const run = runnerFor(model, output, true);
    const size = batchSizeOf(model);
    for (let start = 0; start < x[0].shape[0]; start += size) {
      tf.tidy(() => void run(sliceRows(x, start, start + size), true));
    }
    model.resetStates();
    if (parts.length > 0) break;
  }
  layer.clearCallHook();
  const values = concatenate(parts, Float32Array);
  return { rows: values.length / layer.core.inputs, values };
}

/** The share of the exact top `k` that the model finds, for the output where that is least. */
export function modelAgreement(model: tf.LayersModel, x: tf.Tensor[], k: number): number {
  const shares = model.outputs.map(({ shape }, output) => {
    const count = Math.min(k, shape.at(-1) ?? 1);
    return measureAgreement(model, x, count, { output }).agreement;
  });
  return Math.min(...shares);
}

/** For one input at a time: the original layer's full output against the hashed one's top `k`. */
export function speedUp(
  original: tf.layers.Layer,
  hashed: SlideDense,
  { rows, values }: Batch,
  k: number,
): number {
  const width = values.length / rows;
  // TimeDistributed keeps its Dense in `layer`.
  const dense = (original as { layer?: tf.layers.Layer }).layer ?? original;
  const time = (query: (x: tf.Tensor) => tf.Tensor): number => {
    const times: number[] = [];
    const end = performance.now() + 50;
    while (times.length < 3 || performance.now() < end) {
      const start = (times.length % rows) * width;
      tf.tidy(() => {
        const x = tf.tensor(values.slice(start, start + width), [1, width]);
        const before = performance.now();
        query(x).dataSync();
        times.push(performance.now() - before);
      });
    }
    // A browser's clock may be too coarse to see one query, so this is a mean, less the warm-up.
    return times.slice(1).reduce((sum, ms) => sum + ms) / (times.length - 1);
  };
  const before = time((x) => dense.apply(x, { exact: true }) as tf.Tensor);
  return before / time((x) => predictTopK(hashed, x, k).indices);
}
