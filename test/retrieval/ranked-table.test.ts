import { describe, expect, test } from 'vitest';
import { finish } from '../../src/base/steps.js';
import { createKernels } from '../../src/kernels/index.js';
import { RankedTable } from '../../src/retrieval/ranked/ranked-table.js';
import { MAIN_ENGINES, normals, range, sum } from '../engines.js';

const [COUNT, WIDTH, QUERIES] = [4000, 70, 60];

/** Rows around 40 centres that lie far from zero, with unequal norms. */
function clustered(rows, seed) {
  const centres = normals(40 * WIDTH, 1);
  const spreads = normals(rows, seed + 1, 0.2).map(Math.exp);
  return normals(rows * WIDTH, seed, 0.5).map(
    (noise, i) => 3 + spreads[Math.floor(i / WIDTH)] * (noise + centres[i % centres.length]),
  );
}

function retrieved(table, x, effort) {
  const out = new Int32Array(QUERIES * effort.rescore);
  table.retrieve(x, QUERIES, effort, out);
  return range(QUERIES).map((q) =>
    [...out.subarray(q * effort.rescore, (q + 1) * effort.rescore)].sort((a, b) => a - b),
  );
}

describe.each(MAIN_ENGINES)('$engine', (options) => {
  const kernels = createKernels(options);
  const mean = new Float32Array(WIDTH).fill(3);
  const x = clustered(QUERIES, 5);
  const built = () => {
    const bias = normals(COUNT, 9);
    const neurons = { weights: clustered(COUNT, 3), bias, count: COUNT, width: WIDTH };
    const table = new RankedTable(kernels, { width: WIDTH, seed: 1, geometry: 'innerProduct' });
    finish(table.rebuild(neurons, { rows: 1, values: mean }, 'training'));
    return { table, neurons };
  };

  test('a tenth of the table holds the best neuron', () => {
    const { table, neurons } = built();
    const hits = retrieved(table, x, { scan: COUNT / 10, rescore: 30 }).filter((ids, q) => {
      const scores = range(COUNT).map(
        (id) =>
          neurons.bias[id] + sum(WIDTH, (i) => neurons.weights[id * WIDTH + i] * x[q * WIDTH + i]),
      );
      return ids.includes(scores.indexOf(Math.max(...scores)));
    });
    expect(hits.length).toBeGreaterThanOrEqual(0.95 * QUERIES);
  });

  test('a rehashed neuron is found by its new weights', () => {
    const { table, neurons } = built();
    const effort = { scan: 400, rescore: 5 };
    neurons.weights.set(
      x.subarray(0, WIDTH).map((value) => 3 * value),
      77 * WIDTH,
    );
    expect(retrieved(table, x, effort)[0]).not.toContain(77);
    finish(table.rehash(neurons, Int32Array.of(77)));
    expect(retrieved(table, x, effort)[0]).toContain(77);
  });

  test('its state gives the same candidates on wasm', () => {
    const { table, neurons } = built();
    const copy = new RankedTable(createKernels({ engine: 'wasm' }), {
      width: WIDTH,
      seed: 1,
      geometry: 'innerProduct',
    });
    finish(copy.importState(neurons, table.exportState()));
    const effort = { scan: 500, rescore: 10 };
    expect(retrieved(copy, x, effort)).toEqual(retrieved(table, x, effort));
  });
});
