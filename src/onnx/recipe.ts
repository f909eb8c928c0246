/** What a head computes, told in terms of stored tensors, and what can be made of that. */
import { crc32 } from '../base/crc32.js';
import { finishInSlices, type Steps } from '../base/steps.js';
import { chunksOf } from './files.js';
import { type Matrix, readMatrix, shapeOf } from './matrix.js';
import type { Tensor } from './tensor.js';
import { type HeadLayer, UnknownHeadError } from './types.js';

/** Raise this when the same recipe comes to give other weights, so that cached heads are dropped. */
const KEY_VERSION = 1;
const UNITS_IN_STEP = 256;

/** What each operator makes of a score `x` and its constant `c`. None decreases in `x`, if c > 0. */
const OPERATORS = {
  Add: (x: number, c: number) => x + c,
  Mul: (x: number, c: number) => x * c,
  Div: (x: number, c: number) => x / c,
  Max: (x: number, c: number) => Math.max(x, c),
  Min: (x: number, c: number) => Math.min(x, c),
  Relu: (x: number) => Math.max(x, 0),
  Sigmoid: (x: number) => 1 / (1 + Math.exp(-x)),
  Softsign: (x: number) => (Number.isFinite(x) ? x / (1 + Math.abs(x)) : Math.sign(x)),
  Tanh: Math.tanh,
};

export interface Operation {
  operator: keyof typeof OPERATORS;
  /** The constant: one number, or one for each neuron. */
  operand?: Matrix;
  /** Multiplies the operand. Default 1. */
  factor?: number;
}

export interface Recipe {
  /** [units × inputs] */
  weights: Matrix;
  /** The first operations after the product. They become part of the weights and the bias. */
  linear: Operation[];
  /** The others, which are the same for every neuron. */
  tail: Operation[];
}

const scales = ({ operator }: Operation): boolean => operator === 'Mul' || operator === 'Div';
const isUniform = ({ operand }: Operation): boolean =>
  !operand || operand.rows * operand.columns === 1;

export function recipeOf(weights: Matrix, operations: Operation[]): Recipe {
  const [units] = shapeOf(weights);
  for (const { operator, operand } of operations) {
    const [rows, columns] = operand ? shapeOf(operand) : [1, 1];
    if (rows === 1 && (columns === 1 || columns === units)) continue;
    const why = `its ${operator} has ${rows} × ${columns} constants for ${units} neurons`;
    throw new UnknownHeadError('weights', why);
  }
  let split = operations.findIndex((step) => step.operator !== 'Add' && !scales(step));
  if (split < 0) return { weights, linear: operations, tail: [] };
  // A cap is c × tanh(score / c). With the division in the tail, small scores stay near their logits.
  while (split > 0 && scales(operations[split - 1]) && isUniform(operations[split - 1])) split--;
  const tail = operations.slice(split);
  if (tail.every(isUniform)) return { weights, linear: operations.slice(0, split), tail };
  throw new UnknownHeadError('operator', 'neurons are treated unequally after a nonlinear step');
}

/** Gives an operation's constant for each neuron. */
async function readOperand({ operand, factor = 1 }: Operation): Promise<(unit: number) => number> {
  const values = operand ? await readMatrix(operand) : [0];
  return (unit) => factor * values[values.length === 1 ? 0 : unit];
}

export async function readTail({ tail }: Recipe): Promise<((score: number) => number) | undefined> {
  const steps: ((x: number) => number)[] = [];
  for (const operation of tail) {
    const { operator } = operation;
    const constant = (await readOperand(operation))(0);
    const bounds = operator === 'Max' || operator === 'Min';
    const sound = bounds ? !Number.isNaN(constant) : Number.isFinite(constant);
    if (!sound || (scales(operation) && constant <= 0)) {
      throw new UnknownHeadError(
        'operator',
        `its ${operator} by ${constant} loses the scores' order`,
      );
    }
    const apply = OPERATORS[operator];
    steps.push((x) => apply(x, constant));
  }
  return steps.length > 0 ? (score) => steps.reduce((x, step) => step(x), score) : undefined;
}

function* fold(
  layer: HeadLayer,
  operation: Operation,
  constantOf: (unit: number) => number,
): Steps {
  const { weights, bias } = layer;
  const inputs = weights.length / bias.length;
  const apply = OPERATORS[operation.operator];
  for (let unit = 0; unit < bias.length; unit++) {
    const constant = constantOf(unit);
    bias[unit] = apply(bias[unit], constant);
    const gain = scales(operation) ? apply(1, constant) : 1;
    if (gain !== 1) for (let i = unit * inputs; i < (unit + 1) * inputs; i++) weights[i] *= gain;
    if (unit % UNITS_IN_STEP === 0) yield unit / bias.length;
  }
}

export async function readLayer(
  recipe: Recipe,
  onProgress?: (share: number) => void,
  into?: Float32Array,
): Promise<HeadLayer> {
  const weights = await readMatrix(recipe.weights, onProgress, into);
  const layer = { weights, bias: new Float32Array(shapeOf(recipe.weights)[0]) };
  for (const operation of recipe.linear) {
    await finishInSlices(fold(layer, operation, await readOperand(operation)));
  }
  return layer;
}

/** A part of a recipe as text, and apart from that, the tensors that it reads. */
function takeApart(part: unknown): { text: string; tensors: Tensor[] } {
  const tensors: Tensor[] = [];
  const text = JSON.stringify(part, (name, value) => {
    if (name === 'tensor') tensors.push(value);
    // JSON would write NaN and both infinities alike.
    return typeof value === 'number' ? String(value) : value;
  });
  return { text, tensors };
}

function* sameBytes(a: Uint8Array, b: Uint8Array): Steps<boolean> {
  let at = 0;
  for (const chunk of chunksOf(a)) {
    for (let i = 0; i < chunk.length; i++) if (chunk[i] !== b[at + i]) return false;
    at += chunk.length;
    yield at / a.length;
  }
  return true;
}

/** Whether two recipes are alike in form and in values. A quantiser gives each branch a copy. */
export async function sameRecipe(first: Recipe, second: Recipe): Promise<boolean> {
  const [a, b] = [takeApart(first), takeApart(second)];
  if (a.text !== b.text) return false;
  for (const [i, tensor] of a.tensors.entries()) {
    if (tensor === b.tensors[i]) continue;
    const comparison = sameBytes(await tensor.read(), await b.tensors[i].read());
    if (!(await finishInSlices(comparison))) return false;
  }
  return true;
}

/** Adds an equal share of each chunk to each checksum. */
function* addToChecksums(sums: Uint32Array, bytes: Uint8Array): Steps {
  for (const chunk of chunksOf(bytes)) {
    const share = Math.ceil(chunk.length / sums.length);
    sums.forEach((sum, i) => (sums[i] = crc32(chunk.subarray(i * share, (i + 1) * share), sum)));
    yield 0;
  }
}

/** Four CRC-32s, from one pass. Web Crypto's hashes are missing on a page that is served insecurely. */
export async function keyOf({ weights, linear }: Recipe): Promise<string> {
  const { text, tensors } = takeApart([KEY_VERSION, weights, linear]);
  const sums = new Uint32Array(4);
  await finishInSlices(addToChecksums(sums, new TextEncoder().encode(text)));
  for (const tensor of tensors) await finishInSlices(addToChecksums(sums, await tensor.read()));
  return Array.from(sums, (sum) => sum.toString(16).padStart(8, '0')).join('');
}
