/**
 * A layer's hash table, calibration and optimiser slots are saved as extra weights, named
 * `<layer>/state/<key>`. They are added in `save` and taken out in `loadWeights`, so that they
 * travel through any IO handler while `getWeights` lists only what Dense would.
 */

import type * as tf from '@tensorflow/tfjs';
import type { State } from '../base/rows.js';
import { under } from '../base/state.js';
import { copyInSteps, type Steps } from '../base/steps.js';
import { allLayers } from './graph.js';
import { StoredLayer } from './stored-layer.js';
import { StoredWeight, type Stateful } from './stored-weight.js';

interface SavedWeight {
  name: string;
  shape: number[];
  values: State[string] | Uint8Array;
}

/** These weights as they are at the call, and after them the state of their layers. */
export async function snapshotOf(weights: tf.LayerVariable[]): Promise<SavedWeight[]> {
  const layers = statefulLayers(weights);
  const [stock, snapshots] = await Promise.all([
    Promise.all(
      weights.map((weight) => (weight instanceof StoredWeight ? undefined : weight.read().data())),
    ),
    Promise.all(layers.map(([, layer]) => layer.snapshot())),
  ]);
  const ours = new Map(snapshots.flatMap((snapshot) => [...snapshot.weights]));
  const ordinary = weights.map((weight, i) => ({
    name: weight.originalName,
    shape: weight.shape as number[],
    values: stock[i] ?? ours.get(weight)!,
  }));
  const states = layers.flatMap(([prefix, layer], i) => {
    const { state } = snapshots[i];
    layer.savedKeys = Object.keys(state).filter((key) => !key.startsWith('optimizer.'));
    return stateWeights(prefix, state);
  });
  return [...ordinary, ...states];
}

export function stateWeights(prefix: string, state: State): SavedWeight[] {
  return Object.entries(state).map(([key, values]) => ({
    name: prefix + key,
    shape: [values.length],
    values,
  }));
}

/** A model's files, with `weights` put before those that they hold. TF.js would join them at once. */
export function* withWeights(
  weights: SavedWeight[],
  artifacts: tf.io.ModelArtifacts,
): Steps<tf.io.ModelArtifacts> {
  const parts = [
    ...weights.map(
      ({ values }) => new Uint8Array(values.buffer, values.byteOffset, values.byteLength),
    ),
    ...[artifacts.weightData ?? []].flat().map((buffer) => new Uint8Array(buffer)),
  ];
  const bytes = new Uint8Array(parts.reduce((total, part) => total + part.length, 0));
  let at = 0;
  for (const part of parts) yield* copyInSteps(part, bytes.subarray(at, (at += part.length)));
  const specs = weights.map(({ name, shape, values }) => ({ name, shape, dtype: dtypeOf(values) }));
  const weightSpecs = [...specs, ...(artifacts.weightSpecs ?? [])];
  return { ...artifacts, weightSpecs, weightData: bytes.buffer };
}

/** As much of a named tensor as `tf.io.encodeWeights` reads. `save` would never dispose a real one. */
export function encodable({ name, shape, values }: SavedWeight): unknown {
  return { name, tensor: { dtype: dtypeOf(values), shape, data: async () => values } };
}

function dtypeOf(values: SavedWeight['values']): 'float32' | 'int32' | 'bool' {
  if (values instanceof Uint8Array) return 'bool';
  return values instanceof Int32Array ? 'int32' : 'float32';
}

/** Gives the layers their state, once `load` has set the weights that remain without it. */
export function loadWithState(
  model: tf.LayersModel,
  weights: tf.NamedTensorMap,
  load: (ordinary: tf.NamedTensorMap) => void,
): void {
  for (const layer of allLayers(model)) if (layer instanceof StoredLayer) layer.awaited = undefined;
  const ordinary = { ...weights };
  const layers = statefulLayers(model.weights);
  const states = layers.map(([prefix, layer]) => {
    const state: State = {};
    for (const [key, tensor] of Object.entries(under(prefix, weights))) {
      state[key] = tensor.dataSync<'float32' | 'int32'>();
      delete ordinary[prefix + key];
    }
    return { prefix, layer, state };
  });
  StoredLayer.putOff(allLayers(model), () => {
    load(ordinary);
    for (const { prefix, layer, state } of states) {
      try {
        if (Object.keys(state).length > 0) layer.importState(state);
      } catch (error) {
        const [name] = prefix.split('/');
        if (error instanceof Error) error.message = `Layer ${name}: ${error.message}`;
        throw error;
      }
    }
  });
}

/**
 * Stand-ins, with nothing but a name, for the state that a model just made from its topology is
 * waiting for. `modelFromJSON` is the one caller that reads `model.weights` so soon.
 */
export function awaitedWeights(weights: tf.LayerVariable[]): tf.LayerVariable[] {
  return statefulLayers(weights).flatMap(([prefix, { awaited }]) => {
    if (!awaited) return [];
    awaited.fetching = true;
    return awaited.keys.map((key) => ({ originalName: prefix + key }) as tf.LayerVariable);
  });
}

/** Each layer of ours among these weights, with the prefix of its state's names. */
function statefulLayers(weights: tf.LayerVariable[]): [string, Stateful][] {
  return weights.flatMap((weight): [string, Stateful][] =>
    weight instanceof StoredWeight && weight.stateful
      ? [[weight.originalName.replace(/[^/]*$/, 'state/'), weight.stateful]]
      : [],
  );
}
