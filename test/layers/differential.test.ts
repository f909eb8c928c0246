/**
 * Random small models are built twice, from our layers and from stock ones, and must agree in all
 * that a user can see. DIFFERENTIAL_MODELS=2000 tries more of them.
 */
import * as tf from '@tensorflow/tfjs';
import { beforeEach, describe, expect, it, onTestFailed, vi } from 'vitest';
import { accelerate, predictTopK, predictTopKAsync, toDense } from '../../src/browser.js';
import { expectClose, expectSameWeights, quiet, saveToMemory } from './helpers.js';
import { randomGraph } from './random-graphs.js';
import { randomTwins, ROWS } from './random-twins.js';

const MODELS = Number(process.env.DIFFERENTIAL_MODELS ?? 24);
/** The largest difference allowed. For outputs and figures above 1, it is a share of the largest. */
const TOLERANCE = 1e-3;

const list = (tensors: unknown) => [tensors].flat() as tf.Tensor[];
const expectAllClose = (actual: unknown, expected: unknown) => {
  expect(list(actual).length).toBe(list(expected).length);
  list(expected).forEach((tensor, i) => {
    const size = Math.max(1, ...tensor.dataSync<'float32'>().map(Math.abs).filter(Number.isFinite));
    expectClose(list(actual)[i], tensor, TOLERANCE * size);
  });
};

describe('a random model agrees with its stock twin', () => {
  beforeEach(() => {
    vi.spyOn(console, 'warn').mockImplementation(() => {});
    return () => vi.restoreAllMocks();
  });

  it.each([...Array(MODELS).keys()])('with seed %i', async (seed) => {
    const twins = randomTwins(seed);
    const { ours, stock, x, labels, targets, padded, savesLoss, choices } = twins;
    onTestFailed(() => console.log(JSON.stringify(choices)));

    const expectSamePredictions = (model: tf.LayersModel) => {
      const expected = list(stock.predict(x));
      expectAllClose(model.predict(x, { exact: true, batchSize: 5 }), expected);
      expectAllClose(model.apply(x), expected);
      // Inactive neurons may be zero, but not the likely ones of a sigmoid. Nothing else may differ.
      const [shown] = list(model.predict(x));
      const unlikely = expected[0].less(choices.activation === 'sigmoid' ? 0.002 : Infinity);
      expectAllClose(shown, tf.where(shown.equal(0).logicalAnd(unlikely), shown, expected[0]));
      const k = Math.min(3, choices.units);
      const { values } = predictTopK(model, x, k, { output: 0 });
      expectAllClose(values, tf.topk(expected[0], k).values);
    };
    expectSamePredictions(ours);

    const fit = async (model: tf.LayersModel, y: tf.Tensor[]) => {
      // The twin's loss leaves padding out only within a batch.
      const settings = { ...quiet, epochs: 2, batchSize: padded ? ROWS : 4 };
      const validationData = [x, y] as [tf.Tensor, tf.Tensor[]];
      const callbacks = twins.callbacksFor(model);
      return (await model.fit(x, y, { ...settings, validationData, callbacks })).history;
    };
    const [mine, theirs] = [await fit(ours, labels), await fit(stock, targets)];
    expect(Object.keys(mine)).toEqual(Object.keys(theirs));
    const figures = (history: typeof mine) => tf.tensor(Object.values(history) as number[][]);
    expectAllClose(figures(mine), figures(theirs));
    expectSameWeights(ours, stock, TOLERANCE);
    expectSamePredictions(ours);
    expectSamePredictions(toDense(ours));
    const expected = stock.evaluate(x, targets, { batchSize: ROWS });
    expectAllClose(ours.evaluate(x, labels, { batchSize: 3 }), expected);

    const saved = await saveToMemory(ours, { includeOptimizer: savesLoss });
    const loaded = await tf.loadLayersModel(tf.io.fromMemory(saved));
    expectSamePredictions(loaded);
    if (savesLoss) expectAllClose(loaded.evaluate(x, labels), expected);

    const before = tf.memory().numTensors;
    await ours.trainOnBatch(x, labels);
    tf.dispose([ours.predict(x), ours.evaluate(x, labels), predictTopK(ours, x, 1, { output: 0 })]);
    const ourLeak = tf.memory().numTensors - before;
    await stock.trainOnBatch(x, targets);
    tf.dispose([stock.predict(x), stock.evaluate(x, targets), stock.predict(x)]);
    expect(ourLeak).toBeLessThanOrEqual(tf.memory().numTensors - before - ourLeak);

    if (!choices.useBias || choices.units === 1 || choices.above === 'dense') return;
    const [kernel, bias] = twins.wideLayers[1].getWeights();
    const ban = tf.tensor1d(
      Array.from(bias.dataSync(), (value, id) => (id % 3 ? value : -Infinity)),
    );
    for (const layer of twins.wideLayers) layer.setWeights([kernel, ban]);
    expectSamePredictions(ours);
    expectSamePredictions(await tf.loadLayersModel(tf.io.fromMemory(await saveToMemory(ours))));
  });
});

describe('a random graph model agrees with its own predict', () => {
  it.each([...Array(Math.ceil(MODELS / 8)).keys()])('with seed %i', async (seed) => {
    const { stock, named, inputs, choices } = await randomGraph(seed);
    onTestFailed(() => console.log(JSON.stringify(choices)));
    const best = (stock.predict(named) as tf.Tensor).max(-1, true);
    expectClose(predictTopK(stock, inputs).values, best);
    const { model, report } = await accelerate(stock, { sample: inputs, agreement: 0.8 });
    expect(report.layers).toMatchObject([{ hashed: true }]);
    expectClose(predictTopK(model, inputs, 1, { exact: true }).values, best);
    expectClose((await predictTopKAsync(model, inputs, 1, { exact: true })).values, best);
    expect(() => predictTopK(model, { x: named.x, gian: named.x })).toThrow(/the key 'gian'/);
  });
});
