/** Feeds a GraphModel, and runs it as far as some of its nodes. */

import * as tf from '@tensorflow/tfjs';
import { show } from '../../base/check.js';
import { sliceRows } from '../graph.js';
import { requireMembers } from '../private-members.js';

/** The inputs of a model: one tensor, a list in the model's order, or for a GraphModel by name. */
export type ModelInputs = tf.Tensor | tf.Tensor[] | tf.NamedTensorMap;

/** An input that the caller gives. A size of null may be any, and so may a missing shape. */
export interface GraphInput {
  name: string;
  node: string;
  shape?: tf.Shape;
  dtype?: tf.DataType;
  hasDefault: boolean;
}

/** The inputs that a call gives, with a tensor for each. */
export interface Feed {
  inputs: GraphInput[];
  tensors: tf.Tensor[];
}

/** A placeholder as TF.js's executor holds it. */
interface Placeholder {
  name: string;
  op: string;
}

/** The model's inputs, without the lookup tables that it feeds itself. */
function graphInputs(model: tf.GraphModel): GraphInput[] {
  const defaults = nodesWithDefaults(model);
  return model.inputs
    .map(({ name: node, shape, dtype }, i) => ({
      name: model.inputNodes[i],
      node,
      shape: shape?.map((size) => (size < 0 ? null : size)),
      dtype,
      hasDefault: defaults.includes(node),
    }))
    .filter(({ name }) => !isLookupTable(model, name));
}

function isLookupTable(model: tf.GraphModel, name: string): boolean {
  const signature = model.modelSignature as { inputs?: Record<string, { resourceId?: unknown }> };
  return signature?.inputs?.[name]?.resourceId != null;
}

function nodesWithDefaults(model: tf.GraphModel): string[] {
  const { executor } = model as unknown as {
    executor?: { graph?: { placeholders: Placeholder[] } };
  };
  requireMembers('GraphModel.executor.graph', executor?.graph, ['placeholders']);
  const { placeholders } = executor!.graph!;
  return placeholders.filter(({ op }) => op === 'PlaceholderWithDefault').map(({ name }) => name);
}

/** The inputs that `count` tensors in a list stand for: all, or those without a default. */
export function listedInputs(model: tf.GraphModel, count: number): GraphInput[] {
  const all = graphInputs(model);
  return count === all.length ? all : all.filter(({ hasDefault }) => !hasDefault);
}

function feedByName(name: string, model: tf.GraphModel, x: tf.NamedTensorMap): Feed {
  // A signature may leave out an input that has a default, and TF.js still takes it by name.
  const all = graphInputs(model);
  for (const node of nodesWithDefaults(model)) {
    if (!all.some((input) => input.node === node)) all.push({ name: node, node, hasDefault: true });
  }
  const keysOf = (input: GraphInput): string[] => [input.name, input.node, `${input.node}:0`];
  const tensorOf = (input: GraphInput) =>
    keysOf(input)
      .map((key) => x[key])
      .find(Boolean);
  const stray = Object.keys(x).find(
    (key) => !all.flatMap(keysOf).includes(key) && !isLookupTable(model, key),
  );
  // It may be a misspelt input, whose default would then be used in silence.
  if (stray !== undefined && all.some((input) => input.hasDefault && !tensorOf(input))) {
    const names = all.map((input) => input.name).join(', ');
    throw new TypeError(`${name} has the key ${show(stray)}, but the model's inputs are ${names}.`);
  }
  const inputs = all.filter((input) => !input.hasDefault || tensorOf(input));
  return { inputs, tensors: inputs.map(tensorOf) as tf.Tensor[] };
}

/** Checks tensors against a model's inputs, and returns them in its order. */
export function checkGraphInputs(name: string, model: tf.GraphModel, x: ModelInputs): Feed {
  const isMap =
    typeof x === 'object' && x !== null && !Array.isArray(x) && !(x instanceof tf.Tensor);
  const list = [x].flat() as tf.Tensor[];
  const { inputs, tensors } = isMap
    ? feedByName(name, model, x)
    : { inputs: listedInputs(model, list.length), tensors: list };
  if (tensors.length !== inputs.length || !tensors.every((t) => t instanceof tf.Tensor)) {
    const names = inputs.map((input) => input.name).join(', ');
    throw new TypeError(`${name} must be a tensor for each input of the model: ${names}.`);
  }
  inputs.forEach(({ name: input, shape }, i) => {
    const given = tensors[i].shape;
    // More rows than a fixed batch are fed a batch at a time.
    const fits = (size: number | null, axis: number): boolean =>
      size === null || (axis === 0 ? given[0] % size === 0 : given[axis] === size);
    if (!shape || (shape.length === given.length && shape.every(fits))) return;
    const wanted = shape.map((size) => size ?? 'any');
    throw new RangeError(`${name} must have shape [${wanted}] for ${input}, not [${given}].`);
  });
  return { inputs, tensors };
}

/** Whether all the tensors have a first axis, and of one size. */
export function haveSameRows(tensors: tf.Tensor[]): boolean {
  return tensors.every(({ rank, shape }) => rank > 0 && shape[0] === tensors[0].shape[0]);
}

/**
 * The rows to feed at once: the model's fixed batch, or else all. A graph does not say what its
 * first axis is, and the steps of a sequence or the nodes of a network must stay together.
 */
export function graphBatchSize({ inputs, tensors }: Feed): number {
  const fixed = inputs.find(({ shape }) => shape?.[0])?.shape![0];
  return fixed && haveSameRows(tensors) ? fixed : Infinity;
}

/** The tensors of these nodes. Call it inside `tf.tidy`. */
export function runTo(model: tf.GraphModel, feed: Feed, nodes: string[]): tf.Tensor[] {
  try {
    return [model.execute(byName(feed), nodes)].flat();
  } catch (cause) {
    if (!asksForAsync(cause)) throw cause;
    throw new Error(
      'This graph model has loops or other dynamic ops, which TF.js runs only asynchronously. ' +
        'Call the function whose name ends in Async, such as predictTopKAsync.',
      { cause },
    );
  }
}

/** Runs some rows of a graph that may have loops, and lends the tensors of these nodes to `read`. */
export async function runToAsync<T>(
  model: tf.GraphModel,
  feed: Feed,
  [start, end]: [number, number],
  nodes: string[],
  read: (tensors: tf.Tensor[]) => T,
): Promise<T> {
  const inputs = tf.tidy(() =>
    byName({ ...feed, tensors: sliceRows(feed.tensors, start, end).map(tf.clone) }),
  );
  const own = Object.values(inputs);
  try {
    const tensors = [await execute(model, inputs, nodes)].flat();
    const weights = new Set(Object.values(model.weights).flat());
    own.push(...tensors.filter((tensor) => !weights.has(tensor)));
    return read(tensors);
  } finally {
    tf.dispose(own);
  }
}

/** `executeAsync` prints a warning each time that it was not needed, so `execute` is tried first. */
async function execute(
  model: tf.GraphModel,
  inputs: tf.NamedTensorMap,
  nodes: string[],
): Promise<tf.Tensor | tf.Tensor[]> {
  // TF.js adds the model's lookup tables to the map that it is given.
  try {
    return model.execute({ ...inputs }, nodes);
  } catch (error) {
    if (!asksForAsync(error)) throw error;
    return model.executeAsync({ ...inputs }, nodes);
  }
}

/** TF.js has no class for this error. */
function asksForAsync(error: unknown): boolean {
  return String(error).includes('executeAsync');
}

/** As a LayersModel does, this takes ids as floats too. */
function byName({ inputs, tensors }: Feed): tf.NamedTensorMap {
  const entries = inputs.map(({ name, dtype }, i) => {
    const tensor = tensors[i];
    return [name, dtype && dtype !== tensor.dtype ? tf.cast(tensor, dtype) : tensor];
  });
  return Object.fromEntries(entries);
}
