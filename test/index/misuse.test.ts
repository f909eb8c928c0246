import { describe, expect, test } from 'vitest';
import { ExactIndex, kMeans, LshIndex, Projection } from '../../src/ann.js';
import { rng } from './data.js';

describe.each([LshIndex, ExactIndex])('%o', (Index) => {
  const index = new Index({ metric: 'euclidean', dimension: 2, radius: 9 });
  index.addAll(Float32Array.of(1, 0, 0, 1), ['theirs', 'mine']);
  const queries = (options) => [
    () => index.search([1, 0], 2, options),
    () => index.searchAll([[1, 0]], 2, options),
    () => index.searchById('mine', 1, options),
    () => index.withinRadius([1, 0], 9, options),
    ...(index instanceof LshIndex
      ? [
          () => index.near([1, 0], options),
          () => index.approximateNearest([1, 0], options),
          () => index.measureRecall([[1, 0]], 1, options),
        ]
      : []),
  ];

  test.each([
    async () => false,
    () => Promise.reject(new Error('must not go unhandled')),
    () => ({ then() {} }),
    function* () {},
  ])('refuses a filter that does not answer at once: %#', (filter) => {
    for (const query of queries({ filter })) expect(query).toThrow(/filter must answer at once/);
    const records = new Map([['mine', { owner: 'me' }]]);
    const found = index.search([1, 0], 2, { filter: (id) => records.get(id as string) as never });
    expect(found.map(({ id }) => id)).toEqual(['mine']);
  });

  test.each([
    new Set(['mine']),
    new Map([['filter', ['mine']]]),
    new Set(['mine']).values(),
    Promise.resolve({ filter: ['mine'] }),
    new Int32Array(0),
    new WeakSet(),
    /mine/,
  ])('refuses %o in place of the options', (options) => {
    for (const query of queries(options)) expect(query).toThrow(/must be a plain object/);
  });

  test('takes options of any class or none', () => {
    class Options {
      filter = ['mine'];
    }
    for (const options of [new Options(), Object.assign(Object.create(null), new Options())]) {
      expect(index.search([1, 0], 2, options).map(({ id }) => id)).toEqual(['mine']);
    }
  });
});

describe('an array of bytes', () => {
  const random = rng(1);
  const floats = Array.from({ length: 48 }, (_, i) => (i % 3 ? random.normal() : 0));
  const create = () => new LshIndex({ metric: 'cosine', dimension: 16 });

  test.each([
    Buffer.from(Float32Array.from(floats).buffer),
    new Uint8Array(Float32Array.from(floats).buffer, 0, 64),
    new Uint8Array(Float64Array.from(floats).buffer),
    Buffer.alloc(64),
  ])('is refused if it holds floats: %#', (blob) => {
    const index = create();
    const projection = new Projection({ inputDimension: 16, outputDimension: 2 });
    for (const call of [
      () => index.addAll(blob),
      () => index.addAll([blob]),
      () => index.add(1, blob),
      () => index.searchAll(blob),
      () => projection.projectAll(blob),
      () => kMeans(blob, { clusters: 1, inputDimension: 16 }),
    ]) {
      expect(call).toThrow(/bytes of floats/);
    }
    expect(index.size).toBe(0);
  });

  test('is taken if each byte is a value, or eight bits', () => {
    const pixels = Buffer.from(Array.from({ length: 128 }, () => random.below(256)));
    expect(create().addAll(pixels)).toHaveLength(8);
    const bits = new LshIndex({ metric: 'hamming', dimension: 8, packed: true });
    expect(bits.addAll(Buffer.from(Float32Array.of(0.5).buffer))).toHaveLength(4);
  });

  test('is refused in a DataView', () => {
    const view = new DataView(new ArrayBuffer(64));
    expect(() => create().addAll(view as never)).toThrow(/one flat typed array/);
  });
});
