/** How the stop is chosen, when it is widened, and that it survives saving. */
import { describe, expect, test } from 'vitest';
import { LshIndex } from '../../src/ann.js';
import { finish } from '../../src/base/steps.js';
import { createKernels, NO_FLOATS } from '../../src/kernels/index.js';
import { MissRecord } from '../../src/retrieval/calibration/miss-record.js';
import { leastStop, WIDEST } from '../../src/retrieval/calibration/stop.js';
import { RankedTable } from '../../src/retrieval/ranked/ranked-table.js';
import { SparseLayer } from '../../src/sparse/layer.js';
import { MAIN_ENGINES, normals, range } from '../engines.js';

const WIDTH = 32;

/** Rows that lie around the centres `first` to `first + count − 1` in turn. */
function around(first: number, count: number, rows: number, seed: number) {
  const centres = normals(40 * WIDTH, 1).subarray(first * WIDTH, (first + count) * WIDTH);
  const values = normals(rows * WIDTH, seed, 0.6).map((x, i) => x + centres[i % centres.length]);
  return { rows, values };
}

/** The misses of queries whose answers are found once this part of the stop reaches their need. */
function recordOf(needs: Float32Array, part: 'leaning' | 'caution'): MissRecord {
  const retrieval = {
    search: (_, { rows, values }, { stop }) => ({
      ids: new Int32Array(rows),
      scores: values.map((need) => ((stop[part] ?? Infinity) >= need ? 1 : 0)),
    }),
  };
  const record = new MissRecord();
  const queries = { rows: needs.length, values: needs };
  const answers = { queries, k: 1, bars: needs.map(() => 1) };
  finish(record.add({ neurons: { width: 1 }, retrieval } as never, answers));
  return record;
}

test.each([
  [0.95, 1.645],
  [0.99, 2.326],
  [0.999, 3.09],
])(
  'however easy the sample, the stop for %d allows for normal errors of %d deviations',
  (recall, z) => {
    const { margin, caution } = leastStop(recall);
    expect(margin).toBeGreaterThan(z);
    expect(caution).toBeGreaterThan(z - 0.01);
  },
);

test.each([0.8, 0.95, 0.99])(
  'the margin for %d is one that so many queries need no more than',
  (recall) => {
    // Each query is one number: the margin at which its answer is found.
    const needs = normals(2000, 2, 0.3).map((x) => 4 * Math.exp(x));
    const { leaning } = recordOf(needs, 'leaning').stopFor(recall, 1);
    const missed = needs.filter((need) => need > leaning).length / 2000;
    expect(missed).toBeLessThan(1 - recall);
    expect(missed).toBeGreaterThan((1 - recall) / 4);
  },
);

test('answers that their signatures lose raise the caution, and not the margin', () => {
  // Each query is the caution at which its answer is found.
  const stopFor = (need) =>
    recordOf(new Float32Array(256).fill(need, 0, 20), 'caution').stopFor(0.95, 1);
  expect(stopFor(0).caution).toBeLessThan(2.5);
  expect(stopFor(2.9).caution).toBeGreaterThanOrEqual(2.9);
  expect(stopFor(2.9).leaning).toBe(stopFor(0).leaning);
});

test.each(['leaning', 'caution'])('if no %s is enough, the stop is as wide as can be', (part) => {
  const record = recordOf(new Float32Array(100).fill(500), part);
  expect(record.stopFor(0.9, 1)[part]).toBe(WIDEST);
});

describe.each(MAIN_ENGINES)('on $engine', (options) => {
  test('queries unlike the sample get the wide margin, and most that are like it do not', () => {
    // Each of four clusters fills several buckets, and the sample comes from two of them.
    const weights = around(0, 4, 4000, 3).values;
    const neurons = { weights, bias: NO_FLOATS, count: 4000, width: WIDTH };
    const table = new RankedTable(createKernels(options), {
      width: WIDTH,
      seed: 1,
      geometry: 'innerProduct',
    });
    const sample = around(0, 2, 398, 4);
    const usual = { margin: 2, caution: 2 };
    finish(table.rebuild(neurons, sample, 'serving'));
    finish(table.familiarize(neurons, sample, usual));
    const widened = (first: number) =>
      range(40).filter((seed) => {
        const query = around(first + (seed % 2), 1, 1, 10 + seed);
        const scan = (stop) => table.search(neurons, query, { k: 1, stop }).work.scan;
        return scan({ ...usual, widening: 25 }) > scan(usual);
      }).length;
    expect(widened(0)).toBeLessThan(15);
    expect(widened(2)).toBeGreaterThan(30);
  });
});

test('a layer loaded from a calibrated one keeps all of its calibration', () => {
  const [layer, loaded] = range(2).map(() => {
    const each = new SparseLayer({ units: 2500, inputs: WIDTH });
    each.weights.set(around(0, 40, 2500, 3).values);
    each.weightsChanged();
    return each;
  });
  layer.calibrate(around(0, 20, 200, 4), { agreement: 0.9, k: 2 });
  loaded.importState(layer.exportState());
  expect(loaded.exportState()).toEqual(layer.exportState());
});

test('the queries given to prepare are saved, and calibrate a table that is built later', () => {
  const create = (queries?: Float32Array) => {
    const index = new LshIndex({ metric: 'euclidean', dimension: WIDTH });
    index.addAll(around(0, 40, 20, 3).values);
    index.prepare({ queries });
    return index;
  };
  const grown = (index: LshIndex) => {
    index.addAll(around(0, 40, 1100, 5).values);
    index.prepare();
    return Buffer.from(index.toBytes());
  };
  const queries = normals(100 * WIDTH, 6);
  const loaded = grown(LshIndex.fromBytes(create(queries).toBytes()));
  expect(loaded.equals(grown(create(queries)))).toBe(true);
  expect(loaded.equals(grown(create()))).toBe(false);
});
