/** Times a `slideDense` layer through the calls that a user makes. */
import * as tf from '@tensorflow/tfjs';
import { predictTopK } from '../layers/predict-top-k.js';
import type { SlideDense } from '../layers/slide-dense.js';
import { mean, median, secondsOf, timeCalls } from './timing.js';

export interface HashedCost {
  /** Hashing the neurons and calibrating, done once. */
  setUpSeconds: number;
  /** Top-1 agreement with the exact pass, on inputs that calibration did not see. */
  agreement: number;
  querySeconds: number;
  /** One input on the layer's own exact path. */
  exactQuerySeconds: number;
  batchSeconds: number;
  /** A mean, with its share of rehashing and of refitting the buckets. */
  stepSeconds: number;
  /** Weights and hash table. */
  predictionBytes: number;
  /** All that the layer holds after training. */
  trainingBytes: number;
}

/** Agreement is measured against the exact pass, which is slow on a very wide layer. */
const MAX_EXACT_ROWS = 2000;
const MIN_EXACT_ROWS = 200;
const EXACT_PRODUCTS = 6e10;
const MAX_TENSORS = 500;

/** Calibrates on some rows of `sample`, checks on others, and then trains the layer on all. */
export function hashedCost(
  layer: SlideDense,
  sample: Float32Array,
  { batchSize, agreement, seconds }: { batchSize: number; agreement: number; seconds: number },
): HashedCost {
  const { core } = layer;
  const width = core.inputs;
  const total = sample.length / width;
  /** Rows from `start` on, going round the sample if it is short. */
  const take = (start: number, rows: number) => ({
    rows,
    values: Float32Array.from(
      { length: rows * width },
      (_, i) => sample[(start * width + i) % sample.length],
    ),
  });
  const tensors = (rows: number): tf.Tensor[] =>
    Array.from({ length: Math.min(MAX_TENSORS, Math.ceil(total / rows)) }, (_, i) =>
      tf.tensor(take(i * rows, rows).values, [rows, width]),
    );
  const affordable = Math.max(MIN_EXACT_ROWS, EXACT_PRODUCTS / core.weights.length);
  const rows = Math.floor(Math.min(total / 2, MAX_EXACT_ROWS, affordable));

  const setUpSeconds = secondsOf(() => core.calibrate(take(0, rows), { agreement, k: 1 }));

  const [singles, batches] = [tensors(1), tensors(batchSize)];
  const predict = (xs: tf.Tensor[], exact = false): number =>
    median(
      timeCalls(
        (call) => tf.dispose({ ...predictTopK(layer, xs[call % xs.length], 1, { exact }) }),
        { calls: 3, seconds },
      ),
    );
  const prediction = {
    setUpSeconds,
    agreement: core.recall(take(rows, rows), 1),
    querySeconds: predict(singles),
    exactQuerySeconds: predict(singles, true),
    batchSeconds: predict(batches),
    predictionBytes: 4 * layer.countParams() + layer.stats().tableBytes,
  };

  const labels = topNeurons(layer, batches);
  const stepSeconds = stepCost(layer, batches, labels, seconds);
  tf.dispose([singles, batches, labels]);
  return { ...prediction, stepSeconds, trainingBytes: core.bytes };
}

/** Labels for each batch to train on. */
export function topNeurons(layer: SlideDense, batches: tf.Tensor[]): tf.Tensor[] {
  return batches.map((x) => tf.tidy(() => predictTopK(layer, x, 1).indices));
}

/** Trains the layer on these batches, and gives the mean seconds of a step, hashing included. */
export function stepCost(
  layer: SlideDense,
  batches: tf.Tensor[],
  labels: tf.Tensor[],
  seconds: number,
): number {
  const { core } = layer;
  const optimizer = tf.train.sgd(0);
  // Stands for the layers below, so that the step computes the input's gradient.
  const shift = tf.tidy(() => tf.variable(tf.zeros([core.inputs])));
  const step = (call: number): void => {
    const i = call % batches.length;
    optimizer.minimize(() =>
      layer.loss(labels[i], layer.apply(batches[i].add(shift)) as tf.Tensor).mean(),
    );
  };
  // The first stretch of steps ends in an early refit of the buckets. The next is timed whole, up to
  // its rehash, and later refits are spread over the steps between them.
  let calls = 0;
  do step(calls++);
  while (core.stale);
  const times = core.hashed ? [] : timeCalls(step, { calls: 3, seconds: 2 * seconds });
  do times.push(secondsOf(() => step(calls++)));
  while (core.stale);
  shift.dispose();
  optimizer.dispose();
  return mean(times) + core.rebuildSecondsPerStep;
}
