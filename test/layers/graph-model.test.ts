/** The fixtures were written by the TF.js converter: see fixtures/make-graph-models.py. */
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import * as tf from '@tensorflow/tfjs';
import { afterAll, describe, expect, it } from 'vitest';
import { accelerate, predictTopK, predictTopKAsync } from '../../src/browser.js';
import { accelerateFiles } from '../../src/cli/accelerate-files.js';
import { toSource } from '../../src/cli/flags.js';
import { fileHandler } from '../../src/layers/file-handler.js';
import { findHead, type GraphNode } from '../../src/layers/graph-model/find-head.js';
import { expectClose, matching, normal } from './helpers.js';

const scratch = mkdtempSync(join(tmpdir(), 'slide-graph-'));
afterAll(() => rmSync(scratch, { recursive: true }));

const folder = (name: string) =>
  fileURLToPath(new URL(`../fixtures/graph-models/${name}`, import.meta.url));
const load = (path: string) => tf.loadGraphModel(fileHandler(path));
const ids = (shape: number[], limit: number, seed: number) =>
  tf.randomUniformInt(shape, 0, limit, seed);
const agreement = 0.95;

function expectTopK(found: { values: tf.Tensor; indices: tf.Tensor }, output: unknown) {
  const expected = tf.topk(output as tf.Tensor, found.indices.shape.at(-1));
  expectClose(found.indices, expected.indices, 0);
  expectClose(found.values, expected.values, 1e-4);
}

describe('an accelerated GraphModel', () => {
  it('finds the best outputs of a fused MatMul, is saved, and leaks nothing', async () => {
    const stock = await load(folder('classifier'));
    const [sample, x] = [normal([300, 6]), normal([300, 6], 2)];
    const tensors = tf.memory().numTensors;
    const { model, report } = await accelerate(stock, { sample, agreement });
    expect(report.layers).toMatchObject([{ units: 4096, hashed: true }]);
    await model.save(fileHandler(join(scratch, 'classifier')));
    tf.dispose([predictTopK(model, x), await predictTopKAsync(model, { features: x })]);
    model.dispose();
    expect(tf.memory().numTensors).toBe(tensors);

    const loaded = await load(join(scratch, 'classifier'));
    const [found, truth] = [predictTopK(loaded, x), predictTopK(stock, x)];
    expect(matching(found.indices, truth.indices)).toBeGreaterThan(0.92);
    const few = x.slice(0, 3);
    const again = await accelerate(loaded, { sample: x.slice(0, 60), agreement: 0.5 });
    expectTopK(predictTopK(again.model, few, 4, { exact: true }), stock.predict(few));
    expectTopK(predictTopK(loaded, few, 4, { exact: true }), stock.predict(few));
    expectClose(loaded.predict(few) as tf.Tensor, stock.predict(few) as tf.Tensor, 0);
    const rest = predictTopK(loaded, x, 1, { exclude: found.indices });
    expect(matching(rest.indices, found.indices)).toBe(0);
  });

  it('sees through a loop, a reshape, a scale and a log-softmax', async () => {
    const stock = await load(folder('recurrent'));
    const { model, report } = await accelerate(stock, { sample: ids([60, 5], 40, 1), agreement });
    expect(report.layers[0].hashed).toBe(true);
    const x = ids([2, 3], 40, 2);
    expectTopK(await predictTopKAsync(model, x, 3, { exact: true }), await stock.predictAsync(x));
    expect(() => predictTopK(model, x)).toThrow(/predictTopKAsync/);
  });

  it('takes a tied table, a fixed batch and several outputs, also from the command line', async () => {
    const file = join(scratch, 'items.csv');
    writeFileSync(file, (ids([150, 3], 4096, 1).arraySync() as number[][]).join('\n'));
    const out = join(scratch, 'tied');
    const report = await accelerateFiles(folder('tied'), [toSource(file)], out, {
      agreement,
      file: {},
    });
    expect(report.layers).toMatchObject([
      { name: 'taste', hashed: false, reason: expect.stringContaining('comes from Mean') },
      { units: 4096, hashed: true },
    ]);
    const [model, stock] = [await load(out), await load(folder('tied'))];
    const x = ids([3, 3], 4096, 2);
    const expected = tf.concat(x.split(3).map((row) => stock.execute(row, 'scores') as tf.Tensor));
    expectTopK(predictTopK(model, x, 2, { output: 'scores', exact: true }), expected);
    expect(() => predictTopK(model, x)).toThrow(/one of 'taste', 'scores'/);
    expect(() => predictTopK(model, ids([1, 2], 9, 1), 1, { output: 1 })).toThrow(/shape \[1,3\]/);
  });

  it('is a true copy where nothing is hashed', async () => {
    const stock = await load(folder('classifier'));
    const x = normal([40, 6]);
    const { model, report } = await accelerate(stock, { sample: x, k: 1000 });
    expect(report.layers[0].hashed).toBe(false);
    expectTopK(predictTopK(model, x.slice(0, 2), 3), stock.predict(x.slice(0, 2)));
  });

  it.each([1, 2])(
    'opens from format %i, and is refused if its format is newer',
    async (version) => {
      const model = await load(folder(`classifier-accelerated-v${version}`));
      const x = normal([50, 6], 2);
      const truth = (model.predict(x) as tf.Tensor).argMax(1);
      expect(matching(predictTopK(model, x).indices, truth)).toBeGreaterThan(0.9);
      (model.metadata as { tfjsSlide: { formatVersion: number } }).tfjsSlide.formatVersion = 99;
      expect(() => predictTopK(model, x)).toThrow(/Upgrade/);
    },
  );

  it.each([
    ['readout', { scale: 1 }],
    ['terms', [null]],
    ['transposed', true],
    ['kernel', 'absent'],
    ['features', 'StatefulPartitionedCall/model/wide/BiasAdd'],
  ])('is refused as damaged if the %s of its head is wrong', async (key, value) => {
    const model = await load(folder('classifier-accelerated-v1'));
    (model.metadata as { tfjsSlide: { heads: object[] } }).tfjsSlide.heads[0][key] = value;
    expect(() => predictTopK(model, normal([1, 6], 2))).toThrow(/is damaged/);
  });

  it('is refused by the loader of layers models, in plain words', async () => {
    await expect(tf.loadLayersModel(fileHandler(folder('tied')))).rejects.toThrow(
      /tf.loadGraphModel/,
    );
  });
});

describe('the head of a graph', () => {
  /** A chain of nodes from the input `x`. In each one's inputs, `.` is the node before it. */
  function headOf(...chain: [op: string, inputs: string, attr?: GraphNode['attr']][]) {
    const weights = {
      w: [tf.zeros([3, 5])],
      bias: [tf.zeros([5])],
      column: [tf.zeros([5, 1])],
      two: [tf.scalar(2)],
      minus: [tf.scalar(-1)],
      order: [tf.tensor1d([1, 0], 'int32')],
    };
    const nodes: GraphNode[] = [
      { name: 'x', op: 'Placeholder' },
      ...Object.keys(weights).map((name) => ({ name, op: 'Const' })),
      ...chain.map(([op, inputs, attr], i) => {
        const input = inputs.split(' ').map((name) => (name === '.' ? `n${i - 1}` : name));
        return { name: `n${i}`, op, input, attr };
      }),
    ];
    const model = { weights, outputs: [nodes.at(-1)], outputNodes: ['y'] };
    return findHead(model as unknown as tf.GraphModel, nodes, 0);
  }
  const einsum = (equation: string) => ({ equation: { s: btoa(equation) } });

  it('may be an einsum, or a product by a transposed table', () => {
    expect(headOf(['Einsum', 'x w', einsum('abc,cd->abd')])).toMatchObject({ transposed: false });
    expect(headOf(['Einsum', 'x w', einsum('...d,vd->...v')])).toMatchObject({ transposed: true });
    expect(headOf(['Transpose', 'w order'], ['BatchMatMulV2', 'x .'])).toMatchObject({
      kernel: 'w',
      transposed: true,
    });
  });

  it('may end in the scaled logarithm of a softmax', () => {
    const head = headOf(
      ['MatMul', 'x w'],
      ['AddV2', 'bias .'],
      ['Softmax', '.'],
      ['Log', '.'],
      ['RealDiv', '. two'],
    );
    expect(head).toMatchObject({
      terms: [{ op: 'add', weight: 'bias' }],
      readout: { activation: 'logSoftmax', outer: { scale: 0.5, offset: 0 } },
    });
  });

  it.each<Parameters<typeof headOf>>([
    [['Einsum', 'x w', einsum('abc,cd->bad')]],
    [['MatMul', 'x w', { transpose_a: { b: true } }]],
    [['MatMul', 'x x']],
    [['_FusedMatMul', 'x w bias', { fused_ops: { list: { s: [btoa('BiasAdd'), btoa('Relu')] } } }]],
    [
      ['MatMul', 'x w'],
      ['AddV2', '. column'],
    ],
    [
      ['MatMul', 'x w'],
      ['Sub', 'two .'],
    ],
    [
      ['MatMul', 'x w'],
      ['Softmax', '.'],
      ['Mul', '. minus'],
    ],
    [
      ['MatMul', 'x w'],
      ['Softmax', '.'],
      ['Mul', '. bias'],
    ],
    [
      ['MatMul', 'x w'],
      ['Sigmoid', '.'],
      ['Softmax', '.'],
    ],
  ])('is not found where the order could change: %j %j %j', (...chain) => {
    expect(headOf(...chain)).toHaveProperty('reason');
  });
});
