import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { decodeContainer, encodeContainer } from '../../src/base/container.js';
import { DamageError } from '../../src/base/errors.js';
import { finish } from '../../src/base/steps.js';
import { SparseClassifier } from '../../src/classifier/classifier.js';
import { pack, unpack } from '../../src/classifier/packing.js';
import { FORMAT } from '../../src/classifier/storage.js';
import { normals } from '../engines.js';
import { records } from './records.js';
import { rings, tagged } from './tasks.js';

const fixture = (name: string) => readFileSync(new URL(`../fixtures/${name}`, import.meta.url));

it('answers from a model of format 1 as the release that saved it did', () => {
  const classifier = SparseClassifier.fromBytes(fixture('classifier-v1/model.slide'));
  expect(classifier.predict('w7x0 w3x1 n4', 2)).toEqual([
    { label: 'topic3', score: expect.closeTo(0.652118, 5) },
    { label: 'topic7', score: expect.closeTo(0.302057, 5) },
  ]);
});

it.each([
  ['text.slide', tagged(100, 2), 0.7],
  ['quantized.slide', tagged(100, 2), 0.7],
  ['whitened.slide', tagged(100, 2), 0.7],
  ['dense.slide', rings(60, 2, 2), 0.9],
])('opens %s of format 2, with its second look', async (name, tests, least) => {
  const classifier = SparseClassifier.fromBytes(fixture(`classifier-v2/${name}`));
  expect((await classifier.evaluate(tests)).precisionAt1).toBeGreaterThan(least);
  expect((await classifier.evaluate(tests, { rerank: false })).precisionAt1).toBeLessThan(least);
});

it('opens a model of format 2 whose inputs are records', async () => {
  const classifier = SparseClassifier.fromBytes(fixture('classifier-v2/mixed.slide'));
  expect(classifier.inputKind).toBe('mixed');
  expect((await classifier.evaluate(records(90).slice(60))).precisionAt1).toBe(1);
});

describe('quantizing', () => {
  it('gives a third of the size and the same answers, and the model can learn on', async () => {
    const classifier = new SparseClassifier();
    await classifier.train(tagged(600), { epochs: 4 });
    const bytes = classifier.toBytes({ quantize: true });
    expect(bytes.length).toBeLessThan(classifier.toBytes().length / 3);
    const small = SparseClassifier.fromBytes(bytes);
    const tests = tagged(400, 2);
    const precision = async (model: SparseClassifier) => (await model.evaluate(tests)).precisionAt1;
    const whole = await precision(classifier);
    expect(Math.abs((await precision(small)) - whole)).toBeLessThan(0.003);
    await small.train(tagged(100, 3), { epochs: 1 });
    expect(await precision(small)).toBeGreaterThan(whole - 0.03);
  });

  it.each([
    [0, 8],
    [1800, 7],
    [2500, 6],
    [3200, 5],
    [1e6, 8],
  ])('beside a header of %i bytes, rounds to %i bits', (header, bits) => {
    const weights = normals(4001, 1).fill(0, 64, 128);
    const ids = Int32Array.of(0, 5, 5, -1, 2 ** 31 - 1, -(2 ** 31), 300);
    const { arrays, packing } = finish(pack({ 'output.weights': weights, ids }, header));
    expect(packing.bits).toBe(bits);
    const state = finish(unpack(arrays, packing, {}));
    expect(state.ids).toEqual(ids);
    const worst = Math.max(
      ...weights.map((weight, i) => Math.abs(weight - state['output.weights'][i])),
    );
    const halfStep = Math.max(...weights.map(Math.abs)) / (2 ** bits - 2);
    expect(worst).toBeLessThan(1.01 * halfStep);
  });
});

describe.each([
  'text.slide',
  'whitened.slide',
  'quantized.slide',
  'dense.slide',
  'checkpoint.slide',
])('%s, altered behind a valid checksum', (name) => {
  const bytes = fixture(`classifier-v2/${name}`);
  const open = () => decodeContainer<Record<string, never>>(FORMAT, bytes);
  const expectRefusal = (what: string, container) =>
    expect(() => SparseClassifier.fromBytes(encodeContainer(FORMAT, container)), what).toThrow(
      DamageError,
    );

  it('is refused for any array that is missing, short, or holds a wild value', () => {
    const { meta, arrays } = open();
    for (const [key, array] of Object.entries(arrays)) {
      // Some files of version 2 hold this, which is no longer read.
      if (key === 'rerank.care') continue;
      // The optimiser's state may be left out.
      if (!key.includes('.optimizer.')) {
        expectRefusal(`no ${key}`, {
          meta,
          arrays: Object.fromEntries(Object.entries(arrays).filter(([other]) => other !== key)),
        });
      }
      if (array.length === 0) continue;
      const replaced = (by) => ({ meta, arrays: { ...arrays, [key]: by } });
      // Counts may be fewer than the labels, since a model can gain labels.
      if (array instanceof Uint8Array || !/\.counts$|\.label\.(seen|right)$/.test(key)) {
        expectRefusal(`short ${key}`, replaced(array.slice(1)));
      }
      if (array instanceof Uint8Array) continue;
      expectRefusal(
        `wild ${key}`,
        replaced(array.slice().fill(array instanceof Int32Array ? -2 : NaN, -1)),
      );
    }
  });

  it('is refused for any field of the wrong type', () => {
    const { meta, arrays } = open();
    const spoil = (object, path: string) => {
      for (const key of Array.isArray(object)
        ? Object.keys(object).slice(0, 1)
        : Object.keys(object)) {
        const value = object[key];
        for (const wrong of [null, typeof value === 'string' ? 7 : 'x']) {
          object[key] = wrong;
          expectRefusal(`${path}.${key} = ${wrong}`, { meta, arrays });
        }
        object[key] = value;
        if (typeof value === 'object') spoil(value, `${path}.${key}`);
      }
    };
    spoil(meta, 'meta');
  });

  it('is refused for a repeated label, or a size that the file cannot hold', () => {
    const { meta, arrays } = open();
    const labels: string[] = meta.labels;
    expectRefusal('repeat', { meta: { ...meta, labels: labels.with(1, labels[0]) }, arrays });
    expectRefusal('size', {
      meta: { ...meta, settings: { ...(meta.settings as object), dimension: 4096 } },
      arrays,
    });
  });
});
