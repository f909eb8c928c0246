import { expect, test } from 'vitest';
import { finish } from '../../src/base/steps.js';
import { expectedBytes, simHashFamily, winnerTakeAllFamily } from '../../src/ann.js';
import { createKernels } from '../../src/kernels/index.js';
import { ClassicRetrieval } from '../../src/retrieval/classic/classic-retrieval.js';
import { probeSequence, toKeys } from '../../src/retrieval/classic/keys.js';
import { Tables } from '../../src/retrieval/classic/tables.js';
import { gaussian, mean, pointAt, rng, times } from './data.js';

test('tables hold what a plain array holds, through changes of every kind', () => {
  const [random, tables, out] = [rng(1), new Tables(2), new Int32Array(3000)];
  const model: Int32Array[] = [];
  for (let step = 0; step < 3000; step++) {
    if (random.below(30) === 0) {
      tables.truncate((model.length = Math.max(0, model.length - random.below(9))));
    } else {
      const row = random.below(2) ? model.length : random.below(model.length);
      tables.set(row, (model[row] = Int32Array.of(random.below(5), -random.below(200))), 0);
    }
    const [table, key] = step % 2 ? [0, random.below(5)] : [1, -random.below(200)];
    const expected = [...model.keys()].filter((row) => model[row][table] === key);
    expect(out.subarray(0, tables.read(table, key, out)).join()).toBe(expected.join());
  }
});

test.each([1025, 1500, 2048])('expectedBytes is close for %d rows', (rows) => {
  const tables = new Tables(20);
  tables.reserve(rows);
  for (let row = 0; row < rows; row++) tables.set(row, new Int32Array(20), 0);
  tables.settle();
  expect(
    Math.abs(tables.bytes / expectedBytes(rows, { hashesPerTable: 1, tables: 20 }) - 1),
  ).toBeLessThan(0.15);
});

test('multi-probe visits every subset of swaps once, cheapest first', () => {
  const codes = Int32Array.of(0, 1, 2, 3, 4, 5);
  const runnersUp = {
    codes: codes.map((code) => code + 10),
    costs: Float32Array.of(4, 1, 16, 2, 8, 32),
  };
  const expected = [0, 1].flatMap((table) =>
    times(7, (mask) => {
      const swapped = [0, 1, 2]
        .filter((place) => ((mask + 1) >> place) & 1)
        .map((place) => 3 * table + place);
      const key = toKeys(
        codes.map((code, f) => (swapped.includes(f) ? code + 10 : code)),
        3,
      )[table];
      return { table, key, cost: swapped.reduce((total, f) => total + runnersUp.costs[f], 0) };
    }),
  );
  expect(probeSequence(codes, runnersUp, 3, 99)).toMatchObject(
    expected.sort((a, b) => a.cost - b.cost),
  );
});

test.each([
  ['simhash', 8],
  ['dwta', 3],
] as const)(
  'ClassicRetrieval with %s finds aligned neurons, rehashes and restores',
  (family, hashesPerTable) => {
    const [random, width, count] = [rng(2), 32, 2000];
    const directions = times(count, () => gaussian(random, width));
    // Both sides lie far from the origin, where only centring tells directions apart.
    const weights = Float32Array.from(directions.flat(), (x, at) => x + 3 * (at % width));
    const neurons = { weights, bias: new Float32Array(0), count, width };
    const inputs = Float32Array.from(
      times(50, (id) => pointAt('cosine', directions[id], 0.02, random)).flat(),
      (x) => x - 20,
    );
    const create = () =>
      new ClassicRetrieval(createKernels(), { width, seed: 1, family, hashesPerTable, tables: 32 });
    const retrieve = (from: ClassicRetrieval, rescore: number) => {
      const out = new Int32Array(50 * rescore);
      from.retrieve(inputs, 50, { scan: 0, rescore }, out);
      return times(50, (row) => [...out.subarray(row * rescore, (row + 1) * rescore)]);
    };
    const retrieval = create();
    finish(retrieval.rebuild(neurons, { rows: 1, values: new Float32Array(width).fill(-20) }));
    expect(retrieve(retrieval, 5).filter((ids, id) => ids.includes(id)).length).toBeGreaterThan(45);

    // The votes of the first input, counted by comparing every neuron's codes with its own.
    const makeFamily = family === 'dwta' ? winnerTakeAllFamily : simHashFamily;
    const functions = makeFamily({ dimension: width }).draw({ count: 32 * hashesPerTable });
    const centre = times(width, (i) => mean(directions.map((direction) => direction[i])));
    const own = functions.hash(inputs.subarray(0, width).map((x) => x + 20));
    const votes = directions.map((direction) => {
      const codes = functions.hash(direction.map((x, i) => x - centre[i]));
      const agrees = (table: number) =>
        times(hashesPerTable, (i) => table * hashesPerTable + i).every((f) => codes[f] === own[f]);
      return times(32, agrees).filter(Boolean).length;
    });
    const descending = (list: number[]) => list.toSorted((a, b) => b - a);
    expect(descending(retrieve(retrieval, 40)[0].map((id) => votes[id]))).toEqual(
      descending(votes).slice(0, 40),
    );

    weights.copyWithin(1999 * width, 0, width);
    finish(retrieval.rehash(neurons, Int32Array.of(1999)));
    expect(retrieve(retrieval, 2)[0]).toEqual([0, 1999]);
    const all = retrieve(retrieval, count)[0];
    const found = all.slice(0, all.indexOf(-1));
    expect(new Set(all).size).toBe(found.length + 1);

    const restored = create();
    finish(restored.importState(neurons, retrieval.exportState()));
    expect(retrieve(restored, 40)).toEqual(retrieve(retrieval, 40));
    expect(() => restored.importState({ ...neurons, count: 5 }, retrieval.exportState())).toThrow(
      /saved state/,
    );
  },
);
