import { describe, expect, test } from 'vitest';
import { CALLS } from '../../src/kernels/calls.js';
import { createKernels, FACTS, FIELDS, REPORTS } from '../../src/kernels/index.js';
import { ENGINES } from '../engines.js';

const floats = (length) => new Float32Array(length).fill(1);
const ints = (...values) => Int32Array.from(values);
const pairs = () => ({ offsets: ints(0, 1, 2), ids: ints(0, 2) });

/** 32 buckets with signed centres. The first holds one block. */
const table = () => ({
  ...{ bits: 32, centres: new Uint8Array(1024), centreSignatures: new Uint8Array(256) },
  ...{ buckets: floats(32 * FIELDS), first: new Int32Array(32).fill(-1, 1), next: ints(-1) },
  ...{ signatures: new Uint8Array(128), priors: floats(32), scales: floats(32) },
  ...{ ids: new Int32Array(32), codes: new Uint8Array(32 * 64), codeTerms: floats(64) },
});

const question = () => ({
  ...{ table: table(), euclidean: false, width: 4, weights: floats(4), origin: floats(4) },
  ...{ rows: 1, queries: floats(32), x: floats(4), stop: { margin: 1, caution: 1 } },
  ...{ excluded: { offsets: ints(0, 1), ids: ints(5) }, mostScored: 99, reports: floats(REPORTS) },
});

/** A good call of each kernel, in the order of its arguments. Every array is as short as it can be. */
const GOOD = {
  matmul: () => ({ a: floats(6), b: floats(12), c: floats(8), m: 2, n: 4, k: 3, flags: 0 }),
  pairScores: () => ({
    ...{ metric: 0, x: floats(8), weights: floats(12), bias: floats(3), width: 4 },
    ...{ ...pairs(), out: floats(2) },
  }),
  weightedSums: () => ({
    ...{ weights: floats(12), width: 4, ...pairs(), coefficients: floats(2), out: floats(8) },
  }),
  updateRows: () => ({
    ...{ rule: 1, weights: floats(12), bias: floats(3), slots: floats(6), width: 4, x: floats(8) },
    ...{ gradients: { ...pairs(), values: floats(2) }, biasInputs: floats(2) },
    ...{ rate: 0.1, biasRate: 0.1 },
  }),
  copyRows: () => ({
    ...{ from: floats(12), width: 4, rows: 2, ids: ints(0, 2), scales: floats(2), to: floats(8) },
  }),
  activate: () => ({
    ...{ kind: 0, rows: 2, block: floats(6), columns: 3, bias: floats(3), counts: floats(3) },
    ...{ own: pairs(), ownValues: floats(2), blockIds: ints(0, 1, 2), totals: floats(2) },
  }),
  keepBest: () => ({
    ...{ scores: floats(6), rows: 2, columns: 3, bias: floats(3), ids: new Int32Array(6) },
    ...{ firstId: 0, k: 2, bestScores: floats(4), bestIds: new Int32Array(4) },
  }),
  hadamard: () => ({ x: floats(8), length: 4 }),
  rotate: () => ({
    ...{ x: floats(12), width: 4, ids: ints(2, 0), rows: 2, origin: floats(4) },
    ...{ signs: floats(64), passes: 1, bits: 32, out: floats(64) },
  }),
  sign: () => ({
    ...{ rotated: floats(64), bits: 32, planes: 2, centres: floats(64), buckets: ints(0, 1) },
    ...{ slots: ints(0, 31), signatures: new Uint8Array(256), facts: floats(2 * FACTS) },
    codes: new Uint8Array(32 * 64),
  }),
  probe: () => ({
    ...{ table: table(), queries: floats(32), rows: 1, scan: 99, count: 2, out: ints(0, 0) },
  }),
  search: () => ({
    ...{ asked: question(), k: 1, count: 2, leastScore: -Infinity },
    ...{ bestScores: floats(2), bestIds: ints(0, 0) },
  }),
  draw: () => ({
    ...{ asked: question(), temperature: 1, seeds: ints(1), depth: 1, capacity: 2 },
    ...{ ids: ints(0, 0), scores: floats(2), chances: floats(2), sizes: ints(0, 0) },
  }),
};

/** The object that holds a field such as 'table.bits', and the field's key in it. */
function placeOf(call, path: string) {
  const keys = path.split('.');
  return [keys.slice(0, -1).reduce((part, key) => part[key], call), keys.at(-1)];
}

describe.each(ENGINES)('$engine $simd', (options) => {
  const kernels = createKernels({ ...options, threads: 2 });
  const run = (name, call) =>
    CALLS[name].flatten.length === 1 ? kernels[name](call) : kernels[name](...Object.values(call));

  /** Expects a good call to pass, and to be refused once `change` has replaced one field. */
  function expectRefusal(name, path, change, message?) {
    run(name, GOOD[name]());
    const call = GOOD[name]();
    const [holder, key] = placeOf(call, path);
    holder[key] = change(holder[key]);
    expect(() => run(name, call), path).toThrow(message ?? RangeError);
  }

  test.each(Object.keys(GOOD))('%s refuses short arrays, wrong types and wild numbers', (name) => {
    for (const { name: path, array } of CALLS[name].fields) {
      const [holder, key] = placeOf(GOOD[name](), path);
      if (array && key in holder) {
        expectRefusal(name, path, ({ length }) => new Float64Array(length));
        if (array !== Int32Array) expectRefusal(name, path, (whole) => whole.subarray(1));
      } else if (!array) {
        expectRefusal(name, path, () => 'x');
      }
    }
  });

  test('a size must be whole and below 2³¹, and a choice must be in its enum', () => {
    for (const wild of [-1, 0.5, NaN, 2 ** 31, 2 ** 32 + 2])
      expectRefusal('matmul', 'm', () => wild);
    expectRefusal('pairScores', 'metric', () => 3);
  });

  test('sizes whose products wrap round in 32 bits are refused', () => {
    const size = 2 ** 16;
    const call = { ...GOOD.matmul(), m: size, n: size, k: size };
    expect(() => run('matmul', call)).toThrow(/too short/);
    expectRefusal('rotate', 'rows', () => 2 ** 30, /too short/);
    expectRefusal('search', 'asked.rows', () => 2 ** 30, /too short/);
  });

  test.each([
    ['pairScores', 'offsets ids'],
    ['weightedSums', 'offsets ids'],
    ['updateRows', 'gradients.offsets gradients.ids'],
    ['copyRows', 'ids'],
    ['activate', 'own.offsets'],
    ['rotate', 'ids'],
    ['sign', 'buckets slots'],
    ['probe', 'table.first table.next'],
    ['search', 'asked.table.first asked.table.next asked.table.ids asked.excluded.offsets'],
    ['draw', 'asked.table.first asked.table.next asked.table.ids asked.excluded.offsets'],
  ])('%s refuses a wild index in %s', (name, paths) => {
    for (const path of paths.split(' ')) {
      for (const wild of [-2, 32, 2 ** 31 - 1]) {
        // A search reads only some of a long array, so all of that is made wild.
        expectRefusal(name, path, (array) => array.fill(wild, array.length > 3 ? 0 : -1));
      }
    }
  });

  test('search takes an infinite estimate when it keeps no shortlist', () => {
    const call = { ...GOOD.search(), count: 1 };
    call.asked.table.priors.fill(Infinity);
    call.asked.reports.fill(0);
    kernels.search(call);
    expect(call.asked.reports[0]).toBeGreaterThan(0);
  });

  test('dropout refuses a bar that would keep nothing', () => {
    expect(() => kernels.dropout(floats(8), 1, 2 ** 16)).toThrow(RangeError);
  });

  test.each(['probe', 'search', 'draw'])('%s refuses a list of blocks that loops', (name) => {
    const path = name === 'probe' ? 'table.next' : 'asked.table.next';
    expectRefusal(name, path, () => ints(0), /broken/);
  });
});
