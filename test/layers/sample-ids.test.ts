import { fileURLToPath } from 'node:url';
import * as tf from '@tensorflow/tfjs';
import { describe, expect, it } from 'vitest';
import { Random } from '../../src/base/random.js';
import { accelerate, sampleIds, sampleIdsAsync, slideDense, toDense } from '../../src/browser.js';
import { fileHandler } from '../../src/layers/file-handler.js';
import type { SampleOptions } from '../../src/sparse/layer.js';
import { exactDistribution, misfit } from '../sparse/distribution.js';
import { normal } from './helpers.js';

const { layers } = tf;
const DRAWS = 600;
const input = normal([1, 6]).mul(8);
const many = input.tile([DRAWS, 1]);
const head = {
  units: 40,
  inputShape: [6],
  kernelInitializer: tf.initializers.glorotNormal({ seed: 1 }),
};
const stack = (...list: tf.layers.Layer[]) => tf.sequential({ layers: list });
const loadGraph = (name: string) =>
  tf.loadGraphModel(
    fileHandler(fileURLToPath(new URL(`../fixtures/graph-models/${name}`, import.meta.url))),
  );

function expectDraws(ids: tf.Tensor, logits: tf.Tensor, options: SampleOptions): void {
  const distribution = exactDistribution([...logits.dataSync()], options);
  const { deviations, impossible } = misfit(ids.dataSync<'int32'>(), distribution);
  expect(deviations).toBeLessThan(4);
  expect(impossible).toBe(0);
}

describe('sampleIds', () => {
  it.each<[string, () => tf.LayersModel, 'probabilities' | 'logits']>([
    ['a softmax', () => stack(slideDense({ ...head, activation: 'softmax' })), 'probabilities'],
    ['logits', () => stack(slideDense({ ...head, activation: 'linear' })), 'logits'],
    [
      'scaled logits',
      () =>
        stack(
          slideDense({ ...head, activation: 'linear' }),
          layers.rescaling({ scale: 0.3, offset: 50 }),
        ),
      'logits',
    ],
    [
      'a scale before a softmax',
      () =>
        stack(
          slideDense({ ...head, activation: 'linear' }),
          layers.rescaling({ scale: 0.3 }),
          layers.softmax(),
        ),
      'probabilities',
    ],
    [
      'a softmax of some other layer',
      () => stack(slideDense({ ...head, activation: 'linear' }), layers.elu(), layers.softmax()),
      'probabilities',
    ],
  ])('draws from %s, in our layer and in Dense', (_, make, kind) => {
    const model = make();
    const stock = toDense(model);
    const output = stock.predict(input) as tf.Tensor;
    const logits = kind === 'logits' ? output : output.log();
    for (const options of [{}, { temperature: 2, topK: 10, topP: 0.9 }]) {
      for (const each of [model, stock]) {
        expectDraws(sampleIds(each, many, { ...options, seed: 1 }), logits, options);
      }
    }
  });

  it('gives an int32 id for each step, repeats with a seed, and leaks nothing', () => {
    const model = stack(slideDense({ units: 40, inputShape: [3, 6], activation: 'softmax' }));
    const x = tf.zeros([DRAWS, 3, 6]);
    const tensors = tf.memory().numTensors;
    const ids = sampleIds(model, x, { seed: 5 });
    expect(tf.memory().numTensors).toBe(tensors + 1);
    expect([ids.dtype, ids.shape]).toEqual(['int32', [DRAWS, 3]]);
    expect(sampleIds(model, x, { seed: 5 }).dataSync()).toEqual(ids.dataSync());
    // Equal inputs in different batches get draws of their own.
    const rows = (ids.arraySync() as number[][]).map(String);
    expect(new Set(rows).size).toBeGreaterThan(0.97 * DRAWS);
  });

  it('draws the same in slices, anew for a state that recurs, and repeats a run', async () => {
    const model = stack(slideDense({ units: 40, inputShape: [6], activation: 'softmax' }));
    const x = tf.zeros([100, 6]);
    const whole = sampleIds(model, x, { seed: 5 }).arraySync();
    expect((await sampleIdsAsync(model, x, { seed: 5 })).arraySync()).toEqual(whole);
    const run = () => {
      const random = new Random(1, 'run').uniform;
      return Array.from(
        { length: 20 },
        () => sampleIds(model, x.slice(0, 1), { random }).dataSync()[0],
      );
    };
    expect(new Set(run()).size).toBeGreaterThan(8);
    expect(run()).toEqual(run());
  });

  it('draws from a GraphModel, stock or accelerated', async () => {
    const stock = await loadGraph('classifier');
    const { model } = await accelerate(stock, { sample: normal([300, 6]), agreement: 0.95 });
    const x = normal([1, 6], 2);
    const logits = (stock.predict(x) as tf.Tensor).log();
    const options = { temperature: 1.5, seed: 1 };
    expectDraws(sampleIds(model, x.tile([DRAWS, 1]), options), logits, options);
    expectDraws(await sampleIdsAsync(stock, x.tile([200, 1]), options), logits, options);
  });

  it('refuses a sigmoid and bad options', () => {
    const model = stack(slideDense({ ...head, activation: 'sigmoid' }));
    const unknown = stack(
      layers.dense(head),
      layers.elu(),
      layers.activation({ activation: 'sigmoid' }),
    );
    for (const each of [model, toDense(model), unknown]) {
      expect(() => sampleIds(each, input)).toThrow(/needs an output that is a softmax/);
    }
    expect(() => sampleIds(model, input, { topP: 2 })).toThrow(/topP/);
    expect(() => sampleIds(model, input, { k: 2 } as never)).toThrow(/sampleIds has no option 'k'/);
  });
});
