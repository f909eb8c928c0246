/** Finds the stored matrix behind a value that does not depend on the model's inputs. */
import { type ElementType, elementType, isFloat } from './elements.js';
import { quote } from './files.js';
import type { Node, Value } from './graph.js';
import { flipped, type Grid, gridOf, type Matrix, matrixOf } from './matrix.js';
import { ATTRIBUTE } from './schema.js';
import { shortList, type Tensor } from './tensor.js';
import { UnknownHeadError } from './types.js';
import { checkSignature, describe, inputOf, integerOf, keepsValues, type Walk } from './walk.js';

export interface Constant {
  matrix: Matrix;
  /** The number of axes that the graph sees. All but the last count as the matrix's rows. */
  rank: number;
}

export const unreadable = (value: Value, why: string): UnknownHeadError =>
  new UnknownHeadError('weights', `${quote(value.name)} ${why}`);

/** A tensor that is stored as it is used, or but for a cast. */
export function storedTensor(walk: Walk, value: Value): Tensor {
  const tensor = walk.tensorOf(value);
  if (tensor) return tensor;
  const node = walk.makerOf(value);
  if (!node || !keepsValues(node)) throw unreadable(value, 'is not a stored tensor');
  checkSignature(node);
  return storedTensor(walk, inputOf(node, 0));
}

/** The type in which the graph has a value that is known to be constant. */
export function typeOf(walk: Walk, value: Value): ElementType | undefined {
  const tensor = walk.tensorOf(value);
  if (tensor) return tensor.type;
  const node = value.maker!;
  const stated = elementType(integerOf(node, 'to', 0) || integerOf(node, 'output_dtype', 0));
  return stated ?? typeOf(walk, inputOf(node, node.operator.endsWith('DequantizeLinear') ? 1 : 0));
}

/**
 * The scales or zero points of a quantised matrix: one in all, one for each place along `axis`,
 * or one for each block of `blockSize` places along it.
 */
function quantisationGrid(walk: Walk, value: Value, of: Constant, axis: number, blockSize: number) {
  const tensor = storedTensor(walk, value);
  const { rows, columns, transposed } = of.matrix;
  if (tensor.size === 1) return gridOf(tensor, 1, rows, columns);
  const fromEnd = axis < 0 ? -axis : of.rank - axis;
  const alongRow = (fromEnd === 1) !== transposed;
  let grid: Grid | undefined;
  if (blockSize === 0 && tensor.dims.length === 1) {
    grid = alongRow ? gridOf(tensor, columns, rows, 1) : gridOf(tensor, 1, 1, columns);
  } else if (blockSize > 0 && !transposed) {
    const [height, width] = alongRow ? [1, blockSize] : [blockSize, 1];
    grid = gridOf(tensor, Math.ceil(columns / width), height, width);
  }
  const axisFits = of.rank <= 2 && fromEnd >= 1 && fromEnd <= of.rank;
  if (axisFits && grid && tensor.size === Math.ceil(rows / grid.height) * grid.stride) return grid;
  throw unreadable(value, 'has a shape that does not fit the weights');
}

/** The floats that a matrix of integers stands for. */
export function dequantised(
  walk: Walk,
  parts: { integers: Value; scale: Value; zero?: Value; axis: number; blockSize?: number },
): Constant {
  const constant = requireConstant(walk, parts.integers);
  const { matrix, rank } = constant;
  if (matrix.scale || isFloat(matrix.values.type))
    throw unreadable(parts.integers, 'is not integers');
  const grid = (value: Value) =>
    quantisationGrid(walk, value, constant, parts.axis, parts.blockSize ?? 0);
  const [scale, zero] = [grid(parts.scale), parts.zero && grid(parts.zero)];
  return { matrix: { ...matrix, scale, zero }, rank };
}

function transposed(node: Node, { matrix, rank }: Constant): Constant | undefined {
  const order = node.attributes.get('perm')?.integers(ATTRIBUTE.integers) ?? [1, 0];
  const axes = shortList(order).join();
  if (rank !== 2 || (axes !== '1,0' && axes !== '0,1')) return undefined;
  return { matrix: axes === '1,0' ? flipped(matrix) : matrix, rank };
}

/** Undefined if the value is computed in any other way than those below. */
export function constantOf(walk: Walk, value: Value): Constant | undefined {
  const tensor = walk.tensorOf(value);
  if (tensor) return { matrix: matrixOf(tensor), rank: tensor.dims.length };
  const node = walk.makerOf(value);
  if (!node) return undefined;
  const dequantises = /^(com\.microsoft\.)?DequantizeLinear$/.test(node.operator);
  if (!dequantises && node.operator !== 'Transpose' && !keepsValues(node)) return undefined;
  const input = constantOf(walk, inputOf(node, 0));
  if (!input) return undefined;
  checkSignature(node);
  if (node.operator === 'Transpose') return transposed(node, input);
  if (!dequantises) return input;
  return dequantised(walk, {
    integers: inputOf(node, 0),
    scale: inputOf(node, 1),
    zero: node.inputs[2],
    axis: integerOf(node, 'axis', 1),
    blockSize: integerOf(node, 'block_size', 0),
  });
}

/** Whether a value is a stored tensor, perhaps in another type or shape. */
export function isStored(walk: Walk, value: Value): boolean {
  const node = walk.makerOf(value);
  if (!node || node.operator === 'Constant') return Boolean(node ?? value.initializer);
  const converts = /(Cast|Identity|[qQ]uantizeLinear|Reshape|Transpose)$/.test(node.operator);
  return converts && isStored(walk, inputOf(node, 0));
}

export function requireConstant(walk: Walk, value: Value): Constant {
  const constant = constantOf(walk, value);
  if (constant) return constant;
  throw unreadable(value, value.maker ? `comes from ${describe(value.maker)}` : 'is not constant');
}
