/**
 * The error of a hashed softmax's probabilities, on the WordNet model after two epochs. For each
 * test row whose top label the hashed and exact passes agree on, it compares their probabilities
 * of that label; the loss rows compare `evaluate` with the exact cross-entropy.
 */
import * as tf from '@tensorflow/tfjs';
import { padRows, predictTopK, slideDense, sparseEmbedding } from 'tfjs-slide';
import { Random } from '../src/base/random.js';
import { saveResult } from './lib/part.js';
import { range, wordNet } from './lib/task.js';

const BATCH_SIZE = 256;

tf.enableProdMode();
const { features, labels, train, test } = wordNet();
const output = slideDense({ units: labels, activation: 'softmax' });
const embedding = sparseEmbedding({
  inputDim: features,
  outputDim: 128,
  inputShape: [null, 2],
  dropout: 0.4,
});
const model = tf.sequential({ layers: [embedding, output] });
model.compile({ optimizer: 'sgd', loss: output.loss });

const order = new Random(1, 'shuffle').permutation(2 * train.rows).map((i) => i % train.rows);
for (let at = 0; at < order.length; at += BATCH_SIZE) {
  const [xs, ys] = [train.features, train.labels].map((rows) =>
    padRows(rows, order.subarray(at, at + BATCH_SIZE)),
  );
  await model.trainOnBatch(xs, ys);
  tf.dispose([xs, ys]);
}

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
