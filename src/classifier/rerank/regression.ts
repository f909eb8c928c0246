/** Softmax regression over lists of candidates, by Newton's method. */
import { eachInSteps, type Steps } from '../../base/steps.js';
import { type Kernels, Product } from '../../kernels/index.js';
import { sigmoid, softmax } from '../../serving/softmax.js';
import { dotProducts } from '../../vectors/matrix.js';

const MOST_STEPS = 25;
/** Fitting ends when a step gains less than this share of the loss. */
const TOLERANCE = 1e-4;

/** Lists of candidates. Number c about candidate p is at values[c · candidates + p]. */
export interface Table {
  offsets: Int32Array;
  values: Float32Array;
  /** The right probability of each candidate. Those of a list add up to 1. */
  targets: Float32Array;
}

/** A normal distribution of the weights, which decides them where the rows do not. */
export interface Prior {
  weights: ArrayLike<number>;
  /** The inverse of its variance. */
  strength: number;
}

/** A copy of some columns, for the lists from `begin` up to `end`. */
export function partOf(
  table: Table,
  columns: number[],
  begin = 0,
  end = table.offsets.length - 1,
): Table {
  const [first, last] = [table.offsets[begin], table.offsets[end]];
  const values = new Float32Array(columns.length * (last - first));
  columns.forEach((column, c) => {
    const start = column * table.targets.length;
    values.set(table.values.subarray(start + first, start + last), c * (last - first));
  });
  return {
    offsets: table.offsets.slice(begin, end + 1).map((offset) => offset - first),
    values,
    targets: table.targets.subarray(first, last),
  };
}

/** The lists of all the parts, one part after another. */
export function* joinTables(parts: Table[], columns: number): Steps<Table> {
  const count = parts.reduce((sum, { targets }) => sum + targets.length, 0);
  const offsets = [0];
  const values = new Float32Array(columns * count);
  const targets = new Float32Array(count);
  for (const part of parts) {
    const [start, { length }] = [offsets.at(-1)!, part.targets];
    for (let c = 0; c < columns; c++) {
      values.set(part.values.subarray(c * length, (c + 1) * length), c * count + start);
    }
    targets.set(part.targets, start);
    for (const end of part.offsets.subarray(1)) offsets.push(start + end);
    yield start / count;
  }
  return { offsets: Int32Array.from(offsets), values, targets };
}

/** The cross-entropy summed over the lists. The logits become probabilities. */
export function crossEntropy(
  { offsets, targets }: Omit<Table, 'values'>,
  logits: Float32Array,
): number {
  let loss = 0;
  for (let p = 0; p < targets.length; p++) loss -= targets[p] * logits[p];
  for (let r = 1; r < offsets.length; r++) loss += softmax(logits, offsets[r - 1], offsets[r]);
  return loss;
}

export function logitsOf(
  kernels: Kernels,
  { values, targets }: Table,
  weights: Float32Array,
): Float32Array {
  const logits = new Float32Array(targets.length);
  kernels.matmul(weights, values, logits, 1, logits.length, weights.length, Product.Plain);
  return logits;
}

/** Solves (matrix + ridge · I) x = vector by elimination. The sum is positive definite. */
function solve(matrix: Float32Array, ridge: number, vector: Float32Array): Float64Array {
  const n = vector.length;
  const a = Float64Array.from(matrix);
  const x = Float64Array.from(vector);
  for (let i = 0; i < n; i++) a[i * n + i] += ridge + 1e-5 * a[i * n + i];
  for (let i = 0; i < n; i++) {
    for (let j = 0; j < n; j++) {
      if (j === i) continue;
      const factor = a[j * n + i] / a[i * n + i];
      for (let c = i; c < n; c++) a[j * n + c] -= factor * a[i * n + c];
      x[j] -= factor * x[i];
    }
  }
  return x.map((value, i) => value / a[i * n + i]);
}

/** The second derivatives of the loss: Σ p (x − mean) (x − mean)ᵀ, with each list's own mean. */
function* curvature(
  kernels: Kernels,
  { offsets, values }: Table,
  probabilities: Float32Array,
  work: Float32Array,
): Steps<Float32Array> {
  const count = probabilities.length;
  const roots = probabilities.map(Math.sqrt);
  const centre = (at: number): void => {
    for (let r = 1; r < offsets.length; r++) {
      const [begin, end] = [offsets[r - 1], offsets[r]];
      let mean = 0;
      for (let p = begin; p < end; p++) mean += probabilities[p] * values[at + p];
      for (let p = begin; p < end; p++) work[at + p] = roots[p] * (values[at + p] - mean);
    }
  };
  for (let at = 0; at < values.length; at += count) {
    centre(at);
    yield 0;
  }
  return dotProducts(work, work, count, kernels);
}

/** The weights of the columns that minimise the cross-entropy under the prior. */
export function* fitSoftmax(kernels: Kernels, table: Table, prior: Prior): Steps<Float32Array> {
  const { values, targets } = table;
  if (targets.length === 0) return Float32Array.from(prior.weights);
  const trial = (weights: Float32Array) => {
    const probabilities = logitsOf(kernels, table, weights);
    const distance = weights.reduce((sum, weight, c) => sum + (weight - prior.weights[c]) ** 2, 0);
    const loss = crossEntropy(table, probabilities) + (prior.strength * distance) / 2;
    return { weights, probabilities, loss };
  };
  const work = new Float32Array(values.length);
  let best = trial(Float32Array.from(prior.weights));
  for (let step = 0; step < MOST_STEPS; step++) {
    yield 0;
    const { weights, probabilities, loss } = best;
    const errors = probabilities.map((probability, p) => probability - targets[p]);
    const gradient = weights.map((weight, c) => prior.strength * (weight - prior.weights[c]));
    kernels.matmul(
      errors,
      values,
      gradient,
      1,
      weights.length,
      errors.length,
      Product.TransposeB | Product.Add,
    );
    const direction = solve(
      yield* curvature(kernels, table, probabilities, work),
      prior.strength,
      gradient,
    );
    for (let length = 1; length > 1e-3 && best.loss === loss; length /= 2) {
      yield 0;
      const next = trial(weights.map((weight, c) => weight - length * direction[c]));
      if (next.loss < loss) best = next;
    }
    if (loss - best.loss <= TOLERANCE * loss) break;
  }
  return best.weights;
}

/** Logistic regression, as a choice between each row and a row of zeros. */
export function* fitLogistic(
  kernels: Kernels,
  rows: number[][],
  outcomes: number[],
  prior: Prior,
): Steps<Float32Array> {
  const count = 2 * rows.length;
  const table = {
    offsets: Int32Array.from({ length: rows.length + 1 }, (_, r) => 2 * r),
    values: new Float32Array(prior.weights.length * count),
    targets: new Float32Array(count),
  };
  yield* eachInSteps(rows.length, (r) => {
    rows[r].forEach((value, c) => (table.values[c * count + 2 * r] = value));
    table.targets[2 * r] = outcomes[r];
    table.targets[2 * r + 1] = 1 - outcomes[r];
  });
  return yield* fitSoftmax(kernels, table, prior);
}

export function logistic(weights: Float32Array, row: number[]): number {
  let logit = 0;
  for (let c = 0; c < weights.length; c++) logit += weights[c] * row[c];
  return sigmoid(logit);
}
