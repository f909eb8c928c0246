/** What a hashed layer shows to the code around it, and what it refuses. */
import * as tf from '@tensorflow/tfjs';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import {
  predictTopK,
  slideDense,
  sparseEmbedding,
  toDense,
  type SlideDenseArgs,
} from '../../src/browser.js';
import { collectGarbage } from '../garbage.js';
import { expectClose, expectSameWeights, matching, normal, quiet, warnings } from './helpers.js';

const UNITS = 2100;
const stack = (...layers: tf.layers.Layer[]) => tf.sequential({ layers });

function hashed(args: Partial<SlideDenseArgs> = {}) {
  const layer = slideDense({ units: UNITS, activation: 'softmax', inputDim: 8, ...args });
  return { layer, model: stack(layer) };
}

const scores = (model: tf.LayersModel, x: tf.Tensor, y: tf.Tensor, batchSize?: number) =>
  tf.stack([model.evaluate(x, y, { batchSize })].flat());

beforeEach(() => void vi.spyOn(console, 'warn').mockImplementation(() => {}));
afterEach(() => void vi.restoreAllMocks());

describe('zeros for inactive neurons', () => {
  const x = normal([4, 8]);

  it.each(['softmax', 'sigmoid'] as const)('never reach a layer after a %s', (activation) => {
    const layer = slideDense({ units: UNITS, activation, inputDim: 8 });
    const model = stack(layer, tf.layers.dense({ units: 2, kernelInitializer: 'ones' }));
    expectClose(model.predict(x) as tf.Tensor, toDense(model).predict(x) as tf.Tensor, 1e-4);
  });

  it('never reach a stock metric, which also gets the targets that it expects', () => {
    const { layer, model } = hashed();
    const stock = toDense(model);
    const ids = tf.tensor1d([3, 2000, 7, 0], 'int32');
    const metrics = ['sparseCategoricalCrossentropy', 'categoricalCrossentropy'];
    model.compile({ optimizer: 'sgd', loss: layer.loss, metrics });
    stock.compile({ optimizer: 'sgd', loss: 'categoricalCrossentropy' });
    expectClose(scores(model, x, ids).slice(1), scores(stock, x, tf.oneHot(ids, UNITS)).tile([2]));
  });

  it('are in predict, with one warning where they hide half of the mass, unless it is exact', () => {
    const { model } = hashed();
    expectClose((model.predict(x, { exact: true }) as tf.Tensor).sum(1), tf.ones([4]));
    expect(warnings()).toEqual([]);
    for (const shown of [model.predict(x), model.predictOnBatch(x)] as tf.Tensor[]) {
      expect(matching(shown, tf.zerosLike(shown))).toBeGreaterThan(0.8);
    }
    expect(warnings()).toEqual([expect.stringContaining('exact: true')]);
    hashed({ weights: [normal([8, UNITS], 2, 5), tf.zeros([UNITS])] }).model.predict(x);
    expect(warnings().length).toBe(1);
  });
});

describe('logged figures', () => {
  it("warn where they come from predict's zeros", () => {
    const { layer, model } = hashed();
    const [x, y] = [normal([4, 8]), tf.tensor1d([1, 2, 3, 4])];
    layer.loss(y, model.predict(x, { exact: true }) as tf.Tensor);
    expect(warnings()).toEqual([]);
    layer.loss(y, model.predict(x) as tf.Tensor);
    expect(warnings()).toContainEqual(expect.stringContaining('whose output is zero'));
  });

  it('leave out padded steps, however they fall into batches', async () => {
    const layer = slideDense({ units: 3, activation: 'softmax', inputShape: [null, 8] });
    const model = stack(layer);
    model.compile({ optimizer: 'sgd', loss: layer.loss, metrics: ['accuracy', 'ce'] });
    const x = normal([3, 3, 8]);
    const y = tf.tensor([-1, -1, -1, 0, 1, 2, 1, -1, -1], [3, 3]);
    const bare = (t: tf.Tensor) => t.reshape([1, 9, ...t.shape.slice(2)]).slice([0, 3], [1, 4]);
    const expected = scores(model, bare(x), bare(y));
    for (const batchSize of [1, 2, 3]) expectClose(scores(model, x, y, batchSize), expected);
    const batches = tf.data.array([0, 1, 2]).map((i) => ({ xs: x.slice(i, 1), ys: y.slice(i, 1) }));
    expectClose(tf.stack((await model.evaluateDataset(batches, {})) as tf.Scalar[]), expected);
    expectClose(tf.tensor(await model.trainOnBatch(x, y)), expected);
  });

  it('give the true training accuracy before the first rehash', async () => {
    const { layer, model } = hashed();
    model.compile({ optimizer: 'sgd', loss: layer.loss, metrics: ['accuracy'] });
    // Each input comes with two labels in turn, so the label that was trained last wins.
    const x = tf.eye(8).tile([2, 1]);
    for (let step = 0; step < 12; step++) {
      const y = tf.tensor1d(
        Array.from({ length: 16 }, (_, i) => 100 * (i % 8) + (i < 4 ? step % 2 : 2)),
      );
      const truth = matching(predictTopK(model, x, 1, { exact: true }).indices, y);
      const [, logged] = (await model.trainOnBatch(x, y)) as number[];
      if (step > 0) expect(truth).toBeGreaterThan(0.5);
      expect(logged).toBe(truth);
    }
  });
});

describe('as with Dense', () => {
  it.each([
    ['softmax', tf.losses.softmaxCrossEntropy, 1],
    ['sigmoid', tf.losses.sigmoidCrossEntropy, UNITS],
  ] as const)(
    'labels can be smoothed under a %s, with sampled negatives',
    (activation, stockLoss, terms) => {
      const weights = [normal([8, UNITS], 2, 0.2), normal([UNITS], 3, 0.2).sub(1)];
      const { layer } = hashed({ activation, weights, labelSmoothing: 0.3 });
      const [x, ids] = [normal([16, 8]), tf.range(0, 16, 1, 'int32')];
      const ours = tf.valueAndGrad((input) =>
        layer.loss(ids, layer.apply(input) as tf.Tensor).mean(),
      )(x);
      const exact = tf.valueAndGrad((input) => {
        const logits = input.matMul(weights[0]).add(weights[1]);
        return stockLoss(tf.oneHot(ids, UNITS), logits, undefined, 0.3).mul(terms);
      })(x);
      expect(ours.value.dataSync()[0] / exact.value.dataSync()[0]).toBeCloseTo(1, 1);
      const norm = (t: tf.Tensor) => t.norm().dataSync()[0];
      expect(norm(ours.grad.sub(exact.grad)) / norm(exact.grad)).toBeLessThan(
        terms === 1 ? 0.2 : 1,
      );
    },
  );

  it('TimeDistributed keeps the fast path and the weights that the layer was given', async () => {
    const make = (args: object = {}) =>
      slideDense({
        units: UNITS,
        activation: 'softmax',
        weights: [normal([8, UNITS])],
        useBias: false,
        ...args,
      });
    const [inner, bare] = [make(), make({ inputShape: [3, 8] })];
    const models = [
      stack(tf.layers.timeDistributed({ layer: inner, inputShape: [3, 8] })),
      stack(bare),
    ];
    for (const [i, model] of models.entries()) {
      model.compile({ optimizer: tf.train.sgd(0.5), loss: [inner, bare][i].loss });
      await model.fit(normal([2, 3, 8]), tf.tensor([1, 2, 3, 4, -1, -1], [2, 3]), quiet);
    }
    expectSameWeights(models[0], models[1], 0);
    expect(inner.stats().activeShare).toBeLessThan(0.2);
    expect(JSON.stringify(toDense(models[0]).getConfig())).not.toContain('"SlideDense"');
    expect(warnings()).toEqual([]);
  });

  it('an input array can be written to again before the output is read', () => {
    const { model } = hashed({ activation: 'linear' });
    const buffer = new Float32Array(8).fill(1);
    const output = model.apply(tf.tensor(buffer, [1, 8])) as tf.Tensor;
    buffer.fill(0);
    expectClose(output, model.predict(tf.ones([1, 8])) as tf.Tensor, 0);
  });

  it('maskZero leaves id 0 out of a bag', () => {
    const weights = [tf.tensor([[100], [1], [3]])];
    const layer = sparseEmbedding({
      inputDim: 3,
      outputDim: 1,
      combiner: 'mean',
      maskZero: true,
      weights,
    });
    expect((layer.apply(tf.tensor([[1, 0, 2, -1]])) as tf.Tensor).arraySync()).toEqual([[2]]);
  });

  it.each(['alone', 'wrapped'])('dispose lets go of the weights of a layer, %s', async (how) => {
    const layer = slideDense({ units: UNITS, inputShape: [2, 8] });
    const model = stack(
      how === 'alone' ? layer : tf.layers.timeDistributed({ layer, inputShape: [2, 8] }),
    );
    tf.dispose(predictTopK(model, normal([1, 2, 8])));
    const memory = new WeakRef(layer.core.weights.buffer);
    model.dispose();
    // V8's compiler may hold on to what it is optimising for a while.
    await expect
      .poll(() => collectGarbage().then(() => !memory.deref()), { timeout: 20_000 })
      .toBe(true);
    expect(() => layer.stats()).toThrow(/disposed/);
    expect(model.layers.length).toBe(1);
  });
});

describe('a clear refusal meets', () => {
  const [x, y] = [normal([2, 8]), tf.tensor1d([1, 2])];

  it('a gradient through getWeights, unless nobody needs it', () => {
    const { layer, model } = hashed();
    const penalty = () => layer.getWeights()[0].square().sum();
    const loss = () =>
      layer
        .loss(y, model.apply(x) as tf.Tensor)
        .mean()
        .add<tf.Scalar>(penalty());
    expect(() => tf.train.sgd(0.1).minimize(loss)).toThrow(/through getWeights\(\)/);
    expectClose(tf.grad((scale) => penalty().mul(scale))(tf.scalar(1)), penalty());
  });

  it('a gradient of a gradient', () => {
    const { model } = hashed({ units: 5 });
    const slope = tf.grad((input) => (model.apply(input) as tf.Tensor).square().sum());
    expect(() => tf.grad((input) => slope(input).mul(input).sum())(x)).toThrow(
      /gradient of its gradient/,
    );
  });

  it("ids given to a loss of the user's that does not call layer.loss", async () => {
    const { model } = hashed();
    model.compile({ optimizer: 'sgd', loss: (t: tf.Tensor, p: tf.Tensor) => t.sub(p).square() });
    await expect(model.fit(x, y, quiet)).rejects.toThrow(/Only `layer.loss` takes label ids/);
  });

  it('ids that half-float WebGL may have rounded', async () => {
    const embedding = sparseEmbedding({ inputDim: 6000, outputDim: 8, inputShape: [1] });
    const layer = slideDense({ units: UNITS, activation: 'softmax' });
    const model = stack(embedding, layer);
    model.compile({ optimizer: 'sgd', loss: layer.loss });
    const [small, large] = [tf.tensor([[5], [2047]]), tf.tensor([[5], [2049]])];
    const expected = predictTopK(model, large).indices;
    // Only the backend's name and flag are faked: its kernels stay those of the CPU.
    const engine = tf.engine();
    for (const kernel of tf.getKernelsForBackend('cpu'))
      tf.registerKernel({ ...kernel, backendName: 'webgl' });
    const { backendName } = engine;
    engine.backendName = 'webgl';
    tf.env().set('WEBGL_RENDER_FLOAT32_ENABLED', false);
    try {
      expectClose(predictTopK(model, large).indices, expected, 0);
      await expect(model.fit(small, large, quiet)).rejects.toThrow(/Labels.*half floats/);
      await expect(model.fit(large, small, quiet)).rejects.toThrow(/Feature ids.*half floats/);
      await model.fit(small, small, quiet);
    } finally {
      engine.backendName = backendName;
    }
  });

  it('a model made with another loaded copy, while each copy serves its own', async () => {
    vi.resetModules();
    const second = await import('../../src/browser.js');
    expect(second.slideDense).not.toBe(slideDense);
    for (const [own, other] of [
      [{ slideDense, predictTopK, toDense }, second],
      [second, { predictTopK, toDense }],
    ] as [typeof second, typeof second][]) {
      const layer = own.slideDense({ units: UNITS, activation: 'softmax', inputDim: 8 });
      const model = stack(layer);
      model.compile({ optimizer: 'sgd', loss: layer.loss, metrics: ['accuracy'] });
      await model.fit(x, y, { ...quiet, epochs: 5 });
      expect(own.predictTopK(model, x).indices.arraySync()).toEqual([[1], [2]]);
      expect(() => other.predictTopK(model, x)).toThrow(/Two copies of tfjs-slide/);
      expect(() => other.predictTopK(layer, x)).toThrow(/Two copies of tfjs-slide/);
      expect(() => other.toDense(model)).toThrow(/Two copies of tfjs-slide/);
    }
  });

  it('a TF.js that lacks a private member', async () => {
    const prototype = tf.LayersModel.prototype as { predictLoop?: unknown };
    const { predictLoop } = prototype;
    delete prototype.predictLoop;
    vi.resetModules();
    try {
      await expect(import('../../src/layers/patches.js')).rejects.toThrow(
        /relies on LayersModel.predictLoop, which TF.js 4.\d+.\d+ does not have/,
      );
    } finally {
      prototype.predictLoop = predictLoop;
    }
  });
});
