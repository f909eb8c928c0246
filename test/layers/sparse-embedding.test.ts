import * as tf from '@tensorflow/tfjs';
import { expect, it } from 'vitest';
import { padRows, sparseEmbedding, type SparseEmbeddingArgs } from '../../src/browser.js';
import {
  describeOnBackends,
  expectClose,
  expectSameWeights,
  normal,
  quiet,
  snapshot,
} from './helpers.js';

const bags = {
  offsets: Int32Array.of(0, 3, 3, 5),
  ids: Int32Array.of(4, 0, 4, 2, 0),
  values: Float32Array.of(0.5, 2, 1, -1, 3),
};
/** The same bags as a matrix of feature values. */
const WEIGHTED = [
  [2, 0, 0, 0, 1.5, 0],
  [0, 0, 0, 0, 0, 0],
  [3, 0, -1, 0, 0, 0],
];
const COUNTED = [
  [1, 0, 0, 0, 2, 0],
  [0, 0, 0, 0, 0, 0],
  [1, 0, 1, 0, 0, 0],
];

function embedding(args: Partial<SparseEmbeddingArgs> = {}) {
  const weights = [normal([6, 4])];
  return sparseEmbedding({
    inputDim: 6,
    outputDim: 4,
    optimizer: 'sgd',
    learningRate: 0.2,
    weights,
    ...args,
  });
}

describeOnBackends('sparseEmbedding', () => {
  const ids = () => padRows({ offsets: bags.offsets, ids: bags.ids });
  const weights = () => tf.tensor2d([0.5, 2, 1, 0, 0, 0, -1, 3, 0], [3, 3]);
  const means = COUNTED.map((row, r) => row.map((count) => count / [3, 1, 2][r]));

  it.each<[string, () => tf.Tensor[], number[][], Partial<SparseEmbeddingArgs>]>([
    ['ids', () => [ids()], COUNTED, {}],
    ['averaged ids', () => [ids()], means, { combiner: 'mean' }],
    ['pairs', () => [padRows(bags)], WEIGHTED, {}],
    ['ids and weights', () => [ids(), weights()], WEIGHTED, {}],
  ])(
    'predicts and trains on %s as Dense does on the full matrix',
    async (_, make, matrix, args) => {
      const x = make();
      const inputs = x.map((tensor) => tf.input({ shape: tensor.shape.slice(1) }));
      const ours = tf.model({
        inputs,
        outputs: embedding(args).apply(inputs) as tf.SymbolicTensor,
      });
      const stock = tf.sequential({
        layers: [
          tf.layers.dense({ units: 4, inputDim: 6, useBias: false, weights: ours.getWeights() }),
        ],
      });
      expectClose(ours.predict(x) as tf.Tensor, stock.predict(tf.tensor(matrix)) as tf.Tensor);
      for (const model of [ours, stock]) {
        model.compile({ optimizer: tf.train.sgd(0.2), loss: 'meanSquaredError' });
        await model.fit(model === ours ? x : tf.tensor(matrix), normal([3, 4], 2), {
          ...quiet,
          epochs: 2,
        });
      }
      expectSameWeights(ours, stock);
    },
  );

  it("keeps a sequence's ids apart with combiner 'none'", () => {
    const layer = embedding({ combiner: 'none' });
    const before = normal([6, 4]);
    const x = tf.tensor2d([5, 1, 5, -1], [2, 2]);
    const rows = tf.concat([tf.gather(before, [5, 1, 5]), tf.zeros([1, 4])]);
    expectClose(layer.apply(x) as tf.Tensor, rows.reshape([2, 2, 4]));
    tf.train.sgd(1).minimize(() => (layer.apply(x) as tf.Tensor).sum());
    expectClose(layer.getWeights()[0], before.sub(tf.tensor2d([0, 0.2, 0, 0, 0, 0.4], [6, 1])));
  });

  it('passes a gradient to the weights of a bag', () => {
    const layer = embedding();
    const target = normal([3, 4], 2);
    const gradient = tf.grad((w) => tf.mul(layer.apply([ids(), w]) as tf.Tensor, target))(
      weights(),
    );
    const dots = tf.matMul(target, layer.getWeights()[0], false, true).arraySync() as number[][];
    const expected = (ids().arraySync() as number[][]).map((row, r) =>
      row.map((id) => dots[r][id] ?? 0),
    );
    expectClose(gradient, tf.tensor(expected));
  });

  it('drops outputs only in training, and leaves their weights alone', () => {
    const layer = embedding({ outputDim: 400, dropout: 0.25, weights: [tf.ones([6, 400])] });
    const x = tf.tensor2d([[3]]);
    expectClose(layer.apply(x) as tf.Tensor, tf.ones([1, 400]), 0);
    let output!: Float32Array;
    tf.train.sgd(1).minimize(() => {
      const y = layer.apply(x, { training: true }) as tf.Tensor;
      output = y.dataSync<'float32'>();
      return y.sum();
    });
    expect(output.filter((value) => value === 0).length / 400).toBeCloseTo(0.25, 1);
    const expected = tf.sub(1, tf.mul(0.2, tf.tensor(output, [1, 400])));
    expectClose(layer.getWeights()[0].slice(3, 1), expected);
    expect((layer.apply(x, { training: true }) as tf.Tensor).dataSync()).not.toEqual(output);
  });

  it('refuses bad bags before any weight changes', async () => {
    const model = tf.sequential({ layers: [embedding({ inputShape: [null, 2] })] });
    model.compile({ optimizer: 'sgd', loss: 'meanSquaredError' });
    const before = snapshot(model);
    const train = (pair: number[], target = 0) =>
      model.trainOnBatch(tf.tensor3d([[pair]]), tf.fill([1, 4], target));
    await expect(train([6, 1])).rejects.toThrow(/Feature ids.*from 0 to 5.*holds 6/);
    await expect(train([1, NaN])).rejects.toThrow(/NaN/);
    await expect(train([1, 1], NaN)).rejects.toThrow(/gradient.*NaN/);
    expectSameWeights(model, before, 0);
    expect(() => embedding().apply(tf.zeros([1, 2, 3]))).toThrow(/pairs \[n, m, 2\]/);
  });

  it('gets its batches from padRows', () => {
    expect(padRows(bags, [2, 1]).arraySync()).toEqual([
      [
        [2, -1],
        [0, 3],
      ],
      [
        [-1, 0],
        [-1, 0],
      ],
    ]);
    expect(() => padRows(bags, [3])).toThrow(/picks/);
  });
});
