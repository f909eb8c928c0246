/** Finds the head of an ONNX model, and leaves the costly work until it is asked for. */
import { show } from '../base/check.js';
import { checkOptions } from '../base/options.js';
import { finishInSlices } from '../base/steps.js';
import { planBody } from './body.js';
import { elementType, isFloat } from './elements.js';
import { join, openFiles, quote } from './files.js';
import { type Graph, isStandardDomain, readGraph } from './graph.js';
import { headModel } from './head-model.js';
import { tensorTypeOf } from './hidden.js';
import { shapeOf } from './matrix.js';
import { Message } from './protobuf.js';
import { keyOf, readLayer, readTail, sameRecipe } from './recipe.js';
import { roundingFields } from './rounding.js';
import { MODEL, OPSET, TENSOR_TYPE } from './schema.js';
import { trace } from './trace.js';
import {
  type CutOptions,
  type FoundHead,
  type HeadOutline,
  type OnnxSource,
  UnknownHeadError,
} from './types.js';
import { Walk } from './walk.js';

/** Before this version, operators broadcast and cast by other rules. */
const OLDEST_OPSET = 7;
const MAX_OUTPUTS_SHOWN = 5;

function checkOpset(model: Message): void {
  for (const opset of model.messages(MODEL.opsets)) {
    const version = opset.integer(OPSET.version) ?? 0;
    if (isStandardDomain(opset.string(OPSET.domain)) && version >= OLDEST_OPSET) return;
  }
  throw new UnknownHeadError('operator', `it does not use ONNX's opset ${OLDEST_OPSET} or later`);
}

function findOutput({ outputs }: Graph, name: string): Graph['outputs'][number] {
  const output = outputs.find(({ value }) => value.name === name);
  if (output) return output;
  const names = outputs.slice(0, MAX_OUTPUTS_SHOWN).map(({ value }) => quote(value.name));
  const why = `it has no output ${quote(name)}. Set the option output to one such as ${names.join(', ')}`;
  throw new UnknownHeadError('no-output', why);
}

/** The bytes that are given must not change while the result is in use. */
export async function findHead(source: OnnxSource, options: CutOptions = {}): Promise<FoundHead> {
  checkOptions('cutHead', options, ['output', 'externalData']);
  const { output: name = 'logits', externalData = [] } = options;
  if (typeof name !== 'string') throw new TypeError(`output must be a name, not ${show(name)}.`);
  const files = await openFiles(source, externalData);

  const model = Message.open(files.name, files.bytes);
  const graphMessage = model.message(MODEL.graph);
  if (!graphMessage) throw model.damaged('it has no graph, and so is no ONNX model');
  const graph = await finishInSlices(readGraph(graphMessage));
  checkOpset(model);
  const output = findOutput(graph, name);
  const type = elementType(tensorTypeOf(output.info)?.integer(TENSOR_TYPE.elements));
  if (!isFloat(type)) throw new UnknownHeadError('operator', `${quote(name)} is not floats`);

  const traced = trace(new Walk(files), graph, output);
  const [recipe, ...others] = traced.recipes;
  for (const other of others) {
    if (await sameRecipe(recipe, other)) continue;
    throw new UnknownHeadError('branches', 'the branches of its If end in different heads');
  }
  const tail = await readTail(recipe);
  const [units, inputs] = shapeOf(recipe.weights);
  const { pieces, hidden, externalFiles } = await finishInSlices(
    planBody(model, traced.cuts, inputs),
  );

  const { rounding } = traced.product;
  const outline: HeadOutline = {
    units,
    inputs,
    hidden: { name: hidden, type: 'float32' },
    logits: { name, type },
    tail,
    externalFiles,
  };
  return {
    outline,
    writeBody(options) {
      const more = options?.rounds && rounding ? roundingFields(rounding, hidden, inputs) : [];
      return finishInSlices(join([...pieces, ...more]));
    },
    writeHead: async () => finishInSlices(join(await headModel(model, files, traced, outline))),
    readLayer: (onProgress, into) => readLayer(recipe, onProgress, into),
    key: () => keyOf(recipe),
  };
}
