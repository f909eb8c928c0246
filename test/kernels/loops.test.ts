import { describe, expect, test } from 'vitest';
import { Random } from '../../src/base/random.js';
import {
  Normalizer,
  Product,
  createKernels,
  Metric,
  NO_FLOATS,
  NO_INTS,
  Rule,
} from '../../src/kernels/index.js';
import { ENGINES, idRows, normals, range, sum, worstError } from '../engines.js';

const WIDTHS = [1, 3, 16, 37, 128, 301];

/** Random pairs, with empty rows and repeated ids, and the row of each. */
function randomPairs(rows, units, longest) {
  const random = new Random(rows, 'pairs');
  const lists = range(rows).map(() => range(random.below(longest)).map(() => random.below(units)));
  return { ...idRows(lists), rowOf: lists.flatMap((list, row) => list.map(() => row)) };
}

const parity = (n) => (n === 0 ? 1 : (n & 1 ? -1 : 1) * parity(n >> 1));
const walsh = (x) =>
  x.map((_, i) => sum(x.length, (j) => parity(i & j) * x[j]) / Math.sqrt(x.length));

describe.each(ENGINES)('$engine $simd', (options) => {
  const kernels = createKernels({ ...options, threads: 3 });

  test.each([
    [1, 1, 1],
    [1, 70, 33],
    [3, 5, 0],
    [7, 19, 5],
    [13, 33, 600],
    [277, 35, 17],
    [24, 64, 128],
  ])('matmul %i × %i × %i under every flag', (m, n, k) => {
    const [a, b] = [normals(m * k, 1), normals(k * n, 2)];
    for (let flags = 0; flags < 8; flags++) {
      const c = normals(m * n, 3);
      const expected = Array.from(c, (old, at) => {
        const [i, j] = [Math.floor(at / n), at % n];
        const term = (p) =>
          a[flags & 1 ? p * m + i : i * k + p] * b[flags & 2 ? j * k + p : p * n + j];
        return (flags & 4 ? old : 0) + sum(k, term);
      });
      kernels.matmul(a, b, c, m, n, k, flags);
      expect(worstError(c, expected)).toBeLessThan(1e-4);
    }
  });

  test.each([
    [48, 48, 48],
    [67, 53, 49],
    [50, 97, 301],
  ])('a rough matmul %i × %i × %i errs by little, whatever the sizes of its lines', (m, n, k) => {
    const sizeOf = (line) => [1, 1e-9, 1e6, 0][line % 4];
    for (let flags = 0; flags < 8; flags++) {
      const a = normals(m * k, 1).map((v, at) => v * sizeOf(flags & 1 ? at % m : (at / k) | 0));
      const b = normals(k * n, 2).map((v, at) => v * sizeOf(flags & 2 ? (at / k) | 0 : at % n));
      // One value holds all of a line's length, which is the most that 16 bits are asked to hold.
      a[0] = b[0] = 1e4;
      const length = (line) => (line === 0 ? 1e4 : sizeOf(line) * Math.sqrt(k));
      const bounds = new Float32Array(m * n).map((_, at) => length((at / n) | 0) * length(at % n));
      const [exact, rough] = [bounds.slice(), bounds.slice()];
      kernels.matmul(a, b, exact, m, n, k, flags);
      kernels.matmul(a, b, rough, m, n, k, flags | Product.Rough);
      const isWrong = (value, at) => !(Math.abs(value - exact[at]) <= 1e-4 * bounds[at]);
      expect(rough.findIndex(isWrong)).toBe(-1);
    }
  });

  test.each([1, 37])('copyRows at width %i', (width) => {
    const [from, scales, ids] = [normals(5 * width, 1), normals(3, 2), Int32Array.of(4, 0, 4)];
    const to = new Float32Array(3 * width).fill(NaN);
    const rowOf = (id) => [...from.subarray(id * width, (id + 1) * width)];
    kernels.copyRows({ from, width, rows: 3, ids, to });
    expect([...to]).toEqual([...ids].flatMap(rowOf));
    kernels.copyRows({ from, width, rows: 3, scales, to });
    expect([...to]).toEqual(
      range(3).flatMap((r) => rowOf(r).map((v) => Math.fround(v * scales[r]))),
    );
  });

  test("activate counts a neuron once that is both a row's own and in the block", () => {
    const blockIds = Int32Array.from(range(3000), (column) => 7 * column);
    const own = { offsets: Int32Array.of(0, 3, 4), ids: Int32Array.of(14, 15, 7 * 2999, -1) };
    const [block, ownValues, totals] = [6000, 4, 2].map((length) => new Float32Array(length));
    const kind = Normalizer.Softmax;
    kernels.activate({ kind, rows: 2, block, columns: 3000, blockIds, own, ownValues, totals });
    expect(range(6000).filter((at) => block[at] === 0)).toEqual([2, 2999]);
    expect(worstError(totals, [Math.log(3001), Math.log(3001)])).toBeLessThan(1e-6);
  });

  test.each(WIDTHS)('pairScores at width %i', (width) => {
    const { offsets, ids, rowOf } = randomPairs(40, 50, 20);
    const [x, weights, bias] = [normals(40 * width, 1), normals(50 * width, 2), normals(50, 3)];
    ids[2] = -1;
    const out = new Float32Array(ids.length);
    for (const [metric, term, worst] of [
      [Metric.Dot, (u, v) => u * v, -Infinity],
      [Metric.SquaredEuclidean, (u, v) => (u - v) ** 2, Infinity],
      [Metric.Manhattan, (u, v) => Math.abs(u - v), Infinity],
    ]) {
      for (const b of [bias, NO_FLOATS]) {
        kernels.pairScores(metric, x, weights, b, width, offsets, ids, out);
        const expected = Array.from(ids, (id, p) =>
          id < 0
            ? worst
            : (b[id] ?? 0) +
              sum(width, (i) => term(x[rowOf[p] * width + i], weights[id * width + i])),
        );
        expect(worstError(out, expected)).toBeLessThan(1e-4);
      }
    }
  });

  test.each(WIDTHS)('weightedSums at width %i', (width) => {
    const { offsets, ids, rowOf } = randomPairs(40, 50, 20);
    const [out, weights, factors] = [
      normals(40 * width, 1),
      normals(50 * width, 2),
      normals(ids.length, 3),
    ];
    const expected = Array.from(out);
    ids.forEach((id, p) => {
      for (let i = 0; i < width; i++)
        expected[rowOf[p] * width + i] += factors[p] * weights[id * width + i];
    });
    kernels.weightedSums(weights, width, offsets, ids, factors, out);
    expect(worstError(out, expected)).toBeLessThan(1e-4);
  });

  test.each([Rule.Sgd, Rule.Adagrad, Rule.Adam])('updateRows by rule %i', (rule) => {
    const [rate, biasRate, epsilon, l1, l2] = [0.1, 0.2, 1e-3, 0.01, 0.02];
    const descend = (values, gradient, slots, step) => {
      const n = values.length;
      if (rule === Rule.Adagrad) slots[0] += sum(n, (i) => gradient[i] ** 2) / n;
      gradient.forEach((g, i) => {
        if (rule === Rule.Adam) {
          slots[i] = 0.9 * slots[i] + 0.1 * g;
          slots[n + i] = 0.999 * slots[n + i] + 0.001 * g * g;
          values[i] -= (step * slots[i]) / (Math.sqrt(slots[n + i]) + epsilon);
        } else {
          values[i] -= (step * g) / (rule === Rule.Sgd ? 1 : Math.sqrt(slots[0]) + epsilon);
        }
      });
    };
    for (const [width, units] of [
      [1, 7],
      [37, 1500],
      [128, 60],
    ]) {
      const { offsets, ids, rowOf } = randomPairs(60, units, 30);
      const own = [0, 1, 2 * width][rule];
      const state = [
        normals(units * width, 1),
        normals(units, 2),
        normals(units * (own + rule), 3).map(Math.abs),
      ];
      const [x, inputs, factors] = [normals(60 * width, 4), normals(60, 5), normals(ids.length, 6)];
      const [weights, bias, slots] = state.map((array) => Float64Array.from(array));
      for (const id of new Set(ids)) {
        const pairs = range(ids.length).filter((p) => ids[p] === id);
        const total = (input) => pairs.reduce((t, p) => t + factors[p] * input(rowOf[p]), 0);
        const row = weights.subarray(id * width, (id + 1) * width);
        const gradient = row.map(
          (w, i) => total((r) => x[r * width + i]) + 2 * l2 * w + l1 * Math.sign(w),
        );
        descend(row, gradient, slots.subarray(id * (own + rule)), rate);
        descend(
          bias.subarray(id, id + 1),
          [total((r) => inputs[r])],
          slots.subarray(id * (own + rule) + own),
          biasRate,
        );
      }
      const gradients = { offsets, ids, values: factors };
      const arrays = { weights: state[0], bias: state[1], slots: state[2], x, biasInputs: inputs };
      kernels.updateRows({ rule, ...arrays, width, gradients, rate, biasRate, epsilon, l1, l2 });
      [weights, bias, slots].forEach((expected, i) =>
        expect(worstError(state[i], expected)).toBeLessThan(1e-4),
      );
    }
  });

  test.each([0, 1, 16, 45])('activate with %i columns', (columns) => {
    const { offsets, ids } = randomPairs(9, 5, 40);
    const bias = normals(columns, 1);
    for (const kind of [Normalizer.Softmax, Normalizer.Sigmoid]) {
      for (const weights of [NO_FLOATS, normals(columns, 2).map(Math.exp)]) {
        const [block, pairs, totals] = [
          normals(9 * columns, 3, 5),
          normals(ids.length, 4, 40),
          new Float32Array(9),
        ];
        if (columns > 1) block[1] = -Infinity;
        const rowOf = (r) => [
          ...block.subarray(r * columns, (r + 1) * columns),
          ...pairs.subarray(offsets[r], offsets[r + 1]),
        ];
        const logits = range(9).map((r) => rowOf(r).map((z, c) => z + (bias[c] ?? 0)));
        const own = { offsets, ids };
        kernels.activate({
          kind,
          rows: 9,
          block,
          columns,
          bias,
          counts: weights,
          own,
          ownValues: pairs,
          totals,
        });
        logits.forEach((z, r) => {
          const count = (c) => weights[c] ?? 1;
          const softmax = kind === Normalizer.Softmax;
          const total = sum(
            z.length,
            (c) => count(c) * (softmax ? Math.exp(z[c]) : Math.log1p(Math.exp(z[c]))),
          );
          const expected = z.map(
            (v, c) => count(c) * (softmax ? Math.exp(v) / total : 1 / (1 + Math.exp(-v))),
          );
          expect(worstError(rowOf(r), expected)).toBeLessThan(1e-5);
          expect(worstError([totals[r]], [softmax ? Math.log(total) : total])).toBeLessThan(1e-5);
        });
      }
    }
  });

  test.each([Normalizer.Softmax, Normalizer.Sigmoid])(
    'activation %i lets a NaN reach the total',
    (kind) => {
      const totals = new Float32Array(1);
      kernels.activate({ kind, rows: 1, block: Float32Array.of(1, NaN, 2), columns: 3, totals });
      expect(totals[0]).toBeNaN();
    },
  );

  test.each([1, 2, 7, 200])('keepBest merges tiles into the %i best, lower id first', (k) => {
    const [rows, columns] = [5, 77];
    const tiles = [1, 2].map((seed) => normals(rows * columns, seed, 4).map(Math.round));
    const bias = normals(columns, 3).map(Math.round);
    const [scores, ids] = [
      new Float32Array(rows * k).fill(-Infinity),
      new Int32Array(rows * k).fill(-1),
    ];
    const given = Int32Array.from(range(rows * columns), (i) => 9 + columns + (i % columns));
    kernels.keepBest(tiles[0], rows, columns, NO_FLOATS, given, 0, k, scores, ids);
    kernels.keepBest(tiles[1], rows, columns, bias, NO_INTS, 9, k, scores, ids);
    for (let r = 0; r < rows; r++) {
      const all = range(columns)
        .flatMap((c) => [
          [tiles[0][r * columns + c], 9 + columns + c],
          [tiles[1][r * columns + c] + bias[c], 9 + c],
        ])
        .sort((a, b) => b[0] - a[0] || a[1] - b[1]);
      expect([...ids.subarray(r * k, (r + 1) * k)]).toEqual(range(k).map((i) => all[i]?.[1] ?? -1));
      expect(
        worstError(
          scores.subarray(r * k, (r + 1) * k),
          range(k).map((i) => all[i]?.[0] ?? -Infinity),
        ),
      ).toBe(0);
    }
  });

  test.each([1, 19, 20_003])('dropout of %i values', (length) => {
    const [x, seed, bar] = [normals(length, 1), 2 ** 31 - 9, 2 ** 14];
    const kept = range(length).map((i) => {
      let hash = seed + i;
      hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
      hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
      return hash >>> 16 >= bar;
    });
    const expected = kept.map((keep, i) => (keep ? x[i] / 0.75 : 0));
    kernels.dropout(x, seed, bar);
    expect(worstError(x, expected)).toBeLessThan(1e-6);
    // Neighbours are dropped independently.
    const both = range(length - 1).filter((i) => x[i] === 0 && x[i + 1] === 0).length;
    expect(Math.abs(both - length / 16)).toBeLessThan(1.2 * Math.sqrt(length));
  });

  test.each([1, 2, 4, 8, 16, 32, 256])('hadamard of length %i', (length) => {
    const x = normals(3 * length, 1);
    const expected = range(3).flatMap((r) => walsh([...x.subarray(r * length, (r + 1) * length)]));
    kernels.hadamard(x, length);
    expect(worstError(x, expected)).toBeLessThan(1e-5);
  });

  test.each([
    [5, 64, 64],
    [128, 128, 128],
    [201, 224, 128],
  ])('rotate %i values into %i', (width, bits, part) => {
    const [x, origin, signs] = [
      normals(4 * width, 1),
      normals(width, 2),
      normals(4 * part, 3).map(Math.sign),
    ];
    for (const [ids, passes] of [
      [NO_INTS, 1],
      [Int32Array.of(3, 0, 3), 2],
    ]) {
      const out = normals(3 * bits, 4);
      kernels.rotate(x, width, ids, 3, origin, signs, passes, bits, out);
      const expected = range(3).flatMap((r) => {
        const v = range(bits).map((i) =>
          i < width ? x[(ids[r] ?? r) * width + i] - origin[i] : 0,
        );
        const turn = (start, step) => {
          const signed = v
            .slice(start, start + part)
            .map((value, i) => value * signs[step * part + i]);
          v.splice(start, part, ...walsh(signed));
        };
        for (let pass = 0; pass < passes; pass++) {
          for (let i = 0, j = bits / 2; pass > 0 && j < bits; i++, j++) {
            [v[i], v[j]] = [(v[i] + v[j]) * Math.SQRT1_2, (v[i] - v[j]) * Math.SQRT1_2];
          }
          turn(0, 2 * pass);
          turn(bits - part, 2 * pass + 1);
        }
        return v;
      });
      expect(worstError(out, expected)).toBeLessThan(1e-5);
    }
  });
});
