/** A small hashed model. `npx tsx test/layers/fixture.ts` saves the newest formats' fixtures. */
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import * as tf from '@tensorflow/tfjs';
import { accelerate, slideDense, sparseEmbedding, type SlideDense } from '../../src/browser.js';
import { fileHandler } from '../../src/layers/file-handler.js';

export const FIXTURE = fileURLToPath(new URL('../fixtures/layers-model-v1', import.meta.url));
export const FIXTURES = ['1', '2', '3'].map((version) => FIXTURE.replace(/1$/, version));
export const BAGS = [
  [0, 1],
  [2, -1],
  [3, 4],
  [5, 6],
];
export const LABELS = [[7], [599], [250], [0]];

export function smallModel(optimizer: 'adagrad' | 'adam' = 'adagrad') {
  const settings = { optimizer, learningRate: 0.1 };
  return tf.sequential({
    layers: [
      sparseEmbedding({ inputDim: 7, outputDim: 8, inputShape: [2], dropout: 0.1, ...settings }),
      slideDense({
        units: 600,
        activation: 'softmax',
        retrieval: 'learned',
        negatives: 64,
        ...settings,
      }),
    ],
  });
}

export async function trainedModel(optimizer?: 'adagrad' | 'adam') {
  const model = smallModel(optimizer);
  model.compile({ optimizer: 'sgd', loss: (model.layers[1] as SlideDense).loss });
  await model.fit(tf.tensor(BAGS), tf.tensor(LABELS), { epochs: 40, shuffle: false, verbose: 0 });
  return model;
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  await (await trainedModel()).save(fileHandler(FIXTURES[2]));

  const graph = join(FIXTURE, '../graph-models/classifier');
  const sample = tf.randomNormal([600, 6], 0, 1, 'float32', 1);
  const { model } = await accelerate(await tf.loadGraphModel(fileHandler(graph)), { sample });
  await model.save(fileHandler(`${graph}-accelerated-v2`));
}
