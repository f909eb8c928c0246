import * as tf from '@tensorflow/tfjs';
import { describe, expect, it } from 'vitest';
import {
  precisionAt,
  predictTopK,
  slideDense,
  sparseEmbedding,
  type SlideDenseArgs,
} from '../../src/browser.js';
import {
  CLUSTER_WIDTH,
  clusters,
  describeOnBackends,
  expectClose,
  expectSameWeights,
  matching,
  normal,
  quiet,
  snapshot,
  warnings,
} from './helpers.js';

const UNITS = 6000;

function hashed(args: Partial<SlideDenseArgs> = {}) {
  const layer = slideDense({
    units: UNITS,
    activation: 'softmax',
    retrieval: 'learned',
    inputShape: [CLUSTER_WIDTH],
    ...args,
  });
  const model = tf.sequential({ layers: [layer] });
  model.compile({ optimizer: 'adam', loss: layer.loss });
  return { layer, model };
}

function accuracy(model: tf.LayersModel, classes = 50, units = UNITS) {
  const { x, y } = clusters(200, classes, units, 2);
  return matching(predictTopK(model, x).indices, y);
}

describeOnBackends('a hashed slideDense', () => {
  const data = (rows = 512) => clusters(rows, 50, UNITS);

  it.each<Partial<SlideDenseArgs>>([
    {},
    { activation: 'sigmoid' },
    { activation: 'linear' },
    { optimizer: 'adam', learningRate: 0.05 },
    { retrieval: 'simhash' },
    { retrieval: 'tables', hashesPerTable: 6, tables: 24 },
    { retrieval: 'random' },
  ])('learns with %o', async (args) => {
    const { model } = hashed(args);
    const { x, y } = data();
    await model.fit(x, y, { ...quiet, epochs: 5 });
    expect(accuracy(model)).toBeGreaterThan(0.95);
    expect(warnings()).toEqual([]);
  });

  it('learns from a dataset, logs metrics and stops early', async () => {
    const { layer, model } = hashed();
    model.compile({ optimizer: 'sgd', loss: layer.loss, metrics: ['accuracy', precisionAt(2)] });
    const batches = tf.data.generator(function* () {
      for (let seed = 0; seed < 8; seed++) {
        const { x, y } = clusters(64, 50, UNITS, seed);
        yield { xs: x, ys: y };
      }
    });
    const { history } = await model.fitDataset(batches, {
      verbose: 0,
      epochs: 40,
      validationData: batches,
      callbacks: tf.callbacks.earlyStopping({ monitor: 'val_acc' }),
    });
    expect(history.loss.length).toBeLessThan(40);
    expect(history.val_acc.at(-1)).toBeGreaterThan(0.95);
    expect(history.val_precisionAt2.at(-1)).toBeCloseTo(0.5, 1);
  });

  it('learns exactly under a stock loss, and says once how to go faster', async () => {
    const { layer, model } = hashed({ units: 1500, optimizer: 'sgd', learningRate: 0.5 });
    const stock = tf.sequential({
      layers: [tf.layers.dense({ units: 1500, activation: 'softmax', inputDim: CLUSTER_WIDTH })],
    });
    stock.setWeights(layer.getWeights());
    const { x, y } = clusters(32, 10, 1500);
    for (const each of [model, stock]) {
      each.compile({ optimizer: tf.train.sgd(0.5), loss: 'sparseCategoricalCrossentropy' });
      await each.fit(x, y, { ...quiet, batchSize: 16 });
    }
    expectSameWeights(model, stock);
    const unseen = tf.fill([32], 1499);
    expectClose(
      model.evaluate(x, unseen) as tf.Scalar,
      stock.evaluate(x, unseen) as tf.Scalar,
      1e-3,
    );
    expect(warnings()).toEqual([expect.stringContaining('loss: layer.loss')]);
  });

  it('predicts zero for inactive neurons, and all of them on request', async () => {
    const { model } = hashed();
    const { x, y } = data();
    await model.fit(x, y, { ...quiet, epochs: 4 });
    const few = x.slice(0, 8);
    const sparse = model.predict(few) as tf.Tensor;
    const full = model.apply(few, { exact: true }) as tf.Tensor;
    expect(sparse.shape).toEqual([8, UNITS]);
    expect(matching(sparse, tf.zerosLike(sparse))).toBeGreaterThan(0.8);
    expect(matching(full, tf.zerosLike(sparse))).toBe(0);
    expectClose(sparse, full, 0.05);
  });

  it("predicts many batches, which outgrow the wasm backend's heap", () => {
    const { model } = hashed({ units: 40_000 });
    const x = normal([160, CLUSTER_WIDTH]);
    tf.tidy(() => {
      const last = (model.predict(x) as tf.Tensor).slice(159);
      expectClose(last, model.predict(x.slice(159)) as tf.Tensor);
    });
  });

  it('changes only the neurons that a step touches', async () => {
    const { layer, model } = hashed({ active: 8, negatives: 32 });
    const before = layer.getWeights()[0].dataSync();
    await model.trainOnBatch(normal([2, CLUSTER_WIDTH]), tf.tensor1d([17, 4000]));
    const changed = new Set<number>();
    layer
      .getWeights()[0]
      .dataSync()
      .forEach((value, i) => value !== before[i] && changed.add(i % UNITS));
    expect([...changed]).toEqual(expect.arrayContaining([17, 4000]));
    expect(changed.size).toBeLessThanOrEqual(2 + 2 * 8 + 32);
  });

  it('has the input gradient of finite differences on a sparse active set', () => {
    // With random negatives alone, a fresh layer of one seed has one active set for any input.
    const kernel = normal([CLUSTER_WIDTH, UNITS], 3, 0.3);
    const labels = tf.tensor2d([[5, 900]]);
    const lossAndGradient = (x: tf.Tensor) => {
      const { layer } = hashed({
        retrieval: 'random',
        negatives: 20,
        weights: [kernel],
        useBias: false,
      });
      return tf.valueAndGrad((input) => layer.loss(labels, layer.apply(input) as tf.Tensor).sum())(
        x,
      );
    };
    const x = normal([1, CLUSTER_WIDTH]);
    const direction = normal([1, CLUSTER_WIDTH], 6);
    const at = (step: number) => lossAndGradient(x.add(direction.mul(step))).value.dataSync()[0];
    const slope = lossAndGradient(x).grad.mul(direction).sum().dataSync()[0];
    expect(Math.abs(slope)).toBeGreaterThan(0.05);
    expect((at(0.01) - at(-0.01)) / 0.02).toBeCloseTo(slope, 2);
  });

  it('gives one result for one seed, whatever the threads, and evaluates with no change', async () => {
    const { x, y } = data(128);
    const trained = async (args: Partial<SlideDenseArgs>) => {
      const { model } = hashed(args);
      await model.fit(x, y, { ...quiet, epochs: 2 });
      return model;
    };
    const first = await trained({ threads: 1 });
    expectSameWeights(await trained({ threads: 3 }), first, 0);
    const other = await trained({ seed: 2 });
    expect(() => expectSameWeights(other, first, 0)).toThrow();
    const before = snapshot(first);
    first.evaluate(x, y);
    expectSameWeights(first, before, 0);
  });

  it('trains the same with a metric as without', async () => {
    const { x, y } = data(256);
    const trained = async (metrics?: string) => {
      const { layer, model } = hashed();
      model.compile({ optimizer: 'sgd', loss: layer.loss, metrics });
      await model.fit(x, y, quiet);
      return model;
    };
    expectSameWeights(await trained('accuracy'), await trained(), 0);
  });

  it('follows a change of learning rate', async () => {
    const step = async (rate: number) => {
      const { layer, model } = hashed({ optimizer: 'sgd', learningRate: 1 });
      layer.learningRate = rate;
      await model.trainOnBatch(normal([1, CLUSTER_WIDTH]), tf.tensor1d([9]));
      return layer.getWeights()[1].dataSync()[9];
    };
    expect(await step(0.1)).toBeCloseTo((await step(0.4)) / 4, 5);
  });

  it('is never stale, and reports its work', async () => {
    const { layer, model } = hashed({ rehashEvery: 4 });
    const { x, y } = data();
    await model.fit(x, y, { ...quiet, epochs: 3 });
    const stats = layer.stats();
    expect(stats.steps).toBe(48);
    expect(stats.rehashes).toBeGreaterThanOrEqual(11);
    expect(stats.activeShare).toBeLessThan(0.3);
    expect(stats.recall).toBeGreaterThan(0.9);

    layer.setWeights(layer.getWeights().map((weight) => tf.reverse(weight, -1)));
    const mirrored = tf.sub(UNITS - 1, y);
    expect(matching(predictTopK(model, x).indices, mirrored)).toBeGreaterThan(0.95);
  });

  it('makes no tensor as large as its output or its kernel', async () => {
    const { model } = hashed();
    const { x, y } = data(64);
    const before = tf.memory().numBytes;
    const { peakBytes } = await tf.profile(async () => void (await model.trainOnBatch(x, y)));
    expect(peakBytes - before).toBeLessThan(4 * UNITS);
  });

  it('leaks nothing over 1,000 steps, and frees everything when disposed', async () => {
    const x = tf.tensor2d([1, 2, 3, -1], [2, 2]);
    const y = tf.tensor2d([7, 8], [2, 1]);
    const atStart = tf.memory().numTensors;
    const layer = slideDense({
      units: 1500,
      activation: 'softmax',
      retrieval: 'learned',
      engine: 'wasm',
    });
    const embedding = sparseEmbedding({ inputDim: 9, outputDim: 8, inputShape: [2] });
    const model = tf.sequential({ layers: [embedding, layer] });
    model.compile({ optimizer: 'sgd', loss: layer.loss, metrics: 'accuracy' });
    const usage = async (steps: number) => {
      for (let step = 0; step < steps; step++) await model.trainOnBatch(x, y);
      tf.dispose([model.predict(x), model.evaluate(x, y), predictTopK(model, x)]);
      tf.tidy(() => void model.getWeights().map((weight) => weight.sum()));
      // A wasm layer has one memory, which holds all that it has not released.
      return [tf.memory().numTensors, layer.core.kernels.floats(1).buffer.byteLength];
    };
    await usage(100);
    const [tensors, bytes] = await usage(300);
    const later = await usage(1000);
    expect(later[0]).toBe(tensors);
    // Work arrays keep the size of the largest query so far.
    expect(later[1] - bytes).toBeLessThanOrEqual(2 ** 17);
    model.dispose();
    expect(tf.memory().numTensors).toBe(atStart);
    expect(() => layer.stats()).toThrow(/disposed/);
  });

  describe('as a hidden layer', () => {
    const network = () => {
      const hidden = slideDense({
        units: 2048,
        activation: 'relu',
        retrieval: 'learned',
        active: 64,
        inputShape: [CLUSTER_WIDTH],
      });
      const output = slideDense({ units: 20, activation: 'softmax' });
      return { hidden, output, model: tf.sequential({ layers: [hidden, output] }) };
    };

    it('learns with few neurons active', async () => {
      const { hidden, output, model } = network();
      model.compile({ optimizer: 'sgd', loss: output.loss });
      const { x, y } = clusters(256, 20, 20);
      const before = snapshot(hidden);
      await model.fit(x, y, { ...quiet, epochs: 3 });
      expect(accuracy(model, 20, 20)).toBeGreaterThan(0.95);
      expect(() => expectSameWeights(hidden, before, 1e-3)).toThrow();
      const active = (hidden.apply(x.slice(0, 1)) as tf.Tensor).dataSync().filter(Boolean);
      expect(active.length).toBeGreaterThan(0);
      expect(active.length).toBeLessThanOrEqual(64);
      expect(warnings()).toEqual([]);
    });

    it.each(['slideDense', 'Dense'])('has the gradient of a masked Dense before a %s', (kind) => {
      const { hidden, output } = network();
      const [kernel, bias] = hidden.getWeights();
      const top = tf.layers.dense({
        units: 20,
        activation: 'softmax',
        weights: output.getWeights(),
      });
      const x = normal([3, CLUSTER_WIDTH]);
      const target = normal([3, 20], 4);
      let mask!: tf.Tensor;
      const ours = tf.grad((input) => {
        const h = hidden.apply(input) as tf.Tensor;
        mask = tf.keep(tf.tensor(h.dataSync().map(Math.sign), h.shape));
        return tf.mul((kind === 'Dense' ? top : output).apply(h) as tf.Tensor, target);
      })(x);
      const expected = tf.grad((input) => {
        const h = tf.matMul(input, kernel).add(bias).mul(mask);
        return tf.mul(top.apply(h) as tf.Tensor, target);
      })(x);
      expectClose(ours, expected, 1e-7);
    });
  });

  describe('refuses', () => {
    const good = () => normal([2, CLUSTER_WIDTH]);
    it.each<[string, () => tf.Tensor, unknown, RegExp]>([
      ['a label out of range', good, [1, UNITS], /from 0 to 5999.*row 1.*6000/],
      ['a negative label', good, [-2, 1], /row 0.*-2/],
      ['a fractional label', good, [0.5, 1], /must be integers/],
      ['labels of the wrong rank', good, [[[1]], [[2]]], /must have shape \[2\]/],
      ['a NaN input', () => tf.fill([2, CLUSTER_WIDTH], NaN), [1, 2], /NaN at row 0/],
      ['an input of the wrong width', () => normal([2, 3]), [1, 2], /shape/],
    ])('%s before any weight changes', async (_, x, labels, message) => {
      const layer = slideDense({ units: UNITS, activation: 'softmax' });
      const below = tf.layers.dense({ units: 4, inputShape: [CLUSTER_WIDTH] });
      const model = tf.sequential({ layers: [below, layer] });
      model.compile({ optimizer: 'adam', loss: layer.loss });
      const before = snapshot(model);
      await expect(model.fit(x(), tf.tensor(labels as number[]), quiet)).rejects.toThrow(message);
      expectSameWeights(model, before, 0);
      await model.fit(good(), tf.tensor1d([1, 2]), quiet);
      expect(layer.stats().steps).toBe(1);
    });

    it.each<[object, RegExp]>([
      [{ units: 0 }, /units must be an integer/],
      [{ activation: 'tanh' }, /activation must be one of/],
      [{ optimizer: 'rmsprop' }, /optimizer must be one of/],
      [{ learningRate: -1 }, /learningRate/],
      [{ unit: 3 }, /no option 'unit'/],
      [{ kernelConstraint: 'maxNorm' }, /does not support kernelConstraint/],
      [{ biasRegularizer: 'l1l2' }, /does not support biasRegularizer/],
    ])('the arguments %o', (args, message) => {
      expect(() => slideDense({ units: 5, ...args })).toThrow(message);
    });

    it('NaN weights, and a half-frozen layer', async () => {
      const { layer, model } = hashed();
      const [kernel, bias] = layer.getWeights();
      expect(() => layer.setWeights([tf.fill(kernel.shape, NaN), bias])).toThrow(/NaN/);
      layer.weights[1].trainable = false;
      await expect(model.trainOnBatch(good(), tf.tensor1d([1, 2]))).rejects.toThrow(/together/);
    });
  });
});
