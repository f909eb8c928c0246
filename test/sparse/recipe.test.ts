import { expect, test } from 'vitest';
import { restoring } from '../../src/base/errors.js';
import { SparseLayer, type SparseLayerOptions } from '../../src/sparse/layer.js';
import { idRows, normals, range, worstError } from '../engines.js';

const INPUTS = 8;
const x = { rows: 1, values: normals(INPUTS, 1) };

function step(layer: SparseLayer, labels: number[], weight = 1): void {
  const { backward } = layer.loss(x, idRows([labels]), { kind: 'softmax', training: true });
  backward(Float32Array.of(weight), { update: true, inputGradient: false });
}

function started(options: Omit<SparseLayerOptions, 'inputs'>): SparseLayer {
  const layer = new SparseLayer({ inputs: INPUTS, ...options });
  layer.initialize();
  // As if the weights had been given, so that the first step retrieves.
  layer.weightsChanged();
  return layer;
}

/** A layer that has loaded a state with no mark of its recipe, as the first release saved them. */
function ofFirstRecipe(options: Omit<SparseLayerOptions, 'inputs'>): SparseLayer {
  const layer = started(options);
  layer.importState({
    ...layer.exportState({ checkpoint: true }),
    'optimizer.steps': Int32Array.of(0),
    'optimizer.slots': new Float32Array(2 * options.units),
  });
  return layer;
}

/** The neurons that one step on these labels computes. */
function computed(layer: SparseLayer, labels: number[]): number {
  step(layer, labels);
  return Math.round(layer.stats().activeShare * layer.units);
}

// With zero weights every neuron has the probability 1 / units, which is a negative's whole error.
test.each([1, 1 / 256])(
  'a small error makes a small first step, at a row weight of %f',
  (weight) => {
    const layer = new SparseLayer({ units: 2000, inputs: INPUTS, learningRate: 0.1 });
    step(layer, [0], weight);
    const move = (error: number) => (-0.1 * error) / (Math.abs(error) + 0.0025);
    expect(
      worstError(layer.bias.subarray(0, 2), [move(1 / 2000 - 1), move(1 / 2000)]),
    ).toBeLessThan(1e-5);
  },
);

test('the active set grows with the width and with the labels, unless its size is named', () => {
  const units = 16_000;
  expect(computed(started({ units }), [5])).toBeGreaterThanOrEqual(40 + 500);
  expect(computed(started({ units }), [5])).toBeLessThanOrEqual(40 + 500 + 1);
  expect(computed(started({ units }), range(20))).toBeGreaterThanOrEqual(200 + 500);
  expect(computed(started({ units, active: 40 }), range(20))).toBeLessThanOrEqual(40 + 500 + 20);
});

test('a layer retrieves nothing among its own random weights, until they have had 32 steps', () => {
  const layer = new SparseLayer({ inputs: INPUTS, units: 16_000 });
  layer.initialize();
  for (let i = 0; i < 31; i++) step(layer, [5]);
  expect(computed(layer, [5])).toBe(500 + 1);
  expect(layer.stats().rehashes).toBe(0);
  expect(computed(layer, [5])).toBeGreaterThan(500 + 1);
});

test('a layer with no negatives retrieves from its first step', () => {
  const layer = new SparseLayer({ inputs: INPUTS, units: 16_000, negatives: 0 });
  layer.initialize();
  expect(computed(layer, [5])).toBeGreaterThanOrEqual(40);
});

test('a state from the first release keeps its steps and its sizes, also when saved again', () => {
  const narrow = ofFirstRecipe({ units: 2000 });
  step(narrow, [0]);
  expect(worstError(narrow.bias.subarray(0, 2), [0.2, -0.2])).toBeLessThan(1e-4);

  const wide = ofFirstRecipe({ units: 16_000 });
  expect(computed(wide, range(20))).toBeLessThanOrEqual(32 + 256 + 20);
  const copy = started({ units: 16_000 });
  copy.importState(wide.exportState({ checkpoint: true }));
  expect(computed(copy, range(20))).toBeLessThanOrEqual(32 + 256 + 20);
});

test('a state from a later recipe is refused', () => {
  const layer = started({ units: 10 });
  step(layer, [0]);
  const state = { ...layer.exportState(), 'optimizer.recipe': Int32Array.of(4) };
  expect(() => layer.importState(state)).toThrow(/recipe 4, newer than the 3 .* Upgrade/);
  // A file's loader calls whatever else is thrown damage.
  expect(() => restoring('The file', () => layer.importState(state))).toThrow(
    /^The saved optimiser/,
  );
});
