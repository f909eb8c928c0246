import { describe, expect, test } from 'vitest';
import { Random } from '../../src/base/random.js';
import { SparseLayer } from '../../src/sparse/layer.js';
import { idRows, MAIN_ENGINES, normals, range, sum, worstError } from '../engines.js';

const INPUTS = 24;
const GRADIENT = { update: false, inputGradient: true };
const UPDATE = { update: true, inputGradient: false };

function filled(options) {
  const layer = new SparseLayer({ inputs: INPUTS, ...options });
  layer.weights.set(normals(layer.weights.length, 1, 0.3));
  layer.bias.set(normals(layer.units, 2, 0.3));
  layer.weightsChanged();
  return layer;
}

const batch = (rows, seed) => ({ rows, values: normals(rows * INPUTS, seed) });
const ones = (rows) => new Float32Array(rows).fill(1);

const logitsOf = ({ weights, bias, units }, x, row) =>
  range(units).map(
    (id) => bias[id] + sum(INPUTS, (i) => weights[id * INPUTS + i] * x.values[row * INPUTS + i]),
  );

function trueLoss(kind, logits, labels) {
  const hit = labels.reduce((total, id) => total + logits[id], 0);
  if (kind === 'sigmoid') return sum(logits.length, (id) => Math.log1p(Math.exp(logits[id]))) - hit;
  return (
    labels.length &&
    Math.log(sum(logits.length, (id) => Math.exp(logits[id]))) - hit / labels.length
  );
}

/** Each label has a prototype, and an input is its label's prototype plus noise. */
function task(units) {
  const prototypes = normals(units * INPUTS, 7);
  return (rows, seed) => {
    const random = new Random(seed, 'task');
    const labels = range(rows).map(() => [random.below(units)]);
    const values = normals(rows * INPUTS, seed + 100, 0.3).map(
      (noise, i) => noise + prototypes[labels[Math.floor(i / INPUTS)][0] * INPUTS + (i % INPUTS)],
    );
    return { x: { rows, values }, labels: idRows(labels) };
  };
}

function train(layer, from, to, kind = 'softmax') {
  const draw = task(layer.units);
  for (let step = from; step < to; step++) {
    const { x, labels } = draw(128, step);
    layer.loss(x, labels, { kind, training: true }).backward(ones(128).fill(1 / 128), UPDATE);
  }
  return layer;
}

describe.each(MAIN_ENGINES)('$engine', ({ engine }) => {
  const labels = [[3], [], [5, 9, 5], [40]];

  test.each(['softmax', 'sigmoid'])(
    'with all neurons active, the %s loss is the true one',
    (kind) => {
      for (const options of [
        { retrieval: 'exact' },
        { retrieval: 'learned', active: 7, negatives: 50 },
      ]) {
        const layer = filled({ engine, units: 50, ...options });
        const x = batch(4, 3);
        const expected = labels.map((list, row) =>
          trueLoss(kind, logitsOf(layer, x, row), [...new Set(list)]),
        );
        expect(
          worstError(layer.loss(x, idRows(labels), { kind, training: true }).losses, expected),
        ).toBeLessThan(1e-5);
      }
    },
  );

  test.each(['softmax', 'sigmoid'])(
    '%s gradients on a sparse active set match finite differences',
    (kind) => {
      const options = {
        engine,
        units: 3000,
        active: 4,
        negatives: 8,
        optimizer: 'sgd',
        learningRate: 1,
      };
      const layer = filled(options);
      const x = batch(4, 3);
      const scales = Float32Array.of(1, 2, 0.5, 1.5).map(
        (scale) => scale / (kind === 'sigmoid' ? 300 : 1),
      );
      const run = () => layer.loss(x, idRows(labels), { kind, training: true });
      // The table is not told of these nudges, and they are too small to change what it retrieves.
      const slope = (array, at, nudge) => {
        const old = array[at];
        const [up, down] = [nudge, -nudge].map((change) => {
          array[at] = old + change;
          return run().losses.reduce((total, loss, row) => total + loss * scales[row], 0);
        });
        array[at] = old;
        return (up - down) / (2 * nudge);
      };
      const inputGradient = run().backward(scales, GRADIENT);
      const errors = range(x.values.length).map((at) =>
        Math.abs(slope(x.values, at, 2e-3) - inputGradient[at]),
      );
      // A nudge to the input does now and then swap a candidate, which makes the loss jump.
      expect(errors.filter((error) => error < 5e-3).length).toBeGreaterThan(0.85 * errors.length);

      const twin = filled(options);
      twin.loss(x, idRows(labels), { kind, training: true }).backward(scales, UPDATE);
      const moved = range(3000).filter((id) =>
        range(INPUTS).some((i) => twin.weights[id * INPUTS + i] !== layer.weights[id * INPUTS + i]),
      );
      expect(moved).toEqual(expect.arrayContaining([3, 5, 9, 40]));
      expect(moved.length).toBeGreaterThan(12);
      expect(moved.length).toBeLessThanOrEqual(4 + 4 * 4 + 8);
      for (const id of moved) {
        const at = id * INPUTS + (id % INPUTS);
        expect(layer.weights[at] - twin.weights[at]).toBeCloseTo(slope(layer.weights, at, 0.02), 2);
        expect(layer.bias[id] - twin.bias[id]).toBeCloseTo(slope(layer.bias, id, 0.02), 2);
      }
      expect(range(3000).filter((id) => twin.bias[id] !== layer.bias[id])).toEqual(moved);
    },
  );

  test.each(['learned', 'random'])(
    "with '%s' retrieval, the sampled total is unbiased",
    (retrieval) => {
      const layer = filled({ engine, units: 3000, retrieval, negatives: 30, learningRate: 0 });
      const x = batch(1, 3);
      const totals = range(600).map(() => {
        const loss = layer.loss(x, idRows([[0]]), { kind: 'softmax', training: true });
        loss.backward(ones(1), UPDATE);
        return Math.exp(loss.losses[0]);
      });
      const truth = Math.exp(trueLoss('softmax', logitsOf(layer, x, 0), [0]));
      expect(sum(600, (i) => totals[i]) / 600 / truth).toBeCloseTo(1, 1);
    },
  );

  test('a loss stays valid while others are computed', () => {
    const layer = filled({ engine, units: 3000 });
    const first = layer.loss(batch(4, 3), idRows(labels), { kind: 'softmax', training: true });
    const expected = first.backward(ones(4), GRADIENT);
    layer.loss(batch(4, 4), idRows(labels), { kind: 'softmax', training: true });
    expect(first.backward(ones(4), GRADIENT)).toEqual(expected);
  });

  test('skipping zeros changes neither logits, gradients nor the step', () => {
    const values = normals(20 * INPUTS, 3).map((value) => Math.max(0, value - 1.5));
    const places = range(values.length).filter((at) => values[at] > 0);
    const lists = range(20).map((row) => range(INPUTS).filter((i) => values[row * INPUTS + i] > 0));
    const nonZeros = { ...idRows(lists), values: values.filter(Boolean) };
    const [dense, sparse] = [undefined, nonZeros].map((form) => {
      const layer = filled({ engine, units: 19 });
      const x = { rows: 20, values, nonZeros: form };
      const logits = layer.logits(x);
      const gradient = layer.backwardAll(x, normals(20 * 19, 4), {
        update: true,
        inputGradient: true,
      });
      return {
        result: [...logits, ...places.map((at) => gradient[at]), ...layer.weights, ...layer.bias],
        gradient,
      };
    });
    expect(worstError(sparse.result, dense.result)).toBeLessThan(1e-5);
    expect(sparse.gradient.filter(Boolean)).toHaveLength(places.length);
  });

  test.each(['learned', 'simhash', 'tables'])(
    "'%s' retrieval learns, and predicts as the exact pass does",
    (retrieval) => {
      const layer = train(
        new SparseLayer({
          engine,
          units: 2500,
          inputs: INPUTS,
          retrieval,
          learningRate: 0.3,
          rehashEvery: 32,
        }),
        0,
        110,
      );
      const { x, labels: truth } = task(2500)(200, 999);
      const { ids } = layer.topK(x, 1);
      expect(layer.stale).toBe(false);
      expect(ids.filter((id, row) => id === truth.ids[row]).length).toBeGreaterThan(170);
      expect(layer.recall(x, 1)).toBeGreaterThan(0.95);
      expect(layer.stats().rehashes).toBeGreaterThanOrEqual(4);
      expect(layer.stats().activeShare).toBeLessThan(0.2);
    },
  );

  test('calibration reaches its agreement on unseen inputs, and is saved', () => {
    const options = { engine, units: 3000, inputs: 96 };
    const [layer, copy] = [new SparseLayer(options), new SparseLayer(options)];
    for (const { weights } of [layer, copy]) weights.set(normals(weights.length, 1));
    const [sample, unseen] = [2, 3].map((seed) => ({ rows: 300, values: normals(300 * 96, seed) }));
    layer.calibrate(sample, { agreement: 0.99 });
    expect(layer.recall(unseen, 1)).toBeGreaterThan(0.96);
    copy.importState(layer.exportState());
    expect(copy.topK(unseen, 3)).toEqual(layer.topK(unseen, 3));
  });

  test('a checkpoint resumes bit for bit', () => {
    const options = { engine, units: 2500, inputs: INPUTS, rehashEvery: 8 };
    const whole = train(new SparseLayer(options), 0, 40);
    const half = train(new SparseLayer(options), 0, 16);
    const resumed = new SparseLayer(options);
    resumed.weights.set(half.weights);
    resumed.bias.set(half.bias);
    resumed.importState(half.exportState({ checkpoint: true }));
    expect(worstError(train(resumed, 16, 40).weights, whole.weights)).toBe(0);
  });

  test('topK equals brute force when exact, and honours exclusions and any k', () => {
    const layer = filled({ engine, units: 2500 });
    const x = batch(6, 3);
    const order = range(6).map((row) => {
      const logits = logitsOf(layer, x, row);
      return { logits, ids: range(2500).sort((a, b) => logits[b] - logits[a]) };
    });
    const exclude = idRows(order.map(({ ids }, row) => ids.slice(0, row)));
    const { ids, scores } = layer.topK(x, 3, { exact: true, exclude, output: 'softmax' });
    expect([...ids]).toEqual(order.flatMap((row, skipped) => row.ids.slice(skipped, skipped + 3)));
    const probability = (id, at) =>
      Math.exp(-trueLoss('softmax', order[Math.floor(at / 3)].logits, [id]));
    expect(worstError(scores, Array.from(ids, probability))).toBeLessThan(1e-6);
    layer.topK(x, 3, { exclude }).ids.forEach((id, at) => {
      const row = Math.floor(at / 3);
      expect(order[row].ids.indexOf(id)).toBeGreaterThanOrEqual(row);
    });
    expect(new Set(layer.topK(batch(1, 3), 2500).ids).size).toBe(2500);
  });

  test('bad input is refused before anything changes', () => {
    const layer = filled({ engine, units: 2500 });
    const before = layer.weights.slice();
    const loss = (x, lists) => () =>
      layer.loss(x, idRows(lists), { kind: 'softmax', training: true }).backward(ones(2), UPDATE);
    const broken = batch(2, 1);
    broken.values[INPUTS + 2] = NaN;
    expect(loss(batch(2, 1), [[1], [2500]])).toThrow(/Row 1 has label 2500/);
    expect(loss(broken, [[1], [2]])).toThrow(/NaN at row 1, column 2/);
    expect(loss(batch(2, 1), [[1]])).toThrow(/2 rows/);
    expect(loss({ rows: 2, values: new Float32Array(2 * INPUTS).fill(3e38) }, [[1], [2]])).toThrow(
      /diverged/,
    );
    expect(worstError(layer.weights, before)).toBe(0);
    const state = layer.exportState();
    state['table.bucketOf'][7] = 1e6;
    expect(() => layer.importState(state)).toThrow(/damaged/);
  });

  test('a layer recovers from inputs that overflowed', () => {
    const layer = filled({ engine, units: 2500 });
    expect(() =>
      layer.loss({ rows: 1, values: new Float32Array(INPUTS).fill(3e38) }, idRows([[1]]), {
        kind: 'softmax',
        training: true,
      }),
    ).toThrow(/diverged/);
    expect(layer.recall(batch(50, 3), 1)).toBeGreaterThan(0.9);
  });
});

test.skipIf(MAIN_ENGINES.length < 2)('one seed gives one result, whatever the thread count', () => {
  const [one, many] = [1, 5].map((threads) =>
    train(new SparseLayer({ engine: 'native', threads, units: 5000, inputs: INPUTS }), 0, 40),
  );
  expect(worstError(many.weights, one.weights)).toBe(0);
});
