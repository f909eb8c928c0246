/** Calls that overlap with work in slices must give what they would give one after another. */
import * as tf from '@tensorflow/tfjs';
import { describe, expect, it } from 'vitest';
import { predictTopK, predictTopKAsync, sampleIds, sampleIdsAsync } from '../../src/browser.js';
import { slideDense, type SlideDense, type SlideDenseArgs } from '../../src/browser.js';
import { between, useShortSlices } from '../slices.js';
import { CLUSTER_WIDTH, clusters, expectClose, expectSameWeights, matching } from './helpers.js';
import { normal, saveToMemory, snapshot } from './helpers.js';

useShortSlices();

const UNITS = 2100;
const { x, y } = clusters(32, 16, UNITS);
const layerOf = (model: tf.LayersModel) => model.layers[0] as SlideDense;

async function trained(args: Partial<SlideDenseArgs> = {}) {
  const layer = slideDense({
    units: UNITS,
    activation: 'softmax',
    inputDim: CLUSTER_WIDTH,
    ...args,
  });
  const model = tf.sequential({ layers: [layer] });
  model.compile({ optimizer: 'sgd', loss: layer.loss });
  for (let step = 0; step < 3; step++) await model.trainOnBatch(x, y);
  return model;
}

describe('predictTopKAsync', () => {
  it('refits in slices, once for all who ask, and answers as predictTopK does', async () => {
    const [model, twin] = [await trained(), await trained()];
    const asked = Promise.all([
      predictTopKAsync(model, x, 3),
      sampleIdsAsync(model, x, { seed: 1 }),
    ]);
    let refitting = 0;
    await between(asked, () => (refitting += Number(layerOf(model).core.stale)));
    expect(refitting).toBeGreaterThan(1);
    const [best, drawn] = await asked;
    expectClose(best.values, predictTopK(twin, x, 3).values);
    expectClose(drawn, sampleIds(twin, x, { seed: 1 }), 0);
    expect(layerOf(model).stats().rehashes).toBe(layerOf(twin).stats().rehashes);
  });

  it('lets a training step go as it would after the prediction', async () => {
    const [model, twin] = [await trained(), await trained()];
    const asked = predictTopKAsync(model, x);
    await new Promise(setImmediate);
    predictTopK(twin, x);
    for (const each of [model, twin]) await each.trainOnBatch(x, y);
    expectSameWeights(model, twin, 0);
    expect(matching((await asked).indices, predictTopK(twin, x).indices)).toBe(1);
  });

  it('answers by weights that are set meanwhile', async () => {
    const model = await trained();
    const asked = predictTopKAsync(model, x);
    await new Promise(setImmediate);
    model.setWeights([normal([CLUSTER_WIDTH, UNITS]), normal([UNITS])]);
    const truth = predictTopK(model, x, 1, { exact: true });
    expect(matching((await asked).indices, truth.indices)).toBeGreaterThan(0.9);
  });

  it.each([true, false])('fails clearly, and leaks nothing, on disposal: %s', async (refits) => {
    const before = tf.memory().numTensors;
    const model = await trained();
    if (!refits) tf.dispose(predictTopK(model, x));
    const asked = predictTopKAsync(model, x);
    await new Promise(setImmediate);
    tf.dispose(model.optimizer as never);
    model.dispose();
    await expect(asked).rejects.toThrow(/disposed/);
    expect(tf.memory().numTensors).toBe(before);
  });
});

it('fit rebuilds in slices, calls back, and trains as it does without them', async () => {
  const [model, twin] = [await trained({ rehashEvery: 2 }), await trained({ rehashEvery: 2 })];
  const args = { batchSize: 16, epochs: 5, shuffle: false, verbose: 0 };
  let [batches, rehashing] = [0, 0];
  const fitting = model.fit(x, y, { ...args, callbacks: { onBatchEnd: () => void batches++ } });
  const { core } = layerOf(model);
  // After an even step, the table is stale only until its rehash is over.
  await between(fitting, () => (rehashing += Number(core.stale && core.optimizer.steps % 2 === 0)));
  expect(batches).toBe(5 * Math.ceil(x.shape[0] / 16));
  expect(rehashing).toBeGreaterThan(1);
  await twin.fit(x, y, { ...args, yieldEvery: 'never' });
  expectSameWeights(model, twin, 0);
  expect(layerOf(model).stats().rehashes).toBe(layerOf(twin).stats().rehashes);
});

it.each(['learned', 'tables'] as const)(
  'a save holds the model as it was at the call, and it loads in slices: %s',
  async (retrieval) => {
    const [model, twin] = [await trained({ retrieval }), await trained({ retrieval })];
    const saving = saveToMemory(model);
    await model.trainOnBatch(x, y);
    model.dispose();
    const load = async () => tf.loadLayersModel(tf.io.fromMemory(await saving));
    const expected = predictTopK(twin, x, 3).values;
    expectClose(predictTopK(await load(), x, 3).values, expected, 0);
    expectClose((await predictTopKAsync(await load(), x, 3)).values, expected);
    expectSameWeights(snapshot(await load()), twin, 0);
    (await load()).dispose();
  },
);
