import * as tf from '@tensorflow/tfjs';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import {
  slideDense,
  sparseEmbedding,
  type SlideDense,
  type SlideDenseArgs,
} from '../../src/browser.js';
import { fileHandler } from '../../src/layers/file-handler.js';
import { FIXTURE } from './fixture.js';
import { expectSameWeights, normal, quiet, saveToMemory, snapshot, warnings } from './helpers.js';

const SHAPE = { units: 12, activation: 'softmax', inputDim: 4 } as const;
const given = () => [normal([4, 12], 1, 0.5), normal([12], 2, 0.5)];
const alone = (layer: tf.layers.Layer) => tf.sequential({ layers: [layer] });
const ours = (args: Partial<SlideDenseArgs> = {}) => alone(slideDense({ ...SHAPE, ...args }));

/** Trains for four steps, and returns how far the weights moved. */
async function train(model: tf.LayersModel, optimizer: tf.Optimizer) {
  const before = snapshot(model).getWeights();
  const loss = (model.layers[0] as SlideDense).loss ?? 'sparseCategoricalCrossentropy';
  model.compile({ optimizer, loss });
  await model.fit(normal([6, 4], 3), tf.tensor1d([0, 5, 5, 7, 11, 2]), { ...quiet, epochs: 4 });
  const squares = model.getWeights().map((weight, i) => weight.sub(before[i]).square().sum());
  return Math.sqrt(tf.addN(squares).dataSync()[0]);
}

describe('a layer that is given its weights and no rate', () => {
  beforeEach(() => void vi.spyOn(console, 'warn').mockImplementation(() => {}));
  afterEach(() => void vi.restoreAllMocks());

  it.each<[string, () => tf.Optimizer]>([
    ['sgd', () => tf.train.sgd(0.01)],
    ['momentum', () => tf.train.momentum(0.01, 0.9)],
    ['adagrad', () => tf.train.adagrad(0.01)],
    ['adadelta', () => tf.train.adadelta(1)],
    ['adam', () => tf.train.adam(1e-4)],
    ['adamax', () => tf.train.adamax(1e-4)],
    ['rmsprop', () => tf.train.rmsprop(1e-4)],
  ])('moves about as far as Dense under %s', async (name, optimizer) => {
    const stock = alone(tf.layers.dense({ ...SHAPE, weights: given() }));
    const ratio =
      (await train(ours({ weights: given() }), optimizer())) / (await train(stock, optimizer()));
    // RMSProp's first steps are up to three times its rate.
    expect(ratio).toBeGreaterThan(name === 'rmsprop' ? 0.4 : 0.8);
    expect(ratio).toBeLessThan(1.2);
  });

  it('does so after setWeights, whatever it learned before, and when it is loaded again', async () => {
    const model = ours();
    const stock = alone(tf.layers.dense({ ...SHAPE, weights: given() }));
    await train(model, tf.train.adam(1e-3));
    model.setWeights(given());
    const optimizer = tf.train.adam(1e-3);
    await train(model, tf.train.adam(1e-3));
    await train(stock, optimizer);
    expectSameWeights(model, stock);

    const loaded = await tf.loadLayersModel(tf.io.fromMemory(await saveToMemory(model)));
    await train(loaded, tf.train.adam(1e-3));
    await train(stock, optimizer);
    expectSameWeights(loaded, stock);
  });

  it('keeps a rate that was named, and its own optimiser for its own weights', async () => {
    const still = () => tf.train.sgd(0);
    expect(await train(ours({ weights: given() }), still())).toBe(0);
    expect(await train(ours({ weights: given(), learningRate: 0.05 }), still())).toBeGreaterThan(
      0.1,
    );
    const untrained = await tf.loadLayersModel(tf.io.fromMemory(await saveToMemory(ours())));
    expect(await train(untrained, still())).toBe(await train(ours(), still()));
  });

  it('keeps Adagrad if it was named, at the rate of the model', async () => {
    const model = ours({ weights: given(), optimizer: 'adagrad' });
    expect(await train(model, tf.train.adam(1e-4))).toBeLessThan(4e-4 * Math.sqrt(60));
    expect((model.layers[0] as SlideDense).exportState()['optimizer.slots'].length).toBe(2 * 12);
  });

  it('takes the default rate of format 1 for no rate', async () => {
    const { modelTopology } = await fileHandler(FIXTURE).load!();
    const text = JSON.stringify(modelTopology).replaceAll(
      '"learning_rate":0.1',
      '"learning_rate":0.05',
    );
    const { layers } = await tf.models.modelFromJSON(JSON.parse(text));
    // An embedding's default is 0.15.
    expect(layers.map((layer) => layer.getConfig().learningRate)).toEqual([0.05, null]);
  });

  it('fine-tunes an embedding as the stock layer does', async () => {
    const args = { inputDim: 5, outputDim: 3, inputShape: [2], weights: [normal([5, 3])] };
    const models = [sparseEmbedding({ ...args, combiner: 'none' }), tf.layers.embedding(args)].map(
      alone,
    );
    for (const model of models) {
      model.compile({ optimizer: tf.train.sgd(0.2), loss: 'meanSquaredError' });
      await model.trainOnBatch(tf.tensor([[1, 4]]), normal([1, 2, 3]));
    }
    expectSameWeights(models[0], models[1]);
  });

  it('takes one Adam step, however often a model uses it', async () => {
    const models = [slideDense, tf.layers.dense].map((make) => {
      const layer = make({ units: 4, weights: [normal([4, 4]), normal([4])] });
      const inputs = tf.input({ shape: [4] });
      return tf.model({ inputs, outputs: layer.apply(layer.apply(inputs)) as tf.SymbolicTensor });
    });
    for (const model of models) {
      model.compile({ optimizer: tf.train.adam(0.01), loss: 'meanSquaredError' });
      await model.fit(normal([3, 4], 5), normal([3, 4], 6), { ...quiet, epochs: 3 });
    }
    expectSameWeights(models[0], models[1]);
  });

  it('steps with care, and says so, under an optimiser that it does not know', async () => {
    class Custom extends tf.SGDOptimizer {
      override applyGradients(gradients: { name: string; tensor?: tf.Tensor }[]) {
        for (const { name, tensor } of gradients) {
          if (tensor) tf.engine().registeredVariables[name].assign(tensor);
        }
      }
    }
    expect(await train(ours({ weights: given() }), new Custom(1))).toBeLessThan(
      4e-4 * Math.sqrt(60),
    );
    expect(warnings()).toEqual([expect.stringContaining('Set its learningRate')]);
  });
});

describe("a layer's rate", () => {
  beforeEach(() => void vi.spyOn(console, 'warn').mockImplementation(() => {}));
  afterEach(() => void vi.restoreAllMocks());
  const layerOf = (model: tf.LayersModel) => model.layers[0] as SlideDense;
  const compile = (model: tf.LayersModel, rate: number) =>
    model.compile({ optimizer: tf.train.adam(rate), loss: layerOf(model).loss });

  it("is the model's from compile on, if the layer fine-tunes", () => {
    const model = ours({ weights: given() });
    expect(layerOf(model).learningRate).toBe(1e-4);
    compile(model, 0.002);
    expect(layerOf(model).learningRate).toBe(0.002);
  });

  it("goes to the layer's own rule if it is set far above the model's", async () => {
    const [set, named] = [
      ours({ weights: given() }),
      ours({ weights: given(), learningRate: 0.05 }),
    ];
    compile(set, 1e-4);
    layerOf(set).learningRate = 0.05;
    for (const model of [set, named]) await train(model, tf.train.adam(1e-4));
    expectSameWeights(set, named, 0);
  });

  it("follows the model's down through compiling and saving, and warns of a rise", async () => {
    const model = ours({ learningRate: 0.2 });
    await train(model, tf.train.adam(0.01));
    compile(model, 0.001);
    expect(layerOf(model).learningRate).toBeCloseTo(0.02, 6);
    const loaded = await tf.loadLayersModel(tf.io.fromMemory(await saveToMemory(model)));
    for (const each of [model, loaded]) await train(each, tf.train.adam(0.001));
    expectSameWeights(loaded, model, 0);
    expect(warnings()).toEqual([]);
    compile(model, 0.1);
    expect(layerOf(model).learningRate).toBe(0.2);
    expect(warnings()).toEqual([expect.stringContaining('For a warm-up')]);
  });

  it('stays its own when earlier weights or a new bias are put in', async () => {
    const model = ours();
    const start = snapshot(model).getWeights();
    layerOf(model).setWeights([start[0], given()[1]]);
    for (let i = 0; i < 8; i++) await train(model, tf.train.sgd(0));
    model.setWeights(start);
    expect(await train(model, tf.train.sgd(0))).toBeGreaterThan(0.05);
    expect(layerOf(model).stats().steps).toBe(36);
  });
});
