/** What the optimiser 'auto' adds to Adagrad: whitening and thinning. */
import { describe, expect, test } from 'vitest';
import { createKernels } from '../../src/kernels/index.js';
import { thin } from '../../src/sparse/descent.js';
import { SparseEmbedding } from '../../src/sparse/embedding.js';
import { SparseLayer } from '../../src/sparse/layer.js';
import { savedRecipe } from '../../src/sparse/recipe.js';
import { Whitener } from '../../src/sparse/whitener.js';
import { idRows, MAIN_ENGINES, normals, range, sum, worstError } from '../engines.js';

/** The rows of a Hadamard matrix: orthonormal directions that lie along no axis. */
const DIRECTIONS = [
  [1, 1, 1, 1],
  [1, -1, 1, -1],
  [1, 1, -1, -1],
  [1, -1, -1, 1],
].map((row) => row.map((sign) => sign / 2));

describe.each(MAIN_ENGINES)('a whitener on $engine', (options) => {
  const kernels = createKernels(options);
  function whiten(whitener: Whitener, values: number[]) {
    const out = new Float32Array(values.length);
    whitener.fitIfDue();
    whitener.apply(Float32Array.from(values), out);
    return out;
  }
  const sampleWith = (sizes: number[]) =>
    range(16).flatMap((row) => DIRECTIONS[row % 4].map((value) => value * sizes[row % 4]));

  test.each([1e-6, 1, 1e6])('divides each direction by its damped spread, at scale %f', (scale) => {
    const sizes = [30, 4, 1, 0];
    const whitener = new Whitener(kernels, 4, 0.1);
    whiten(whitener, sampleWith(sizes.map((size) => size * scale)));

    const mean = sum(4, (i) => sizes[i] ** 2) / 4;
    const gains = sizes.map((size) => (size ** 2 / mean + 0.1) ** -0.5);
    const kept = Math.sqrt((4 * mean) / sum(4, (i) => (gains[i] * sizes[i]) ** 2));
    const expected = DIRECTIONS.flatMap((row, i) => row.map((value) => value * gains[i] * kept));
    expect(worstError(whiten(whitener, DIRECTIONS.flat()), expected)).toBeLessThan(0.01);
  });

  test.each([0, 1e30])('is left as it was by vectors of size %f, and can be saved', (size) => {
    const whitener = new Whitener(kernels, 4, 0.1);
    whiten(whitener, sampleWith([size, size, 0, 0]));
    const copy = Whitener.prepareImport(kernels, 4, 0.1, whitener.exportState())!();
    for (const each of [whitener, copy]) {
      expect([...whiten(each, [1, 2, 3, 4])]).toEqual([1, 2, 3, 4]);
    }
  });

  test.each([
    ['map', new Float32Array(16).fill(1e9)],
    ['map', undefined],
    ['squares', new Float32Array(15)],
    ['clock', Int32Array.of(0, 0)],
    ['clock', Int32Array.of(16, 17)],
  ])('refuses a state whose %s is wrong', (name, array) => {
    const state = new Whitener(kernels, 4, 0.1).exportState();
    const damaged = { ...state, [`optimizer.whitening.${name}`]: array };
    expect(() => Whitener.prepareImport(kernels, 4, 0.1, damaged)).toThrow(name);
  });
});

test('thinning keeps few of the small errors, and each pair its own on average', () => {
  const values = Float32Array.of(0.5, 0.01, -0.03, 0, 0.02, -0.9, 0.07, 0.001);
  const from = { ...idRows([range(5), [], [5, 6, 7]]), values };
  const to = { offsets: new Int32Array(4), ids: new Int32Array(8), values: new Float32Array(8) };
  const means = new Float64Array(8);
  for (const draw of range(1000)) {
    const size = thin(from, 0.1, (draw + 0.5) / 1000, to);
    expect(size).toBeLessThanOrEqual(4);
    for (const p of range(size)) {
      expect(p < to.offsets[1]).toBe(to.ids[p] < 5);
      means[to.ids[p]] += to.values[p] / 1000;
    }
  }
  expect(worstError(means, values)).toBeLessThan(2e-4);
});

describe('training', () => {
  const [UNITS, INPUTS, ROWS] = [2048, 16, 64];
  const centres = normals(200 * INPUTS, 1);

  /** Points of 200 classes, which all lie far out along one direction that says nothing. */
  function batch(step: number) {
    const labels = range(ROWS).map((row) => (step * ROWS + row) % 200);
    const shifts = normals(ROWS, step + 2, 3);
    const values = new Float32Array(ROWS * INPUTS).map((_, at) => {
      const row = Math.floor(at / INPUTS);
      return centres[labels[row] * INPUTS + (at % INPUTS)] + shifts[row];
    });
    return { x: { rows: ROWS, values }, labels: idRows(labels.map((label) => [label])) };
  }

  function train(layer: SparseLayer, steps: number[], inBackground = false): number {
    let loss = NaN;
    for (const step of steps) {
      const { x, labels } = batch(step);
      const { losses, backward } = layer.loss(x, labels, { kind: 'softmax', training: true });
      loss = sum(ROWS, (row) => losses[row]) / ROWS;
      const weights = new Float32Array(ROWS).fill(1 / ROWS);
      backward(weights, { update: true, inputGradient: true, inBackground });
    }
    return loss;
  }

  function started(options = {}) {
    const layer = new SparseLayer({ units: UNITS, inputs: INPUTS, ...options });
    layer.initialize();
    return layer;
  }

  test("learns sooner than plain Adagrad where one direction swamps the inputs' others", () => {
    const plain = train(started({ optimizer: 'adagrad' }), range(150));
    expect(train(started(), range(150))).toBeLessThan(plain - 1);
  });

  test("each of two losses gives its own input's gradient, in whatever order they are asked", () => {
    const layer = started({ threads: 2 });
    const lossOf = (step: number) => {
      const { x, labels } = batch(step);
      const { backward } = layer.loss(x, labels, { kind: 'softmax', training: true });
      return () => backward(new Float32Array(ROWS).fill(1), { update: false, inputGradient: true });
    };
    const expected = [0, 1].map((step) => lossOf(step)());
    const first = lossOf(0);
    first();
    const second = lossOf(1);
    expect([first(), second()]).toEqual(expected);
  });

  test('takes one course on any threads, in the background, and across a save', () => {
    const alone = started({ threads: 1 });
    train(alone, range(70));
    const first = started({ threads: 3 });
    train(first, range(64), true);
    const second = started({ threads: 2 });
    second.weights.set(first.weights);
    second.bias.set(first.bias);
    second.importState(first.exportState({ checkpoint: true }));
    train(second, range(70).slice(64), true);
    expect(worstError(second.weights, alone.weights)).toBe(0);
  });

  test.each([
    ['a penalty', { l2: 1e-4 }, 3],
    ['a state from the second recipe', {}, 2],
  ])('keeps to plain Adagrad with %s', (_, options, recipe) => {
    const [automatic, plain] = ['auto', 'adagrad'].map((optimizer) => {
      const layer = started({ ...options, optimizer });
      layer.optimizer.recipe = savedRecipe({ 'optimizer.recipe': Int32Array.of(recipe) });
      train(layer, range(5));
      return layer.weights;
    });
    expect(worstError(automatic, plain)).toBe(0);
  });

  test('an embedding from an earlier recipe keeps its default rate', () => {
    const embedding = new SparseEmbedding({ features: 5, width: 4 });
    expect(embedding.optimizer.learningRate).toBe(0.1);
    embedding.importState({
      'optimizer.steps': Int32Array.of(1),
      'optimizer.slots': new Float32Array(10),
      'optimizer.recipe': Int32Array.of(2),
    });
    expect(embedding.optimizer.learningRate).toBe(0.15);
  });

  test("an embedding's step follows the whitened gradient", () => {
    const embedding = new SparseEmbedding({ features: 5, width: 4 });
    const bagsOf = (ids: number[]) => ({
      ...idRows(ids.map((id) => [id])),
      values: new Float32Array(ids.length).fill(1),
    });
    const lopsided = range(16).flatMap(() => DIRECTIONS[0]);
    embedding.update(bagsOf(range(16).fill(0)), Float32Array.from(lopsided));
    const both = Float32Array.from(DIRECTIONS[0], (value, i) => value + DIRECTIONS[1][i]);
    embedding.update(bagsOf([4]), both, { inBackground: true });
    const along = (direction: number[]) => sum(4, (i) => direction[i] * embedding.weights[16 + i]);
    // The eigenvalues over their mean are 4 and 0, and 0.1 is added to each.
    expect(along(DIRECTIONS[1]) / along(DIRECTIONS[0])).toBeCloseTo(Math.sqrt(4.1 / 0.1), 1);
  });
});
