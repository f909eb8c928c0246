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

/** An attribute that is not listed here for its operator may change the meaning, and is refused. */
const KNOWN_ATTRIBUTES = new Map([
  ['Cast', ['to', 'saturate', 'round_mode']],
  ['DequantizeLinear', ['axis', 'block_size', 'output_dtype']],
  ['Gemm', ['alpha', 'beta', 'transA', 'transB']],
  ['If', ['then_branch', 'else_branch']],
  ['Reshape', ['allowzero']],
  ['Transpose', ['perm']],
  ['com.microsoft.DequantizeLinear', ['axis']],
  ['com.microsoft.FusedMatMul', ['alpha', 'transA', 'transB', 'transBatchA', 'transBatchB']],
  ['com.microsoft.MatMulNBits', ['K', 'N', 'bits', 'block_size', 'accuracy_level']],
]);

export const integerOf = (node: Node, name: string, otherwise: number): number =>
  node.attributes.has(name)
    ? (node.attributes.get(name)!.integer(ATTRIBUTE.integer) ?? 0)
    : otherwise;

export const floatOf = (node: Node, name: string, otherwise: number): number =>
  node.attributes.has(name) ? (node.attributes.get(name)!.float(ATTRIBUTE.float) ?? 0) : otherwise;

export const describe = (node: Node): string => `a ${quote(node.operator)} node`;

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
export function checkAttributes(node: Node): void {
  const known = KNOWN_ATTRIBUTES.get(node.operator) ?? [];
  const unknown = [...node.attributes.keys()].find((name) => !known.includes(name));
  if (unknown === undefined) return;
  throw new UnknownHeadError('operator', `${describe(node)} has the attribute ${quote(unknown)}`);
}

/** Call this on each value between the product and the logits. */
export function checkUnshared({ name, readers }: Value): void {
  if (readers > 1) throw new UnknownHeadError('shared', `other nodes need ${quote(name)} too`);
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

  private readTensor({ name, maker, initializer }: Value): Tensor | undefined {
    let message: Message | undefined = initializer;
    if (maker?.operator === 'Constant') {
      if (maker.attributes.has('value_float')) return floatTensor(floatOf(maker, 'value_float', 0));
      message = maker.attributes.get('value')?.message(ATTRIBUTE.tensor);
    }
    return message && tensorOf(message, name, this.files);
  }
}
