/** The ranked table's stop for each query, against brute force in doubles. */
import { describe, expect, test } from 'vitest';
import { finish } from '../../src/base/steps.js';
import { createKernels, NO_FLOATS } from '../../src/kernels/index.js';
import { GrowingTable } from '../../src/retrieval/ranked/growing-table.js';
import { EXHAUSTIVE } from '../../src/retrieval/retrieval.js';
import { sliceBatch } from '../../src/vectors/batch.js';
import { ENGINES, idRows, MAIN_ENGINES, normals, range, sum } from '../engines.js';

const STOP = { margin: 4, caution: 2.5 };
const GEOMETRIES = ['innerProduct', 'euclidean'] as const;

/** Rows around 40 centres that lie far from zero, with unequal norms and unequal columns. */
function clustered(rows, width, seed) {
  const centres = normals(40 * width, 1);
  const sizes = normals(rows, seed + 1, 0.2).map(Math.exp);
  return normals(rows * width, seed, 0.5).map(
    (noise, i) =>
      3 +
      (sizes[Math.floor(i / width)] * (noise + centres[i % centres.length])) /
        (1 + (i % width) / 20),
  );
}

function setUp(options, geometry, { count = 1500, width = 70, rows = 12 } = {}) {
  const bias = geometry === 'euclidean' ? NO_FLOATS : normals(count, 9);
  const neurons = { weights: clustered(count, width, 3), bias, count, width };
  const table = new GrowingTable(createKernels(options), { width, seed: 1, geometry }, new Set());
  finish(table.rebuild(neurons, { rows: 200, values: clustered(200, width, 7) }, 'serving'));
  const x = { rows, values: clustered(rows, width, 5) };
  const scoreOf = (row, id) => {
    const [w, v] = [id * width, row * width];
    return geometry === 'euclidean'
      ? sum(width, (i) => (neurons.weights[w + i] - x.values[v + i]) ** 2) / -2
      : bias[id] + sum(width, (i) => neurons.weights[w + i] * x.values[v + i]);
  };
  const ranked = (row, ids = range(count)) =>
    ids
      .map((id) => [id, scoreOf(row, id)])
      .sort((a, b) => b[1] - a[1])
      .map(([id]) => id);
  const search = (request) => {
    const { ids, scores, work } = table.search(neurons, x, request);
    const length = ids.length / rows;
    const lists = range(rows).map((row) => [...ids.subarray(row * length, (row + 1) * length)]);
    return { lists, scores, work };
  };
  return { table, neurons, x, scoreOf, ranked, search };
}

describe.each(ENGINES)('$engine $simd', (options) => {
  test.each(GEOMETRIES.flatMap((geometry) => [20, 70].map((width) => [geometry, width])))(
    '%s, %i wide: an exhaustive stop is exact, and a usual one nearly so for less work',
    (geometry, width) => {
      const { search, ranked, scoreOf, x, neurons } = setUp(options, geometry, { width });
      const truth = range(x.rows).map((row) => ranked(row).slice(0, 5));
      const all = search({ k: 5, stop: EXHAUSTIVE });
      expect(all.lists).toEqual(truth);
      expect(all.scores[6] / scoreOf(1, truth[1][1])).toBeCloseTo(1, 4);
      const usual = search({ k: 5, stop: STOP });
      const hits = usual.lists.flatMap((ids, row) => ids.filter((id) => truth[row].includes(id)));
      expect(hits.length).toBeGreaterThanOrEqual(58);
      expect(usual.work.rescore).toBeLessThan(all.work.rescore);
      expect(usual.work.rescore / x.rows).toBeLessThan(neurons.count / 8);
    },
  );

  test('it leaves out excluded neurons, lists more than k, and heeds a least score', () => {
    const { search, ranked, scoreOf, x } = setUp(options, 'innerProduct', { rows: 3 });
    const truth = range(x.rows).map((row) => ranked(row));
    const exclude = idRows(truth.map((ids, row) => ids.slice(0, 4 * row).sort((a, b) => a - b)));
    const { lists } = search({ k: 2, count: 20, stop: EXHAUSTIVE, exclude });
    lists.forEach((ids, row) => {
      expect(ids.slice(0, 2)).toEqual(truth[row].slice(4 * row, 4 * row + 2));
      const listed = ids.filter((id) => id >= 0);
      expect(listed.length).toBeGreaterThanOrEqual(20 - 4 * row);
      expect(listed).toEqual(ranked(row, [...new Set(listed)]));
    });
    const leastScore = scoreOf(0, truth[0][7]) - 1e-3;
    const above = search({ k: 400, stop: EXHAUSTIVE, leastScore }).lists[0];
    expect(above.slice(0, 8)).toEqual(truth[0].slice(0, 8));
    expect(above.at(-1)).toBe(-1);
  });

  test.each(GEOMETRIES)(
    '%s: an answer depends on neither its batch nor the threads',
    (geometry) => {
      const request = { k: 3, count: 9, stop: { margin: 1, leaning: 1, caution: 1 } };
      const [one, three] = [1, 3].map((threads) =>
        setUp({ ...options, threads }, geometry, { rows: 40 }),
      );
      const { lists } = one.search(request);
      expect(three.search(request).lists).toEqual(lists);
      for (const row of range(40).reverse()) {
        const alone = three.table.search(three.neurons, sliceBatch(three.x, row, row + 1), request);
        expect([...alone.ids]).toEqual(lists[row]);
      }
    },
  );

  test('a query that overflows, and every query to weights that do, is left to an exact pass', () => {
    const { search, x, table, neurons } = setUp(options, 'innerProduct', { rows: 2 });
    x.values[0] = 1e30;
    expect(search({ k: 1, stop: STOP }).lists.map(([id]) => id < 0)).toEqual([true, false]);
    neurons.weights[5] = 1e30;
    finish(table.rehash(neurons, Int32Array.of(0)));
    expect(search({ k: 1, stop: STOP }).lists).toEqual([[-1], [-1]]);
  });
});

describe.each(MAIN_ENGINES)('$engine', (options) => {
  test.each(GEOMETRIES)('%s: long centres are ranked by their signatures first', (geometry) => {
    const size = { count: 2200, width: 2048, rows: 4 };
    const { table, neurons, x, search, ranked } = setUp(options, geometry, size);
    // Many empty buckets make the centres too large to be read in full for each query.
    const state = table.exportState();
    const padded = (array, length) => Object.assign(new array.constructor(length), array);
    const centreRows = new Int32Array((320 * size.width) / 4);
    centreRows.set(state.centreRows);
    const centreScales = padded(state.centreScales, 320);
    finish(table.importState(neurons, { ...state, centreScales, centreRows }));
    expect(table['buckets'].signatures.length).toBeGreaterThan(0);
    const truth = range(x.rows).map((row) => ranked(row).slice(0, 3));
    const { lists, work } = search({ k: 3, stop: { margin: 12, caution: 3 } });
    expect(lists).toEqual(truth);
    expect(work.scan / x.rows).toBeLessThan(size.count / 2);
    const out = new Int32Array(x.rows * 40);
    table.retrieve(x.values, x.rows, { scan: 400, rescore: 40 }, out);
    truth.forEach(([id], row) => expect(out.subarray(row * 40, (row + 1) * 40)).toContain(id));
  });

  test('as rows come and go it holds each once, and splits the buckets that overgrow', () => {
    const { table, neurons, search, ranked } = setUp(options, 'euclidean', {
      count: 3000,
      rows: 2,
    });
    finish(table.rebuild({ ...neurons, count: 100 }, { rows: 0, values: NO_FLOATS }, 'serving'));
    for (let first = 100; first < 3000; first += 100) {
      table.update(
        { ...neurons, count: first + 100 },
        [],
        Int32Array.from(range(100), (i) => first + i),
      );
    }
    table.update(neurons, [1, ...range(1000).map((i) => 3 * i)], Int32Array.of(0, 1));
    const live = range(3000).filter((id) => id === 0 || id % 3 > 0);
    const [all] = search({ k: 3000, stop: EXHAUSTIVE }).lists;
    expect(all.filter((id) => id >= 0).sort((a, b) => a - b)).toEqual(live);
    const { lists, work } = search({ k: 5, stop: STOP });
    expect(lists).toEqual(range(2).map((row) => ranked(row, live).slice(0, 5)));
    expect(work.scan / 2).toBeLessThan(live.length / 4);
  });
});

test('threads that share one hard query find what one thread does', () => {
  const size = { count: 17_000, width: 256, rows: 1 };
  const [one, three] = [1, 3].map((threads) => setUp({ threads }, 'innerProduct', size));
  const request = { k: 5, stop: { margin: Infinity, caution: 3 } };
  expect(three.search(request)).toEqual(one.search(request));
  expect(one.search(request).lists[0]).toEqual(one.ranked(0).slice(0, 5));
});
