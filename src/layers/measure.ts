/** The measurements that `accelerate` makes on a sample of a model's inputs. */

import * as tf from '@tensorflow/tfjs';
import { concatenate } from '../base/arrays.js';
import { crc32 } from '../base/crc32.js';
import { inGrowingParts, type Steps } from '../base/steps.js';
import { checkSampleSize, distinctRows, type Split } from '../retrieval/calibration/sample.js';
import { splitRows } from '../retrieval/calibration/sample.js';
import type { Batch } from '../vectors/batch.js';
import { runnerFor } from './direct.js';
import { BATCH_SIZE, batchSizeOf, checkInputs, sliceRows } from './graph.js';
import { floatsOf } from './lazy-tensor.js';
import { measureAgreement } from './measure-agreement.js';
import { predictTopK } from './predict-top-k.js';
import { SlideDense } from './slide-dense.js';
import type { DenseArgs } from './stored-layer.js';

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

/** Visits the rows in order, in parts that fit a slice. A stateful model has its own batch size. */
function* inParts(
  model: tf.LayersModel,
  x: tf.Tensor[],
  visit: (part: tf.Tensor[]) => void,
): Steps {
  const size = model.stateful ? batchSizeOf(model) : 1;
  yield* inGrowingParts(x[0].shape[0] / size, (start, end) => {
    const step = model.stateful ? 1 : BATCH_SIZE;
    for (let at = start; at < end; at += step) {
      tf.tidy(() => visit(sliceRows(x, at * size, Math.min(end, at + step) * size)));
    }
  });
}

/** The rows that reach `layer` when `model` runs exactly. The wide outputs are never computed. */
export function* layerInputs(
  model: tf.LayersModel,
  layer: SlideDense,
  x: tf.Tensor[],
): Steps<Batch> {
  const parts: Float32Array[] = [];
  layer.setCallHook((inputs) => parts.push(floatsOf([inputs].flat()[0])));
  for (const output of model.outputs) {
    const run = runnerFor(model, output, true);
    yield* inParts(model, x, (part) => void run(part, true));
    model.resetStates();
    if (parts.length > 0) break;
  }
  layer.clearCallHook();
  const values = concatenate(parts, Float32Array);
  return { rows: values.length / layer.core.inputs, values };
}

/** The share of the exact top `k` that the model finds, for the output where that is least. */
export function* modelAgreement(model: tf.LayersModel, x: tf.Tensor[], k: number): Steps<number> {
  let least = 1;
  for (const [output, { shape }] of model.outputs.entries()) {
    let sum = 0;
    const add = (part: tf.Tensor[]): void => {
      const count = Math.min(k, shape.at(-1) ?? 1);
      sum += part[0].shape[0] * measureAgreement(model, part, count, { output }).agreement;
    };
    // Each measurement of a stateful model starts it afresh.
    if (model.stateful) add(x);
    else yield* inParts(model, x, add);
    least = Math.min(least, sum / x[0].shape[0]);
  }
  return least;
}

/** TF.js's cpu backend multiplies this many weights within a slice, and takes time in proportion. */
const TIMED_WEIGHTS = 1 << 19;

/** For one input at a time: the original layer's full output against the hashed one's top `k`. */
export function* speedUp(
  original: tf.layers.Layer,
  hashed: SlideDense,
  inputs: Batch,
  k: number,
): Steps<number> {
  const width = inputs.values.length / inputs.rows;
  // TimeDistributed keeps its Dense in `layer`.
  const dense = (original as { layer?: tf.layers.Layer }).layer ?? original;
  const isSlow = tf.getBackend() === 'cpu' && !(dense instanceof SlideDense);
  const units = isSlow ? Math.min(hashed.units, Math.ceil(TIMED_WEIGHTS / width)) : hashed.units;
  const activation = hashed.activation as DenseArgs['activation'];
  const args = { units, activation, kernelInitializer: 'ones', name: 'part' };
  const timed = units < hashed.units ? tf.layers.dense(args) : dense;
  try {
    const before = yield* queryTime(inputs, (x) => timed.apply(x, { exact: true }) as tf.Tensor);
    const after = yield* queryTime(inputs, (x) => predictTopK(hashed, x, k).indices);
    return ((hashed.units / units) * before) / after;
  } finally {
    if (timed !== dense && timed.built) timed.dispose();
  }
}

/** The first rounds run cold code. A browser's clock may be too coarse to see one query. */
const TIMING = { rounds: 10, roundMs: 5 };

/** The mean time of a query in the quickest round. */
function* queryTime({ rows, values }: Batch, query: (x: tf.Tensor) => tf.Tensor): Steps<number> {
  const width = values.length / rows;
  let least = Infinity;
  for (let round = 0; round < TIMING.rounds; round++) {
    let [count, total] = [0, 0];
    for (; total < TIMING.roundMs; count++) {
      const start = (count % rows) * width;
      tf.tidy(() => {
        const x = tf.tensor(values.slice(start, start + width), [1, width]);
        const before = performance.now();
        query(x).dataSync();
        total += performance.now() - before;
      });
    }
    least = Math.min(least, total / count);
    yield 0;
  }
  return least;
}
