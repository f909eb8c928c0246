import * as tf from '@tensorflow/tfjs';
import { describe, expect, it } from 'vitest';
import { predictTopK, predictTopKAsync, slideDense, toDense } from '../../src/browser.js';
import { describeOnBackends, expectClose, matching, normal } from './helpers.js';

const { layers } = tf;
const wide = (activation: 'softmax' | 'sigmoid' | 'linear' = 'softmax') =>
  slideDense({ units: 40, activation, biasInitializer: 'randomNormal' });
const stack = (...list: tf.layers.Layer[]) => tf.sequential({ layers: list });
const first = (activation: 'relu' | 'tanh' | 'elu' = 'relu') =>
  layers.dense({ units: 9, activation, inputShape: [6], biasInitializer: 'ones' });

/** predictTopK against tf.topk on the stock model's prediction. */
function expectTopK(model: tf.LayersModel, x: tf.Tensor) {
  const expected = tf.topk(toDense(model).predict(x) as tf.Tensor, 3);
  const { values, indices } = predictTopK(model, x, 3);
  expectClose(
    values,
    expected.values,
    1e-5 * Math.max(1, expected.values.abs().max().dataSync()[0] * 10),
  );
  expect(indices.dtype).toBe('int32');
  expectClose(indices, expected.indices, 0);
}

describeOnBackends('predictTopK', () => {
  it.each<[string, () => tf.LayersModel]>([
    ['Dense and Dropout', () => stack(first(), layers.dropout({ rate: 0.5 }), wide())],
    ['tanh under a sigmoid', () => stack(first('tanh'), wide('sigmoid'))],
    [
      'layers that only TF.js runs',
      () => stack(first('elu'), layers.batchNormalization(), layers.dense({ units: 4 }), wide()),
    ],
    [
      'Flatten and ReLU',
      () =>
        stack(
          layers.reshape({ targetShape: [2, 3], inputShape: [6] }),
          layers.flatten(),
          layers.reLU(),
          wide(),
        ),
    ],
    ['logits', () => stack(first(), wide('linear'))],
    ['a separate softmax', () => stack(first(), wide('linear'), layers.softmax())],
    [
      'nested models',
      () =>
        stack(
          layers.dense({ units: 6, inputShape: [6] }),
          stack(first(), wide('linear'), layers.activation({ activation: 'softmax' })),
        ),
    ],
    [
      'a log-softmax',
      () => stack(first(), wide('linear'), layers.activation({ activation: 'logSoftmax' })),
    ],
    [
      'log-probabilities too small for a float',
      () =>
        stack(
          first(),
          layers.rescaling({ scale: 1000 }),
          slideDense({ units: 40, activation: 'logSoftmax' }),
        ),
    ],
    [
      'scales around a sigmoid',
      () =>
        stack(
          first(),
          wide('linear'),
          layers.rescaling({ scale: 2, offset: -1 }),
          layers.activation({ activation: 'sigmoid' }),
          layers.rescaling({ scale: 3 }),
        ),
    ],
    ['a negative scale', () => stack(first(), wide('linear'), layers.rescaling({ scale: -2 }))],
    ['a stock output', () => stack(first(), layers.dense({ units: 20, activation: 'softmax' }))],
  ])('equals tf.topk of the prediction, with %s', (_, build) => {
    expectTopK(build(), normal([5, 6]));
  });

  it('keeps masks and the steps of a sequence', () => {
    const embedding = layers.embedding({
      inputDim: 9,
      outputDim: 4,
      maskZero: true,
      inputLength: 3,
      embeddingsInitializer: 'heNormal',
    });
    const model = stack(embedding, layers.simpleRNN({ units: 5, returnSequences: true }), wide());
    expectTopK(model, tf.tensor2d([1, 2, 0, 8, 0, 0], [2, 3], 'int32'));
  });

  it('takes any number of rows', () => {
    const model = stack(first(), wide());
    const x = normal([600, 6]);
    expectClose(predictTopK(model, x, 2).values, tf.topk(model.predict(x) as tf.Tensor, 2).values);
    expect(predictTopK(model, tf.zeros([0, 6]), 2).indices.shape).toEqual([0, 2]);
  });

  it('sees the weights that stock layers have now', () => {
    const model = stack(first(), wide());
    const x = normal([2, 6]);
    predictTopK(model, x);
    model.layers[0].setWeights([normal([6, 9], 7), normal([9], 8)]);
    expectTopK(model, x);
  });

  it('leaves out excluded ids', () => {
    for (const output of [wide(), layers.dense({ units: 40 })]) {
      const model = stack(first(), output);
      const x = normal([3, 6]);
      const { indices } = predictTopK(model, x, 4);
      const rest = predictTopK(model, x, 2, { exclude: indices.slice([0, 0], [3, 2]) });
      expectClose(rest.indices, indices.slice([0, 2]), 0);
    }
  });

  it('takes a layer alone, or one output of several', () => {
    const inputs = tf.input({ shape: [6] });
    const [a, b] = [wide(), wide('sigmoid')];
    const model = tf.model({
      inputs,
      outputs: [a, b].map((l) => l.apply(inputs) as tf.SymbolicTensor),
    });
    const x = normal([2, 6]);
    const expected = tf.topk((model.predict(x) as tf.Tensor[])[1], 2).values;
    expectClose(predictTopK(b, x, 2).values, expected);
    for (const output of [1, b.name])
      expectClose(predictTopK(model, x, 2, { output }).values, expected);
    expect(() => predictTopK(model, x)).toThrow(/output must be the position or name/);
  });

  it('refuses bad arguments, and leaks nothing', () => {
    const model = stack(first(), wide());
    const [x, narrow, nan] = [normal([1, 6]), normal([1, 5]), tf.fill([1, 6], NaN)];
    const before = tf.memory().numTensors;
    expect(() => predictTopK(model, x, 41)).toThrow(/k must be an integer from 1 to 40/);
    expect(() => predictTopK(model, narrow)).toThrow(/x must have shape \[n,6\]/);
    expect(() => predictTopK(model, [[1]] as never)).toThrow(/x must be a tensor/);
    expect(() => predictTopK(model, nan)).toThrow(/NaN/);
    expect(() => predictTopK(model, x, 1, { exat: true } as never)).toThrow(/no option 'exat'/);
    expect(() => predictTopK({} as never, x)).toThrow(/must be a LayersModel/);
    predictTopK(model, x);
    expect(tf.memory().numTensors).toBe(before + 2);
  });
});

describe('the ids to choose from', () => {
  const [units, rows] = [2100, 40];
  const args = { units, activation: 'softmax', inputDim: 8 } as const;
  const weights = () => [normal([8, units], 1, 0.4), normal([units], 2)];
  const lists = Array.from({ length: rows }, (_, row) => [row, 500 + row, 2099 - row, -1]);

  it.each([slideDense, tf.layers.dense])('are shared or given by row: %#', async (make) => {
    const model = tf.sequential({ layers: [make({ ...args, weights: weights() })] });
    const x = normal([rows, 8], 3);
    const all = (model.predict(x, { exact: true }) as tf.Tensor).arraySync() as number[][];
    const best = (ids: (row: number) => number[]) =>
      all.map((outputs, row) =>
        ids(row)
          .sort((a, b) => outputs[b] - outputs[a])
          .slice(0, 2),
      );

    const shared = predictTopK(model, x, 2, { only: new Set([4, 5, 6, 7]).values(), exclude: [5] });
    expect(shared.indices.arraySync()).toEqual(best(() => [4, 6, 7]));

    const given = { only: tf.tensor(lists), exclude: tf.range(500, 500 + rows) };
    const copy = x.clone();
    const asked = predictTopKAsync(model, copy, 2, { ...given, exact: true });
    tf.dispose([given, copy]);
    const expected = best((row) => [row, 2099 - row]);
    expect((await asked).indices.arraySync()).toEqual(expected);
    const outputs = expected.map((ids, row) => ids.map((id) => all[row][id]));
    expectClose((await asked).values, tf.tensor(outputs));
  });
});

describe('a sigmoid layer', () => {
  it.each([{}, { retrieval: 'tables' } as const])('shows every likely label: %j', (hashing) => {
    const weights = [normal([8, 4000], 1), tf.fill([4000], -13)];
    const layer = slideDense({
      units: 4000,
      activation: 'sigmoid',
      inputDim: 8,
      weights,
      ...hashing,
    });
    const model = tf.sequential({ layers: [layer] });
    // From rows with no likely label to rows with a thousand.
    const x = normal([24, 8], 2).mul(tf.linspace(0.2, 4, 24).expandDims(1));
    const [shown, truth] = [false, true].map((exact) => model.predict(x, { exact }) as tf.Tensor);
    const likely = (p: tf.Tensor) => p.greater(0.001).sum().dataSync()[0];
    expect(likely(truth)).toBeGreaterThan(24 * 100);
    expect(likely(shown) / likely(truth)).toBeGreaterThan(0.99);
    expect(matching(shown.argMax(1), truth.argMax(1))).toBeGreaterThan(0.9);
  });
});
