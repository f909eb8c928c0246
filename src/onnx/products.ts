/** The nodes that multiply a head's input by its weights, in each way that exporters write them. */
import {
  type Constant,
  dequantised,
  requireConstant,
  storedTensor,
  typeOf,
  unreadable,
} from './constants.js';
import { type ElementType, type FloatType, isFloat } from './elements.js';
import type { Node, Value } from './graph.js';
import { flipped, gridOf, type Matrix, matrixOf } from './matrix.js';
import type { Operation } from './recipe.js';
import type { Rounding } from './rounding.js';
import { floatTensor, type Tensor } from './tensor.js';
import {
  checkSignature,
  checkUnshared,
  floatOf,
  inputOf,
  integerOf,
  keepsValues,
  storedMessage,
  unknownUse,
  type Walk,
} from './walk.js';

export interface Product {
  /** The head's input. */
  hidden: Value;
  hiddenType: FloatType;
  /** [units × inputs] */
  weights: Matrix;
  /** What the node itself does after multiplying. */
  operations: Operation[];
  /** What the node may do to its input first. */
  rounding?: Rounding;
}

/** The graph has them as [inputs × units]. */
function neuronsOf(value: Value, { matrix, rank }: Constant): Matrix {
  if (rank !== 2) throw unreadable(value, `has ${rank} axes, not 2`);
  return flipped(matrix);
}

/** A product's input has the type of its weights, or of their scales. */
function floatTypeOf(walk: Walk, constant: Value): FloatType {
  const type = typeOf(walk, constant);
  if (isFloat(type)) return type;
  throw unreadable(constant, 'is not floats');
}

function addition(walk: Walk, bias: Value | undefined, factor = 1): Operation[] {
  return bias ? [{ operator: 'Add', operand: requireConstant(walk, bias).matrix, factor }] : [];
}

/** MatMul, Gemm and FusedMatMul: `alpha × A × B + beta × C`. */
function floatProduct(walk: Walk, node: Node): Product {
  if (['transA', 'transBatchA', 'transBatchB'].some((name) => integerOf(node, name, 0) !== 0)) {
    throw unknownUse(node, 'transposes its input');
  }
  const b = inputOf(node, 1);
  const weights = neuronsOf(b, requireConstant(walk, b));
  const alpha = matrixOf(floatTensor(floatOf(node, 'alpha', 1)));
  return {
    hidden: inputOf(node, 0),
    hiddenType: floatTypeOf(walk, b),
    weights: integerOf(node, 'transB', 0) ? flipped(weights) : weights,
    operations: [
      { operator: 'Mul', operand: alpha },
      ...addition(walk, node.inputs[2], floatOf(node, 'beta', 1)),
    ],
  };
}

/** The integers, scale and zero point of one side of a product of integers. */
interface Quantised {
  integers: Value;
  scale: Value;
  zero?: Value;
}

/** The floats that the graph rounds to these as it runs, if it does. */
function beforeRounding(walk: Walk, { integers, scale, zero }: Quantised): Value | undefined {
  const node = walk.makerOf(integers);
  if (node?.operator !== 'DynamicQuantizeLinear') return undefined;
  checkSignature(node);
  const whole = [integers, scale, zero].every((value, i) => value === node.outputs[i]);
  return whole ? inputOf(node, 0) : undefined;
}

function integerWeights(walk: Walk, b: Quantised): Matrix {
  const floats = beforeRounding(walk, b);
  const constant = floats ? requireConstant(walk, floats) : dequantised(walk, { ...b, axis: 1 });
  return neuronsOf(b.integers, constant);
}

/** The head takes its input before the rounding. */
function integerProduct(walk: Walk, node: Node, a: Quantised, b: Quantised, bias?: Value): Product {
  const hidden = beforeRounding(walk, a);
  if (!hidden) throw unknownUse(node, 'has an input that is not quantised dynamically');
  return {
    hidden,
    hiddenType: 'float32',
    weights: integerWeights(walk, b),
    operations: addition(walk, bias),
    rounding: 'whole',
  };
}

/** `Cast(MatMulInteger(a, b)) × (a's scale × b's scale)`, as dynamic quantisation writes it. */
function scaledIntegerProduct(walk: Walk, node: Node): Product | undefined {
  for (const side of [0, 1]) {
    const cast = inputOf(node, side).maker;
    const product = cast && keepsValues(cast) ? inputOf(cast, 0).maker : undefined;
    const scales = inputOf(node, 1 - side).maker;
    if (product?.operator !== 'MatMulInteger' || scales?.operator !== 'Mul') continue;
    for (const part of [cast!, product, scales]) checkSignature(part);
    for (const part of [cast!, product]) checkUnshared(part.outputs[0]!);
    const first = inputOf(scales, 0).maker === inputOf(product, 0).maker ? 0 : 1;
    const [a, b] = [first, 1 - first].map((scale, i) => ({
      integers: inputOf(product, i),
      scale: inputOf(scales, scale),
      zero: product.inputs[2 + i],
    }));
    return integerProduct(walk, product, a, b);
  }
  return undefined;
}

function matMulIntegerToFloat(walk: Walk, node: Node): Product {
  const [a, b] = [0, 1].map((i) => ({
    integers: inputOf(node, i),
    scale: inputOf(node, 2 + i),
    zero: node.inputs[4 + i],
  }));
  return integerProduct(walk, node, a, b, node.inputs[6]);
}

function dynamicQuantizeMatMul(walk: Walk, node: Node): Product {
  const b = { integers: inputOf(node, 1), scale: inputOf(node, 2), zero: node.inputs[3] };
  const operations = addition(walk, node.inputs[4]);
  return {
    hidden: inputOf(node, 0),
    hiddenType: 'float32',
    weights: integerWeights(walk, b),
    operations,
    rounding: 'whole',
  };
}

/** A tensor whose shape does not matter. It may be an embedding's, under another shape. */
function flatTensor(walk: Walk, value: Value): Tensor {
  const node = walk.makerOf(value);
  if (node?.operator !== 'Reshape') return storedTensor(walk, value);
  checkSignature(node);
  if (!storedMessage(inputOf(node, 1))) throw unreadable(value, 'has a shape that is computed');
  return flatTensor(walk, inputOf(node, 0));
}

/**
 * A neuron is a row of whole blocks, each with a scale and a zero point. Zero points are floats,
 * or are packed like the weights, with each neuron's starting at a new byte.
 */
function matMulNBits(walk: Walk, node: Node): Product {
  const [rows, columns, blockSize] = ['N', 'K', 'block_size'].map((name) =>
    integerOf(node, name, 0),
  );
  const bits = integerOf(node, 'bits', 4);
  const perByte = 8 / bits;
  if (![2, 4, 8].includes(bits) || Math.min(rows, columns, blockSize) < 1 || blockSize % perByte) {
    throw unknownUse(node, `has ${bits} bits, in blocks of ${blockSize}, for ${rows} × ${columns}`);
  }
  if (node.inputs[4]) throw unknownUse(node, 'has a group index');
  const blocks = Math.ceil(columns / blockSize);

  const gridAt = (
    input: number,
    count: number,
    width: number,
    types: 'packed' | 'float' | 'any',
  ) => {
    const value = inputOf(node, input);
    const tensor = flatTensor(walk, value);
    const packed = tensor.type === 'uint8' && types !== 'float';
    const inRow = packed ? Math.ceil(count / perByte) : count;
    if (!(packed || (isFloat(tensor.type) && types !== 'packed')) || tensor.size !== rows * inRow) {
      throw unreadable(
        value,
        `has a type or a size that does not fit ${rows} × ${columns} weights`,
      );
    }
    if (!packed) return gridOf(tensor, inRow, 1, width);
    return { ...gridOf(tensor, inRow * perByte, 1, width), type: `uint${bits}` as ElementType };
  };
  const middle = gridOf(floatTensor(2 ** (bits - 1)), 1, rows, columns);
  const weights = {
    rows,
    columns,
    values: gridAt(1, blocks * blockSize, 1, 'packed'),
    scale: gridAt(2, blocks, blockSize, 'float'),
    zero: node.inputs[3] ? gridAt(3, blocks, blockSize, 'any') : middle,
    transposed: false,
  };
  const accuracyLevel = integerOf(node, 'accuracy_level', 0);
  const hasZeros = weights.zero !== middle;
  // With zero points that are floats, ONNX Runtime multiplies in floats at any level.
  const rounds = accuracyLevel > 1 && !(hasZeros && isFloat(weights.zero.type));
  return {
    hidden: inputOf(node, 0),
    hiddenType: floatTypeOf(walk, inputOf(node, 2)),
    weights,
    operations: addition(walk, node.inputs[5]),
    rounding: rounds ? { bits, blockSize, accuracyLevel, hasZeros } : undefined,
  };
}

const PRODUCTS = new Map<string, (walk: Walk, node: Node) => Product | undefined>([
  ['MatMul', floatProduct],
  ['Gemm', floatProduct],
  ['Mul', scaledIntegerProduct],
  ['com.microsoft.FusedMatMul', floatProduct],
  ['com.microsoft.MatMulNBits', matMulNBits],
  ['com.microsoft.MatMulIntegerToFloat', matMulIntegerToFloat],
  ['com.microsoft.DynamicQuantizeMatMul', dynamicQuantizeMatMul],
]);

/** Undefined if the node is not the end of a product. */
export function productOf(walk: Walk, node: Node): Product | undefined {
  return PRODUCTS.get(node.operator)?.(walk, node);
}
