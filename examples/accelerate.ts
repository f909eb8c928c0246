/** Speeds up a stock TF.js model with no retraining. */
import * as tf from '@tensorflow/tfjs';
import { accelerate, predictTopK } from 'tfjs-slide';

// In place of tf.loadLayersModel, a synthetic recommender: 40,000 items in 200 genres, scored
// against users who each like one genre.
const genres = tf.randomNormal([200, 64], 0, 1, 'float32', 1);
function nearGenres(rows: number, seed: number) {
  const picks = tf.randomUniformInt([rows], 0, 200, seed);
  return tf.gather(genres, picks).add(tf.randomNormal([rows, 64], 0, 0.6, 'float32', seed));
}
const weights = [nearGenres(40_000, 2).transpose().div(8), tf.zeros([40_000])];
const stock = tf.sequential({
  layers: [tf.layers.dense({ units: 40_000, activation: 'softmax', inputShape: [64], weights })],
});

const { model, report } = await accelerate(stock, { sample: nearGenres(3000, 3), agreement: 0.99 });
console.table(report.layers);

const user = nearGenres(1, 4);
console.log('Stock: ', ...tf.topk(stock.predict(user) as tf.Tensor, 5).indices.dataSync());
console.log('Hashed:', ...predictTopK(model, user, 5).indices.dataSync());
