/** A bias of −Infinity must act as one that is merely so low that its neuron never matters. */
import * as tf from '@tensorflow/tfjs';
import { describe, expect, it } from 'vitest';
import { accelerate, predictTopK, sampleIds, slideDense } from '../../src/browser.js';
import { HashedHead } from '../../src/head.js';
import { expectClose, matching, normal, saveToMemory } from './helpers.js';

const [UNITS, WIDTH] = [4096, 8];
const lengths = normal([UNITS], 1, 0.7).sub(1.5).exp();
const kernel = normal([WIDTH, UNITS], 2).mul(lengths);
/** Those that would often win, and a long run of others. */
const isBanned = lengths.greater(1.2).logicalOr(tf.range(0, UNITS).less(600));
const biasOf = (ban: number) => tf.where(isBanned, tf.fill([UNITS], ban), normal([UNITS], 3, 0.1));
const args = (ban: number) =>
  ({
    units: UNITS,
    activation: 'softmax',
    inputDim: WIDTH,
    weights: [kernel, biasOf(ban)],
  }) as never;
const stock = tf.sequential({ layers: [tf.layers.dense(args(-1000))] });
const x = normal([160, WIDTH], 4);
const truth = predictTopK(stock, x, 2);
const bannedAmong = (ids: tf.TensorLike | tf.Tensor) =>
  tf
    .gather(isBanned, tf.reshape(ids, [-1]).toInt())
    .sum()
    .dataSync()[0];

describe.each([-Infinity, -3.4e38])('a bias of %d', (ban) => {
  it('bans an id in an accelerated model, and after it is saved', async () => {
    const dense = tf.sequential({ layers: [tf.layers.dense(args(ban))] });
    const { model, report } = await accelerate(dense, {
      sample: normal([160, WIDTH], 5),
      agreement: 0.95,
    });
    expect(report.layers[0].hashed).toBe(true);
    const loaded = await tf.loadLayersModel(tf.io.fromMemory(await saveToMemory(model)));
    const { indices, values } = predictTopK(loaded, x, 2);
    expect(matching(indices, truth.indices)).toBeGreaterThan(0.9);
    expect(values.div(truth.values).log().abs().mean().dataSync()[0]).toBeLessThan(0.1);
    expectClose(predictTopK(loaded, x, 2, { exact: true }).values, truth.values);
    for (const each of [dense, loaded]) {
      expect(bannedAmong(sampleIds(each, x, { temperature: 5, seed: 1 }))).toBe(0);
    }
  });

  it.each(['float32', 'int8'] as const)('bans an id in a head in %s', async (storage) => {
    const [weights, bias, sample] = [kernel.transpose(), biasOf(ban), x].map((t) =>
      t.dataSync<'float32'>(),
    );
    const built = await HashedHead.build({ weights, bias, inputs: WIDTH, sample, storage });
    const head = HashedHead.fromBytes(built.toBytes());
    expect(matching(tf.tensor(head.topK(sample, 2).ids), truth.indices)).toBeGreaterThan(0.9);
    expect(bannedAmong(head.sample(sample, { temperature: 5, seed: 1 }))).toBe(0);
    expect(head.scores(sample.subarray(0, WIDTH), [0])[0]).toBe(Math.fround(ban));
  });
});

it.each(['softmax', 'sigmoid'] as const)('a %s layer trains around a ban', async (activation) => {
  const layer = slideDense({
    ...(args(-Infinity) as object),
    units: UNITS,
    activation,
    labelSmoothing: 0.1,
  });
  const model = tf.sequential({ layers: [layer] });
  model.compile({ optimizer: tf.train.adam(0.02), loss: layer.loss });
  const labels = truth.indices.slice([0, 1]);
  const loss = () => (model.evaluate(x, labels) as tf.Scalar).dataSync()[0];
  const before = loss();
  const { history } = await model.fit(x, labels, { epochs: 6, batchSize: 80, verbose: 0 });
  expect((history.loss as number[]).every(Number.isFinite)).toBe(true);
  expect(loss()).toBeLessThan(before);
  expect(matching(layer.getWeights()[1].isInf(), isBanned)).toBe(1);
  expect(bannedAmong(predictTopK(model, x, 3).indices)).toBe(0);
  await expect(model.trainOnBatch(x, tf.zeros([160]))).rejects.toThrow(/label 0, which a bias/);
});
