/**
 * The error of a hashed softmax's probabilities, on the trained WordNet model. For each
 * test row whose top label the hashed and exact passes agree on, it compares their probabilities
 * of that label; the loss rows compare `evaluate` with the exact cross-entropy.
 */
import type * as tf from '@tensorflow/tfjs';
import { padRows, predictTopK, type SlideDense } from 'tfjs-slide';
import { range, saveResult } from './lib/part.js';
import { loadTrained } from './lib/trained.js';

const { task, model } = await loadTrained();
const { test } = task;
const output = model.layers[1] as SlideDense;

const [x, y] = [padRows(test.features), padRows(test.labels)];
const [hashed, exact] = [false, true].map((exact) => {
  const { values, indices } = predictTopK(model, x, 1, { exact });
  const losses = output.loss(y, model.apply(x, { exact }) as tf.Tensor);
  return { p: values.dataSync(), ids: indices.dataSync(), losses: losses.dataSync() };
});

function summary(name: string, errors: number[]) {
  const sizes = errors.map(Math.abs).sort((a, b) => a - b);
  const quantile = (share: number) => sizes[Math.floor(share * (sizes.length - 1))];
  return {
    Error: name,
    'Mean, signed': errors.reduce((sum, error) => sum + error) / errors.length,
    'Median size': quantile(0.5),
    '90th percentile': quantile(0.9),
    '99th percentile': quantile(0.99),
  };
}

const agreed = range(test.rows).filter((row) => hashed.ids[row] === exact.ids[row]);
saveResult('probabilities', {
  probabilities: [
    summary(
      'Top probability, absolute',
      agreed.map((row) => hashed.p[row] - exact.p[row]),
    ),
    summary(
      'Top probability, relative',
      agreed.map((row) => hashed.p[row] / exact.p[row] - 1),
    ),
    summary(
      'Loss of a row (nats)',
      range(test.rows).map((row) => hashed.losses[row] - exact.losses[row]),
    ),
  ],
});
