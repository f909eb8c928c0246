/** Going back through the nodes of a head, with a refusal of all that we do not understand. */
import { elementType, isFloat } from './elements.js';
import { type ModelFiles, quote } from './files.js';
import type { Node, Value } from './graph.js';
import type { Message } from './protobuf.js';
import { ATTRIBUTE } from './schema.js';
import { floatTensor, type Tensor, tensorOf } from './tensor.js';
import { UnknownHeadError } from './types.js';

/** A head has a dozen nodes. The limit ends a walk that goes round a cycle. */
const MAX_VISITS = 1000;

/**
 * The most inputs, and the attributes, that we know an operator to have. Any other might change
 * its meaning. An operator that is not listed has one input and no attribute.
 */
const SIGNATURES = new Map<string, [inputs: number, ...attributes: string[]]>([
  ['Add', [2]],
  ['Cast', [1, 'to', 'saturate', 'round_mode']],
  ['Clip', [3]],
  ['Constant', [0, 'value', 'value_float']],
  ['DequantizeLinear', [3, 'axis', 'block_size', 'output_dtype']],
  ['Div', [2]],
  ['Gemm', [3, 'alpha', 'beta', 'transA', 'transB']],
  ['If', [1, 'then_branch', 'else_branch']],
  ['MatMul', [2]],
  ['MatMulInteger', [4]],
  ['Mul', [2]],
  ['Reshape', [2, 'allowzero']],
  ['Sub', [2]],
  ['Transpose', [1, 'perm']],
  ['com.microsoft.DequantizeLinear', [3, 'axis']],
  ['com.microsoft.DynamicQuantizeMatMul', [5]],
  ['com.microsoft.FusedMatMul', [2, 'alpha', 'transA', 'transB', 'transBatchA', 'transBatchB']],
  ['com.microsoft.MatMulIntegerToFloat', [7]],
  ['com.microsoft.MatMulNBits', [6, 'K', 'N', 'bits', 'block_size', 'accuracy_level']],
]);

export const integerOf = (node: Node, name: string, otherwise: number): number =>
  node.attributes.has(name)
    ? (node.attributes.get(name)!.integer(ATTRIBUTE.integer) ?? 0)
    : otherwise;

export const floatOf = (node: Node, name: string, otherwise: number): number =>
  node.attributes.has(name) ? (node.attributes.get(name)!.float(ATTRIBUTE.float) ?? 0) : otherwise;

export const describe = (node: Node): string => `the ${quote(node.operator)} node`;

export const unknownUse = (node: Node, how: string): UnknownHeadError =>
  new UnknownHeadError('operator', `${describe(node)} ${how}`);

export function inputOf(node: Node, index: number): Value {
  const input = node.inputs[index];
  if (!input) throw node.message.damaged(`${describe(node)} lacks an input`);
  return input;
}

/** Whether a node leaves numbers as they are, but for rounding. */
export function keepsValues(node: Node): boolean {
  if (node.operator === 'Identity') return true;
  return node.operator === 'Cast' && isFloat(elementType(integerOf(node, 'to', 0)));
}

/** Call this before relying on what a node does. */
export function checkSignature(node: Node): void {
  const [inputs, ...known] = SIGNATURES.get(node.operator) ?? [1];
  const unknown = [...node.attributes.keys()].find((name) => !known.includes(name));
  if (unknown !== undefined) throw unknownUse(node, `has the attribute ${quote(unknown)}`);
  if (node.inputs.length > inputs) throw unknownUse(node, `has over ${inputs} inputs`);
}

/** Call this on each value between the product and the logits. */
export function checkUnshared({ name, readers }: Value): void {
  if (readers > 1) throw new UnknownHeadError('shared', `other nodes need ${quote(name)} too`);
}

/** The tensor that an initializer or a `Constant` holds. */
export function storedMessage({ maker, initializer }: Value): Message | undefined {
  if (maker?.operator !== 'Constant') return initializer;
  return maker.attributes.get('value')?.message(ATTRIBUTE.tensor);
}

export class Walk {
  private visits = 0;
  private readonly tensors = new Map<Value, Tensor>();

  constructor(private readonly files: ModelFiles) {}

  /** The node that computes a value. */
  makerOf({ maker }: Value): Node | undefined {
    if (++this.visits > MAX_VISITS) {
      throw new UnknownHeadError('operator', `it has a cycle, or over ${MAX_VISITS} nodes`);
    }
    return maker;
  }

  /** The tensor of an initializer or a `Constant`. For one value, it is always the same object. */
  tensorOf(value: Value): Tensor | undefined {
    const tensor = this.tensors.get(value) ?? this.readTensor(value);
    if (tensor) this.tensors.set(value, tensor);
    return tensor;
  }

  private readTensor(value: Value): Tensor | undefined {
    const { maker, name } = value;
    if (maker?.operator === 'Constant') checkSignature(maker);
    const message = storedMessage(value);
    if (message) return tensorOf(message, name, this.files);
    const isNumber = maker?.operator === 'Constant' && maker.attributes.has('value_float');
    return isNumber ? floatTensor(floatOf(maker, 'value_float', 0)) : undefined;
  }
}
