import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import * as tf from '@tensorflow/tfjs';
import { afterAll, afterEach, describe, expect, it, vi } from 'vitest';
import {
  accelerate,
  measureAgreement,
  predictTopK,
  slideDense,
  toDense,
  type SlideDense,
} from '../../src/browser.js';
import { fileHandler } from '../../src/layers/file-handler.js';
import {
  describeOnBackends,
  expectClose,
  expectSameWeights,
  matching,
  normal,
  saveToMemory,
  snapshot,
} from './helpers.js';

const UNITS = 6000;
const WIDTH = 64;

/** Rows near 100 fixed directions, as trained neurons and their inputs are. */
function grouped(rows: number, seed: number) {
  const centres = normal([100, WIDTH], 50).dataSync();
  const noise = normal([rows, WIDTH], seed, 0.3).dataSync() as Float32Array;
  return tf.tensor(
    noise.map((value, i) => value + centres[i % centres.length]),
    [rows, WIDTH],
  );
}

function wide(activation: 'softmax' | 'linear' | 'relu' = 'softmax', bias = 0) {
  const weights = [grouped(UNITS, 1).transpose().div(4), tf.fill([UNITS], bias)];
  return tf.layers.dense({ units: UNITS, activation, weights, inputShape: [WIDTH], name: 'wide' });
}

const identity = () =>
  tf.layers.dense({
    units: WIDTH,
    useBias: false,
    weights: [tf.eye(WIDTH)],
    inputShape: [WIDTH],
    name: 'narrow',
  });

const sample = () => grouped(450, 2);
const best = (model: tf.LayersModel, x: tf.Tensor, k = 1) => predictTopK(model, x, k).indices;

describeOnBackends('accelerate', () => {
  it('hashes a wide layer to the agreement asked for, and leaves the original alone', async () => {
    const stock = tf.sequential({ layers: [identity(), wide()] });
    const [before, x, unseen] = [snapshot(stock), sample(), grouped(400, 3)];
    const tensors = tf.memory().numTensors;
    const { model, report } = await accelerate(stock, { sample: x, agreement: 0.98 });
    expect(tf.memory().numTensors).toBe(tensors + model.weights.length);

    expect(report.layers).toMatchObject([
      { name: 'narrow', hashed: false, reason: expect.stringContaining('narrow'), tableBytes: 0 },
      { name: 'wide', hashed: true, weightBytes: 4 * UNITS * (WIDTH + 1) },
    ]);
    expect(report.agreement).toBeGreaterThanOrEqual(0.98);
    expect(matching(best(model, unseen), best(stock, unseen))).toBeGreaterThan(0.96);
    const few = unseen.slice(0, 4);
    expectClose(toDense(model).predict(few) as tf.Tensor, stock.predict(few) as tf.Tensor, 0);

    const loaded = await tf.loadLayersModel(tf.io.fromMemory(await saveToMemory(model)));
    expectClose(best(loaded, unseen, 5), best(model, unseen, 5), 0);
    model.dispose();
    expectSameWeights(stock, before, 0);
  });

  it('finds the layer in a nested model that ends in a separate softmax', async () => {
    const inner = tf.sequential({ layers: [wide('linear'), tf.layers.softmax()] });
    const inputs = tf.input({ shape: [WIDTH] });
    const outputs = inner.apply(identity().apply(inputs)) as tf.SymbolicTensor;
    const stock = tf.model({ inputs, outputs });
    const { model, report } = await accelerate(stock, { sample: sample(), k: 2, agreement: 0.95 });
    expect(report.layers.map((layer) => layer.hashed)).toEqual([false, true]);
    const x = grouped(4, 3);
    expectClose(predictTopK(model, x).values, (stock.predict(x) as tf.Tensor).max(1, true), 0.05);
  });

  it('takes a model converted from Keras', async () => {
    const dense = (name: string, units: number, activation: string, from: string) => ({
      name,
      class_name: 'Dense',
      inbound_nodes: [[[from, 0, 0, {}]]],
      config: {
        ...{ name, units, activation, trainable: true, dtype: 'float32', use_bias: units > WIDTH },
        kernel_initializer: { class_name: 'GlorotUniform', config: { seed: null } },
        bias_initializer: { class_name: 'Zeros', config: {} },
        kernel_regularizer: { class_name: 'L1L2', config: { l1: 0, l2: 0.01 } },
        kernel_constraint: { class_name: 'MaxNorm', config: { max_value: 99, axis: 0 } },
      },
    });
    const input = { name: 'input_1', batch_input_shape: [null, WIDTH], dtype: 'float32' };
    const layers = [
      { name: 'input_1', class_name: 'InputLayer', config: input, inbound_nodes: [] },
      dense('dense_1', WIDTH, 'linear', 'input_1'),
      dense('word_scores', UNITS, 'softmax', 'dense_1'),
    ];
    const config = {
      name: 'model',
      layers,
      input_layers: [['input_1', 0, 0]],
      output_layers: [['word_scores', 0, 0]],
    };
    const modelTopology = {
      keras_version: '2.15.0',
      model_config: { class_name: 'Functional', config },
    };
    const stock = await tf.loadLayersModel(tf.io.fromMemory({ modelTopology }));
    stock.setWeights(tf.sequential({ layers: [identity(), wide()] }).getWeights());
    const { model, report } = await accelerate(stock, { sample: sample() });
    expect(report.layers[1]).toMatchObject({ name: 'word_scores', hashed: true });
    expectClose(best(model, grouped(5, 3)), best(stock, grouped(5, 3)), 0);
  });

  it('takes TimeDistributed Dense', async () => {
    const layer = tf.layers.dense({ units: UNITS, activation: 'softmax' });
    const stock = tf.sequential({
      layers: [tf.layers.timeDistributed({ layer, inputShape: [3, WIDTH] })],
    });
    stock.setWeights([grouped(UNITS, 1).transpose(), tf.zeros([UNITS])]);
    const { model, report } = await accelerate(stock, { sample: sample().reshape([-1, 3, WIDTH]) });
    expect(report.layers[0].hashed).toBe(true);
    const x = grouped(6, 3).reshape([2, 3, WIDTH]);
    expectClose(best(model, x), best(stock, x), 0);
  });

  it('takes a stateful RNN, and leaves its state and that of the copy at the start', async () => {
    const weights = [tf.eye(WIDTH), tf.eye(WIDTH).mul(0.1), tf.zeros([WIDTH])];
    const rnn = tf.layers.simpleRNN({
      ...{ units: WIDTH, activation: 'linear', stateful: true, weights },
      batchInputShape: [20, 1, WIDTH],
    });
    const stock = tf.sequential({ layers: [rnn, wide()] });
    const steps = (rows: number, seed: number) => grouped(rows, seed).expandDims(1);
    const { model, report } = await accelerate(stock, { sample: steps(450, 2), agreement: 0.95 });
    expect(report.layers[0].hashed).toBe(true);
    expect(report.agreement).toBeGreaterThanOrEqual(0.95);
    const x = steps(40, 3);
    const expected = (stock.predict(x, { batchSize: 20 }) as tf.Tensor).max(1, true);
    expectClose(predictTopK(model, x, 1, { exact: true }).values, expected);
    await expect(accelerate(stock, { sample: steps(39, 2) })).rejects.toThrow(/two batches of 20/);
  });

  it.each([
    [true, -8],
    [false, 0],
  ])('hashes a ReLU layer only if few of its neurons fire: %s', async (hashed, bias) => {
    const stock = tf.sequential({
      layers: [
        wide('relu', bias),
        tf.layers.dense({ units: 5, weights: [normal([UNITS, 5]), tf.zeros([5])] }),
      ],
    });
    const { report } = await accelerate(stock, { sample: grouped(300, 2), agreement: 0.95 });
    expect(report.layers[0]).toMatchObject(
      hashed ? { hashed } : { reason: expect.stringContaining('fire') },
    );
    expect(report.agreement).toBeGreaterThanOrEqual(0.95);
  });

  it('reports its progress, and measureAgreement checks the result against the stock model', async () => {
    const stock = tf.sequential({ layers: [wide()] });
    const shares: number[] = [];
    const { model } = await accelerate(stock, {
      sample: sample(),
      onProgress: (share) => shares.push(share),
    });
    expect(shares).toEqual(shares.toSorted((a, b) => a - b));
    expect([shares[0], shares.at(-1)]).toEqual([0, 1]);
    await expect(accelerate(stock, { sample: sample(), onProgress: 1 })).rejects.toThrow(
      /onProgress/,
    );

    const noise = normal([100, WIDTH], 4);
    expect(measureAgreement(model, noise, 3).agreement).toBeGreaterThan(0.97);
    (model.layers[0] as SlideDense).effort = { scan: 100, rescore: 4 };
    const { agreement, standardError } = measureAgreement(model, noise);
    expect(agreement).toBeCloseTo(matching(best(model, noise), best(stock, noise)), 6);
    expect(agreement).toBeLessThan(0.9);
    expect(standardError).toBeCloseTo(Math.sqrt((agreement * (1 - agreement)) / 99), 6);
  });

  it('keeps random weights exact, and says why', async () => {
    const weights = [normal([WIDTH, UNITS]), tf.zeros([UNITS])];
    const stock = tf.sequential({
      layers: [tf.layers.dense({ units: UNITS, inputDim: WIDTH, weights })],
    });
    const { model, report } = await accelerate(stock, { sample: normal([300, WIDTH], 2) });
    expect(report.layers[0]).toMatchObject({ hashed: false, agreement: 1, speedUp: 1 });
    expect(report.layers[0].reason).toMatch(/of the exact work/);
    expect(model.layers[0].getClassName()).toBe('Dense');
  });

  it('calibrates a slideDense, and the result trains on', async () => {
    const weights = tf.sequential({ layers: [wide()] }).getWeights();
    const layer = slideDense({ units: UNITS, activation: 'softmax', inputDim: WIDTH, weights });
    const { model } = await accelerate(tf.sequential({ layers: [layer] }), { sample: sample() });
    const copy = model.layers[0] as typeof layer;
    expect(copy.effort.scan).toBeLessThan(layer.effort.scan);
    model.compile({ optimizer: 'sgd', loss: copy.loss });
    const step = async () => (await model.trainOnBatch(grouped(1, 3), tf.tensor1d([77]))) as number;
    const first = await step();
    expect(await step()).toBeLessThan(first);
  });

  it('refuses a bad sample or goal', async () => {
    const stock = tf.sequential({ layers: [wide()] });
    const attempt = (options: object) => expect(accelerate(stock, options as never)).rejects;
    await attempt({}).toThrow(/sample must be a tensor/);
    await attempt({ sample: normal([90, 3]) }).toThrow(/sample must have shape \[n,64\]/);
    await attempt({ sample: normal([5, WIDTH]) }).toThrow(/too few/);
    await attempt({ sample: tf.fill([90, WIDTH], NaN) }).toThrow(/NaN/);
    await attempt({ sample: sample(), agreement: 99 }).toThrow(/agreement must be/);
  });
});

describe('a calibrated model', () => {
  const x = grouped(30, 3);
  afterEach(() => void vi.restoreAllMocks());

  it('has a scale before its log-softmax in its weights', async () => {
    const layers = [
      wide('linear', 1),
      tf.layers.rescaling({ scale: 0.5, offset: 3 }),
      tf.layers.activation({ activation: 'logSoftmax' }),
    ];
    const stock = tf.sequential({ layers });
    const { model, report } = await accelerate(stock, { sample: sample(), agreement: 0.9 });
    expect(report.layers[0].hashed).toBe(true);
    const few = x.slice(0, 4);
    const expected = stock.predict(few) as tf.Tensor;
    expectClose(model.predict(few) as tf.Tensor, expected, 1e-4);
    const logits = vi.spyOn((model.layers[0] as SlideDense).core, 'logits');
    expectClose(predictTopK(model, few, 1, { exact: true }).values, expected.max(1, true), 1e-4);
    expect(logits).not.toHaveBeenCalled();
  });

  it('keeps its calibration through modelFromJSON, and is exact where it has lost it', async () => {
    const stock = tf.sequential({ layers: [wide()] });
    const { model } = await accelerate(stock, { sample: sample(), agreement: 0.9 });
    const { modelTopology, weightSpecs, weightData } = await saveToMemory(model);
    const warn = vi.spyOn(console, 'warn').mockImplementation(() => {});
    vi.spyOn(tf.env().platform, 'fetch').mockImplementation(
      async () => new Response(weightData as ArrayBuffer),
    );
    const weightsManifest = [{ paths: ['weights.bin'], weights: weightSpecs! }];
    const fetched = await tf.models.modelFromJSON({ modelTopology, weightsManifest } as never);
    expect(fetched.weights.length).toBe(2);
    expectClose(fetched.predict(x) as tf.Tensor, model.predict(x) as tf.Tensor, 0);
    expect(warn).not.toHaveBeenCalled();

    const bare = await tf.models.modelFromJSON(modelTopology as never);
    bare.setWeights(model.getWeights());
    const again = await tf.loadLayersModel(tf.io.fromMemory(await saveToMemory(bare)));
    for (const copy of [bare, again]) {
      expectClose(copy.predict(x) as tf.Tensor, model.predict(x, { exact: true }) as tf.Tensor, 0);
    }
    expect(warn.mock.calls).toEqual(
      Array(2).fill([expect.stringContaining('without that calibration')]),
    );
  });
});

describe('slide accelerate', () => {
  const folder = mkdtempSync(join(tmpdir(), 'slide-accelerate-'));
  afterAll(() => rmSync(folder, { recursive: true }));
  const at = (name: string) => join(folder, name);
  const run = (file: string, out: string) => {
    const args = ['accelerate', at('stock'), '--sample', at(file), '--out', at(out), '--json'];
    return spawnSync(process.execPath, ['--import', 'tsx', 'src/cli/main.ts', ...args], {
      encoding: 'utf8',
    });
  };

  it('writes a model that loads, and refuses a bad sample or the original as --out', async () => {
    const stock = tf.sequential({ layers: [wide()] });
    await stock.save(fileHandler(at('stock')));
    writeFileSync(at('x.csv'), (sample().arraySync() as number[][]).join('\n'));
    writeFileSync(at('narrow.csv'), '1.5,2.5\n3.5,4.5\n');

    const { stdout, stderr } = run('x.csv', 'fast');
    expect(stderr.replace(/^Calibrating.*\n/gm, '')).toBe('');
    expect(JSON.parse(stdout).layers).toMatchObject([{ name: 'wide', hashed: true }]);
    const x = grouped(5, 3);
    expectClose(best(await tf.loadLayersModel(fileHandler(at('fast'))), x), best(stock, x), 0);
    expect(run('narrow.csv', 'other').stderr).toMatch(/narrow.csv:1: row 1 has 2 values.*takes 64/);
    expect(run('x.csv', 'stock').stderr).toMatch(/overwrite the original/);
  });
});
