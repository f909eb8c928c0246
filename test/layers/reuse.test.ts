import * as tf from '@tensorflow/tfjs';
import { expect, test, vi } from 'vitest';
import { slideDense, sparseEmbedding } from '../../src/index.js';
import { SparseEmbedding } from '../../src/sparse/embedding.js';

/** Trains for three steps, and returns how many arrays held the embedding's outputs. */
async function arraysUsed(onOutput: (output: tf.Tensor) => void) {
  const forward = vi.spyOn(SparseEmbedding.prototype, 'forward');
  const embedding = sparseEmbedding({ inputDim: 9, outputDim: 4, inputShape: [1] });
  const output = slideDense({ units: 5, activation: 'softmax' });
  const model = tf.sequential({ layers: [embedding, output] });
  const loss = (labels, scores) => (onOutput(scores), output.loss(labels, scores));
  model.compile({ optimizer: 'sgd', loss });
  const ids = tf.tensor2d([1, 2, 3], [3, 1]);
  await model.fit(ids, ids, { batchSize: 1, verbose: 0 });
  const arrays = new Set(forward.mock.results.map(({ value }) => value));
  forward.mockRestore();
  return arrays.size;
}

test('the steps of fit use their arrays again', async () => {
  expect(await arraysUsed(() => {})).toBeLessThan(3);
});

test("an output that the user's code has kept is never written over", async () => {
  // A kept output of the wide layer still needs its input.
  expect(await arraysUsed((output) => tf.keep(output))).toBe(3);
});

test("an array that the user's code has read is never written over", async () => {
  const seen: [Float32Array, Float32Array][] = [];
  const embedding = sparseEmbedding({ inputDim: 9, outputDim: 4, inputShape: [1] });
  const model = tf.sequential({ layers: [embedding] });
  const loss = (targets, embedded) => {
    seen.push([embedded.dataSync(), embedded.dataSync().slice()]);
    return tf.losses.meanSquaredError(targets, embedded);
  };
  model.compile({ optimizer: 'sgd', loss });
  await model.fit(tf.tensor2d([1, 2, 3], [3, 1]), tf.ones([3, 4]), { batchSize: 1, verbose: 0 });
  expect(seen).toHaveLength(3);
  for (const [kept, copy] of seen) expect(kept).toEqual(copy);
});
