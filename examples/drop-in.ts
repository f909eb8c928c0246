/** A classifier with 50,000 classes: `slideDense` and its loss take the place of Dense. */
import * as tf from '@tensorflow/tfjs';
import { predictTopK, slideDense } from 'tfjs-slide';

// Synthetic data: noisy copies of 500 random points, each with a class of its own.
const points = tf.randomNormal([500, 32], 0, 1, 'float32', 1);
function sample(rows: number, seed: number) {
  const picks = tf.randomUniformInt([rows], 0, 500, seed);
  const noise = tf.randomNormal([rows, 32], 0, 0.3, 'float32', seed);
  return { x: tf.gather(points, picks).add(noise), y: picks.mul(100) };
}
const train = sample(8000, 2);
const test = sample(500, 3);

const output = slideDense({ units: 50_000, activation: 'softmax' });
const model = tf.sequential({
  layers: [tf.layers.dense({ units: 64, activation: 'relu', inputShape: [32] }), output],
});
model.compile({ optimizer: 'adam', loss: output.loss, metrics: ['accuracy'] });

await model.fit(train.x, train.y, {
  epochs: 4,
  batchSize: 128,
  validationData: [test.x, test.y],
  verbose: 0,
  callbacks: {
    onEpochEnd: (epoch, logs) =>
      console.log(`Epoch ${epoch + 1}: held-out accuracy ${logs!.val_acc.toFixed(3)}`),
  },
});

const { values, indices } = predictTopK(model, test.x.slice(0, 1), 3);
console.log('True class:   ', test.y.dataSync()[0]);
console.log('Best classes: ', ...indices.dataSync());
console.log('Probabilities:', ...Array.from(values.dataSync(), (p) => p.toFixed(3)));
