/** The fields that join the two parts of a model: the body's new output is the head's input. */
import { ELEMENTS, type ElementType } from './elements.js';
import { integerField, type Message, messageField, type Pieces, stringField } from './protobuf.js';
import {
  ATTRIBUTE,
  DIM,
  GRAPH,
  INTEGER_ATTRIBUTE,
  NODE,
  SHAPE,
  TENSOR_TYPE,
  TYPE,
  VALUE_INFO,
} from './schema.js';

/** The element type and shape that a graph declares for a value, if it is a tensor. */
export const tensorTypeOf = (info: Message): Message | undefined =>
  info.message(VALUE_INFO.type)?.message(TYPE.tensor);

/** Declares floats with the shape of the logits, but for a last axis of `inputs`. */
export function hiddenInfo(name: string, logits: Message, inputs: number): Pieces {
  const type = [integerField(TENSOR_TYPE.elements, ELEMENTS.float32.code)];
  const shape = tensorTypeOf(logits)?.message(TENSOR_TYPE.shape);
  if (shape) {
    const last = messageField(SHAPE.dims, integerField(DIM.size, inputs));
    const dims = shape.edited(new Map([[shape.find(SHAPE.dims).at(-1), last]]));
    type.push(messageField(TENSOR_TYPE.shape, dims));
  }
  return [
    ...stringField(VALUE_INFO.name, name),
    ...messageField(VALUE_INFO.type, messageField(TYPE.tensor, ...type)),
  ];
}

export function nodeField(
  operator: string,
  inputs: string[],
  outputs: string[],
  integers: Record<string, number> = {},
  domain?: string,
): Pieces {
  return messageField(
    GRAPH.nodes,
    inputs.flatMap((name) => stringField(NODE.inputs, name)),
    outputs.flatMap((name) => stringField(NODE.outputs, name)),
    stringField(NODE.operator, operator),
    ...Object.entries(integers).map(([name, value]) =>
      messageField(
        NODE.attributes,
        stringField(ATTRIBUTE.name, name),
        integerField(ATTRIBUTE.integer, value),
        integerField(ATTRIBUTE.type, INTEGER_ATTRIBUTE),
      ),
    ),
    domain ? stringField(NODE.domain, domain) : [],
  );
}

export function castNode(input: string, output: string, to: ElementType): Pieces {
  return nodeField('Cast', [input], [output], { to: ELEMENTS[to].code });
}
