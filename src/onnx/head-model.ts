/** The nodes of a head as a model of their own, with which a runtime gives the original logits. */
import { type ModelFiles, MAX_MODEL_BYTES } from './files.js';
import type { Value } from './graph.js';
import { castNode, hiddenInfo } from './hidden.js';
import {
  integerField,
  lengthOf,
  type Message,
  messageField,
  type Pieces,
  stringField,
} from './protobuf.js';
import { GRAPH, MODEL, NODE, TENSOR } from './schema.js';
import { externalPlace, tensorOf } from './tensor.js';
import type { Trace } from './trace.js';
import type { HeadOutline } from './types.js';
import { storedMessage } from './walk.js';

/** From this version of the format on, an initializer need not be an input too. */
const OLDEST_VERSION = 4;

async function initializer(tensor: Message, name: string, files: ModelFiles): Promise<Pieces> {
  const fields = tensor.without(TENSOR.name, TENSOR.externalData, TENSOR.location);
  const values = externalPlace(tensor)
    ? messageField(TENSOR.raw, [await tensorOf(tensor, tensor.string(TENSOR.name), files).read()])
    : [];
  return messageField(GRAPH.initializers, fields, stringField(TENSOR.name, name), values);
}

/** Of each `If` it takes the first branch. Values get new names, since branches reuse the old. */
export async function headModel(
  model: Message,
  files: ModelFiles,
  { cuts, product }: Trace,
  { hidden, logits, inputs }: HeadOutline,
): Promise<Pieces> {
  const { output } = cuts[0];
  const names = new Map<Value, string>();
  const nameOf = (value: Value | undefined): string => {
    if (value && !names.has(value)) names.set(value, `${logits.name}/${names.size}`);
    return value ? names.get(value)! : '';
  };
  names.set(output.value, logits.name);
  const entries = [castNode(hidden.name, nameOf(product.hidden), product.hiddenType)];
  const written = new Set<Value | undefined>([product.hidden, undefined]);

  async function write(value: Value): Promise<void> {
    const tensor = storedMessage(value);
    if (tensor) {
      written.add(value);
      entries.push(await initializer(tensor, nameOf(value), files));
      return;
    }
    const node = value.maker!;
    if (node.operator === 'If') {
      const inBranch = node.graphs[0].graph.outputs[node.outputs.indexOf(value)].value;
      names.set(inBranch, nameOf(value));
      return write(inBranch);
    }
    for (const made of node.outputs) written.add(made);
    for (const input of node.inputs) if (!written.has(input)) await write(input!);
    entries.push(
      messageField(
        GRAPH.nodes,
        node.message.without(NODE.name, NODE.inputs, NODE.outputs),
        node.inputs.flatMap((input) => stringField(NODE.inputs, nameOf(input))),
        node.outputs.flatMap((made) => stringField(NODE.outputs, nameOf(made))),
      ),
    );
  }
  await write(output.value);

  const pieces = [
    ...integerField(MODEL.version, Math.max(OLDEST_VERSION, model.integer(MODEL.version) ?? 0)),
    ...[...model.messages(MODEL.opsets)].flatMap((opset) =>
      messageField(MODEL.opsets, [opset.buffer]),
    ),
    ...messageField(
      MODEL.graph,
      stringField(GRAPH.name, 'head'),
      entries.flat(),
      messageField(GRAPH.inputs, hiddenInfo(hidden.name, output.info, inputs)),
      messageField(GRAPH.outputs, [output.info.buffer]),
    ),
  ];
  if (lengthOf(pieces) <= MAX_MODEL_BYTES) return pieces;
  throw new RangeError('The head has 2 GiB or more, which one ONNX file cannot hold.');
}
