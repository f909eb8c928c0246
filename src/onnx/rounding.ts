/**
 * A quantised product may round its input before it multiplies, and how it does depends on the
 * runtime and the CPU. So a body can have the runtime do just that, as the same product with the
 * identity for weights. A head that is given the result has the very logits of the original.
 */
import { ELEMENTS, type ElementType } from './elements.js';
import { nodeField } from './hidden.js';
import { integerField, messageField, type Pieces, stringField } from './protobuf.js';
import { GRAPH, MODEL, TENSOR, TENSOR_TYPE, TYPE, VALUE_INFO } from './schema.js';

/** The name of the output that holds `hidden` once it is rounded. */
export const roundedName = (hidden: string): string => `${hidden}/rounded`;

/** A `MatMulNBits` whose accuracy level lets it round each block of its input. */
export interface BlockRounding {
  bits: number;
  blockSize: number;
  accuracyLevel: number;
  hasZeros: boolean;
}

/** 'whole' is `DynamicQuantizeLinear`, which has one scale for all of a tensor. */
export type Rounding = 'whole' | BlockRounding;

function initializer(name: string, type: ElementType, dims: number[], bytes: ArrayBuffer): Pieces {
  return messageField(
    GRAPH.initializers,
    dims.flatMap((size) => integerField(TENSOR.dims, size)),
    integerField(TENSOR.type, ELEMENTS[type].code),
    stringField(TENSOR.name, name),
    messageField(TENSOR.raw, [new Uint8Array(bytes)]),
  );
}

function blockProduct(rounding: BlockRounding, hidden: string, inputs: number): Pieces[] {
  const { bits, blockSize, accuracyLevel, hasZeros } = rounding;
  const [perByte, blocks] = [8 / bits, Math.ceil(inputs / blockSize)];
  // Each place of this byte holds the middle level, which is the zero point.
  const zeros = (255 / (2 ** bits - 1)) * 2 ** (bits - 1);
  const rowBytes = (blocks * blockSize) / perByte;
  const levels = new Uint8Array(inputs * rowBytes).fill(zeros);
  for (let i = 0; i < inputs; i++) {
    levels[i * rowBytes + Math.floor(i / perByte)] += 1 << (bits * (i % perByte));
  }
  const scales = new Float32Array(inputs * blocks).fill(1);
  const points = new Uint8Array(inputs * Math.ceil(blocks / perByte)).fill(zeros);
  const names = ['levels', 'scales', 'zeros'].map((part) => `${hidden}/${part}`);
  return [
    initializer(names[0], 'uint8', [inputs, blocks, blockSize / perByte], levels.buffer),
    initializer(names[1], 'float32', [scales.length], scales.buffer),
    hasZeros ? initializer(names[2], 'uint8', [points.length], points.buffer) : [],
    nodeField(
      'MatMulNBits',
      [hidden, ...names.slice(0, hasZeros ? 3 : 2)],
      [roundedName(hidden)],
      { K: inputs, N: inputs, bits, block_size: blockSize, accuracy_level: accuracyLevel },
      'com.microsoft',
    ),
  ];
}

function wholeRounding(hidden: string): Pieces[] {
  const names = ['levels', 'scale', 'zero'].map((part) => `${hidden}/${part}`);
  return [
    nodeField('DynamicQuantizeLinear', [hidden], names),
    nodeField('DequantizeLinear', names, [roundedName(hidden)]),
  ];
}

/** What to append to a body. Protobuf merges a second graph into the first. */
export function roundingFields(rounding: Rounding, hidden: string, inputs: number): Pieces {
  const floats = integerField(TENSOR_TYPE.elements, ELEMENTS.float32.code);
  return messageField(
    MODEL.graph,
    ...(rounding === 'whole' ? wholeRounding(hidden) : blockProduct(rounding, hidden, inputs)),
    messageField(
      GRAPH.outputs,
      stringField(VALUE_INFO.name, roundedName(hidden)),
      messageField(VALUE_INFO.type, messageField(TYPE.tensor, floats)),
    ),
  );
}
