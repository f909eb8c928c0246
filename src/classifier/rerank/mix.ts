/**
 * Turns the numbers about a candidate into its logit: a weighted sum, plus a correction by one small
 * ReLU layer where there are enough validation rows to fit it.
 */
import { Random } from '../../base/random.js';
import type { State } from '../../base/rows.js';
import { damaged } from '../../base/state.js';
import { eachInSteps, type Steps } from '../../base/steps.js';
import { type Kernels, Product } from '../../kernels/index.js';
import { softmax } from '../../serving/softmax.js';
import { dotProducts } from '../../vectors/matrix.js';
import {
  crossEntropy,
  fitSoftmax,
  logitsOf,
  partOf,
  type Prior,
  type Table,
} from './regression.js';
import { savedValues, span } from './rows.js';

const UNITS = 16;
const FEWEST_ROWS = 500;
const EPOCHS = 12;
const BATCH_ROWS = 32;
const LEARNING_RATE = 0.01;
/** The correction's weights cost this much times half their squares, against the summed loss. */
const DECAY = 15;

export interface Mix extends State {
  /** [(1 + units) × columns]: the weighted sum, and then the inputs of each unit. */
  weights: Float32Array;
  /** One of each for each unit. */
  biases: Float32Array;
  outputs: Float32Array;
}

export function savedMix(state: State, columns: number): Mix {
  const biases = savedValues(state, 'biases');
  if (biases.length > UNITS) throw damaged('biases');
  return {
    weights: savedValues(state, 'weights', (1 + biases.length) * columns),
    biases,
    outputs: savedValues(state, 'outputs', biases.length),
  };
}

/** [(1 + units) × candidates]: the logits, and then each unit's activations. */
function forward(
  kernels: Kernels,
  { weights, biases, outputs }: Mix,
  values: Float32Array,
): Float32Array {
  const height = 1 + biases.length;
  const columns = weights.length / height;
  const count = values.length / columns;
  const sums = new Float32Array(height * count);
  kernels.matmul(weights, values, sums, height, count, columns, Product.Plain);
  for (let unit = 0; unit < biases.length; unit++) {
    const [bias, output] = [biases[unit], outputs[unit]];
    for (let p = 0, at = (1 + unit) * count; p < count; p++, at++) {
      const sum = sums[at] + bias;
      // max(0, sum), with no branch to mispredict.
      sums[at] = (sum + Math.abs(sum)) / 2;
      sums[p] += output * sums[at];
    }
  }
  return sums;
}

/** The logits of the `count` candidates of a table's `values`. */
export function applyMix(
  kernels: Kernels,
  mix: Mix,
  values: Float32Array,
  count: number,
): Float32Array {
  return forward(kernels, mix, values).subarray(0, count);
}

/** The gradient of a batch's summed loss, where `base` is added to the logits. */
function gradientOf(kernels: Kernels, mix: Mix, batch: Table, base: Float32Array): Mix {
  const count = base.length;
  const sums = forward(kernels, mix, batch.values);
  const errors = sums.subarray(0, count);
  for (let p = 0; p < count; p++) errors[p] += base[p];
  crossEntropy(batch, errors);
  for (let p = 0; p < count; p++) errors[p] -= batch.targets[p];

  const gradient = zerosLike(mix);
  for (let unit = 0; unit < UNITS; unit++) {
    const output = mix.outputs[unit];
    let [byOutput, byBias] = [0, 0];
    for (let p = 0, at = (1 + unit) * count; p < count; p++, at++) {
      byOutput += errors[p] * sums[at];
      sums[at] = Number(sums[at] > 0) * output * errors[p];
      byBias += sums[at];
    }
    gradient.outputs[unit] = byOutput;
    gradient.biases[unit] = byBias;
  }
  return { ...gradient, weights: dotProducts(sums, batch.values, count, kernels) };
}

function zerosLike({ weights, biases, outputs }: Mix): Mix {
  const zeros = ({ length }: Float32Array): Float32Array => new Float32Array(length);
  return { weights: zeros(weights), biases: zeros(biases), outputs: zeros(outputs) };
}

/** A copy of the table with columns of mean 0 and a spread near 1, and how it was made. */
function* standardized(table: Table): Steps<{ table: Table; means: number[]; scales: number[] }> {
  const count = table.targets.length;
  const values = table.values.slice();
  const means: number[] = [];
  const scales: number[] = [];
  yield* eachInSteps(values.length / count, (column) => {
    const at = column * count;
    let [sum, squares] = [0, 0];
    for (let p = at; p < at + count; p++) {
      sum += values[p];
      squares += values[p] ** 2;
    }
    const mean = sum / count;
    const scale = 1 / (0.1 + Math.sqrt(Math.max(0, squares / count - mean ** 2)));
    for (let p = at; p < at + count; p++) values[p] = (values[p] - mean) * scale;
    means.push(mean);
    scales.push(scale);
  });
  return { table: { ...table, values }, means, scales };
}

/** Fits, by Adam, what is to be added to the weighted sum `linear`, and returns the two as one. */
function* withCorrection(
  kernels: Kernels,
  given: Table,
  linear: Float32Array,
  seed: number,
): Steps<Mix> {
  const rows = given.offsets.length - 1;
  const columns = linear.length;
  const { table, means, scales } = yield* standardized(given);
  const base = logitsOf(kernels, given, linear);
  const batches: { part: Table; base: Float32Array }[] = [];
  for (let row = 0; row < rows; row += BATCH_ROWS) {
    const end = Math.min(rows, row + BATCH_ROWS);
    const part = partOf(table, [...span(0, columns)], row, end);
    batches.push({ part, base: base.subarray(table.offsets[row], table.offsets[end]) });
    yield 0;
  }

  const random = new Random(seed, 'mix');
  const mix: Mix = {
    weights: Float32Array.from({ length: (1 + UNITS) * columns }, (_, i) =>
      i < columns ? 0 : random.normal() / Math.sqrt(columns),
    ),
    biases: new Float32Array(UNITS),
    outputs: new Float32Array(UNITS),
  };
  const [first, second] = [zerosLike(mix), zerosLike(mix)];
  const decay = (DECAY * BATCH_ROWS) / rows;
  let step = 0;
  for (let epoch = 0; epoch < EPOCHS; epoch++) {
    const order = random.permutation(batches.length);
    yield* eachInSteps(order.length, (turn) => {
      const batch = batches[order[turn]];
      const gradient = gradientOf(kernels, mix, batch.part, batch.base);
      const rate = LEARNING_RATE * (1 - step++ / (EPOCHS * batches.length));
      const unbias = 1 / (1 - 0.99 ** step);
      for (const [name, array] of Object.entries(mix)) {
        for (let i = 0; i < array.length; i++) {
          const slope = gradient[name][i] + decay * array[i];
          first[name][i] += 0.1 * (slope - first[name][i]);
          second[name][i] += 0.01 * (slope ** 2 - second[name][i]);
          array[i] -= (rate * first[name][i]) / (Math.sqrt(second[name][i] * unbias) + 1e-8);
        }
      }
    });
  }

  // Back to the columns as they are given. A shift of all logits changes no probability.
  mix.weights.forEach((weight, i) => {
    const [row, c] = [Math.floor(i / columns), i % columns];
    mix.weights[i] = weight * scales[c] + (row === 0 ? linear[c] : 0);
    if (row > 0) mix.biases[row - 1] -= weight * scales[c] * means[c];
  });
  return mix;
}

/**
 * Divides each list's target among its right labels by the root of their probabilities. A ranking is
 * judged by its top, so a right label that the evidence can find matters more than one that it cannot.
 */
function favourFindable(kernels: Kernels, table: Table, weights: Float32Array): Table {
  const targets = logitsOf(kernels, table, weights).map((logit, p) =>
    table.targets[p] > 0 ? logit / 2 : -Infinity,
  );
  for (let r = 1; r < table.offsets.length; r++)
    softmax(targets, table.offsets[r - 1], table.offsets[r]);
  return { ...table, targets };
}

export function* fitMix(kernels: Kernels, even: Table, prior: Prior, seed: number): Steps<Mix> {
  const table = favourFindable(kernels, even, yield* fitSoftmax(kernels, even, prior));
  const weights = yield* fitSoftmax(kernels, table, prior);
  if (table.offsets.length > FEWEST_ROWS)
    return yield* withCorrection(kernels, table, weights, seed);
  return { weights, biases: new Float32Array(), outputs: new Float32Array() };
}
