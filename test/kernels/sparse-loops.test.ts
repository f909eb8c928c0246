import { describe, expect, test } from 'vitest';
import { Random } from '../../src/base/random.js';
import { createKernels } from '../../src/kernels/index.js';
import { ENGINES, idRows, range, sum, worstError } from '../engines.js';

const WIDTH = 300;

/** Random rows that fill the given shares of the columns, as a matrix and as a kernel's arguments. */
function sparse(shares: number[], seed: number) {
  const random = new Random(seed, 'sparse');
  const dense = shares.map((share) =>
    range(WIDTH).map(() => (random.uniform() < share ? Math.fround(random.normal() / 3) : 0)),
  );
  const { offsets, ids } = idRows(dense.map((row) => range(WIDTH).filter((c) => row[c] !== 0)));
  const values = Float32Array.from(dense.flat().filter(Boolean));
  return { dense, offsets, ids, values };
}

const dot = (a: number[], b: number[]) => sum(WIDTH, (c) => a[c] * b[c]);

describe.each(ENGINES)('$engine $simd', (options) => {
  const kernels = createKernels({ ...options, threads: 3 });
  const workspace = kernels.floats(3 * WIDTH);
  const expectClean = () => expect(workspace.some(Boolean)).toBe(false);

  test('sparseDots, with rows that are read through and rows that are searched', () => {
    const x = sparse([0, 0.01, 0.02, 0.3, 1], 1);
    const w = sparse([0, 0.01, 0.1, 0.8, 1], 2);
    const chosen = [4, -1, 0, 1, 2, 3, 3];
    const { offsets, ids } = idRows(x.dense.map(() => chosen));
    const out = new Float32Array(ids.length).fill(9);
    kernels.sparseDots({ x, w, pairs: { offsets, ids }, workspace, width: WIDTH, out });
    const expected = x.dense.flatMap((row) =>
      chosen.map((i) => (i < 0 ? 0 : dot(row, w.dense[i]))),
    );
    expect(worstError(out, expected)).toBeLessThan(1e-5);
    expectClean();
  });

  test.each([40, 1e6])('searchPostings with a budget of %i', (budget) => {
    const x = sparse([0, 0.005, 0.02, 0.05], 3);
    const postings = sparse(new Array(WIDTH).fill(0.05), 4);
    const out = new Int32Array(4 * 12);
    kernels.searchPostings({ x, postings, budget, count: 12, workspace, width: WIDTH, out });
    x.dense.forEach((row, r) => {
      const sums = new Array(WIDTH).fill(0);
      const total = sum(WIDTH, (f) => Math.abs(row[f]));
      row.forEach((value, f) => {
        const list = range(WIDTH).filter((item) => postings.dense[f][item] !== 0);
        for (const item of list.slice(0, Math.ceil((budget * Math.abs(value)) / total))) {
          sums[item] += value * postings.dense[f][item];
        }
      });
      const best = range(WIDTH)
        .filter((item) => sums[item] > 0)
        .sort((a, b) => sums[b] - sums[a]);
      const expected = Int32Array.from(range(12), (i) => best[i] ?? -1);
      expect(out.slice(12 * r, 12 * r + 12).sort()).toEqual(expected.sort());
    });
    expectClean();
  });

  describe('fitSvms', () => {
    const x = sparse(new Array(60).fill(0.04), 5);
    const lists = [range(60).map((r) => (r % 3 ? ~r : r)), [7], [], [~1, ~2, 3]];
    const [cost, biasScale] = [2, 0.5];

    /** Each SVM starts from a weight of 0.5 on feature 9, and a bias of −1. */
    function fit(cutoff: number, room: number) {
      const wOffsets = Int32Array.from(range(5), (i) => i * room);
      const wIds = new Int32Array(4 * room).fill(9);
      const wValues = new Float32Array(4 * room).fill(0.5);
      const counts = new Int32Array(4).fill(1);
      const biases = new Float32Array(4).fill(-1);
      const problem = { x, members: idRows(lists), cost, biasScale, cutoff, passes: 200 };
      kernels.fitSvms({
        ...problem,
        workspace,
        width: WIDTH,
        wOffsets,
        wIds,
        wValues,
        counts,
        biases,
      });
      expectClean();
      return lists.map((_, i) => {
        const w = new Array(WIDTH).fill(0);
        for (let p = i * room; p < i * room + counts[i]; p++) w[wIds[p]] += wValues[p];
        return { w, bias: biases[i], count: counts[i] };
      });
    }

    test('ends where the gradient of its objective is zero', () => {
      fit(0, WIDTH).forEach(({ w, bias }, i) => {
        const gradient = w.map((weight, c) => weight - (c === 9 ? 0.5 : 0));
        let biasGradient = (bias + 1) / biasScale;
        for (const member of lists[i]) {
          const [y, row] = member < 0 ? [-1, x.dense[~member]] : [1, x.dense[member]];
          const pull = 2 * cost * y * Math.max(0, 1 - y * (dot(w, row) + bias));
          row.forEach((value, c) => (gradient[c] -= pull * value));
          biasGradient -= pull;
        }
        expect(Math.max(...[...gradient, biasGradient].map(Math.abs))).toBeLessThan(1e-3);
      });
    });

    test('drops small weights, and stays within its room', () => {
      const large = fit(0, WIDTH)[0].w.map((weight) => (Math.abs(weight) > 0.2 ? weight : 0));
      expect(fit(0.2, WIDTH)[0].w).toEqual(large);
      expect(fit(0, 3).map(({ count }) => count)).toEqual([3, 3, 1, 3]);
    });
  });

  test('ids and offsets out of range are refused', () => {
    const good = {
      offsets: Int32Array.of(0, 1),
      ids: Int32Array.of(0),
      values: Float32Array.of(1),
    };
    for (const change of [
      { offsets: Int32Array.of(0, 2) },
      { offsets: Int32Array.of(-1, 1) },
      { ids: Int32Array.of(4) },
      { ids: Int32Array.of(-1) },
    ]) {
      const bad = { ...good, ...change };
      const lane = { workspace: new Float32Array(4), width: 4 };
      const dots = { ...lane, pairs: good, out: new Float32Array(1) };
      const search = { ...lane, budget: 9, count: 1, out: new Int32Array(1) };
      const svm = { ...lane, members: good, cost: 1, biasScale: 1, cutoff: 0, passes: 2 };
      const w = { wOffsets: good.offsets, wIds: new Int32Array(1), wValues: new Float32Array(1) };
      const result = { ...w, counts: new Int32Array(1), biases: new Float32Array(1) };
      for (const call of [
        () => kernels.sparseDots({ ...dots, x: good, w: bad }),
        () => kernels.sparseDots({ ...dots, x: bad, w: good }),
        () => kernels.searchPostings({ ...search, x: good, postings: bad }),
        () => kernels.searchPostings({ ...search, x: bad, postings: good }),
        () => kernels.fitSvms({ ...svm, ...result, x: bad }),
      ]) {
        expect(call).toThrow(RangeError);
      }
    }
  });
});
