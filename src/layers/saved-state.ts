/**
 * A layer's hash table, calibration and optimiser slots are saved as extra weights, named
 * `<layer>/state/<key>`. They are added in `save` and taken out in `loadWeights`, so that they
 * travel through any IO handler while `getWeights` lists only what Dense would.
 */

import type * as tf from '@tensorflow/tfjs';
import type { State } from '../base/rows.js';
import { under } from '../base/state.js';
import { pause } from '../base/steps.js';
import { allLayers } from './graph.js';
import { StoredLayer } from './stored-layer.js';
import { StoredWeight, type Stateful } from './stored-weight.js';

export interface NamedWeight {
  name: string;
  tensor: tf.Tensor;
}

/** These weights as they are at the call, and after them the state of their layers. */
export async function snapshotOf(weights: tf.LayerVariable[]): Promise<NamedWeight[]> {
  const layers = statefulLayers(weights);
  const [stock, snapshots] = await Promise.all([
    Promise.all(
      weights.map((weight) => (weight instanceof StoredWeight ? undefined : weight.read().data())),
    ),
    Promise.all(layers.map(([, layer]) => layer.snapshot())),
  ]);
  const ours = new Map(snapshots.flatMap((snapshot) => [...snapshot.weights]));
  const ordinary = weights.map((weight, i) =>
    standIn(
      weight.originalName,
      weight.shape as number[],
      (stock[i] ?? ours.get(weight)) as State[string],
    ),
  );
  const states = layers.flatMap(([prefix, layer], i) => {
    const { state } = snapshots[i];
    layer.savedKeys = Object.keys(state).filter((key) => !key.startsWith('optimizer.'));
    return encodable(prefix, state);
  });
  // TF.js now joins them all in one piece of work.
  await pause();
  return [...ordinary, ...states];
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

export function encodable(prefix: string, state: State): NamedWeight[] {
  return Object.entries(state).map(([key, values]) =>
    standIn(prefix + key, [values.length], values),
  );
}

/** As much of a tensor as `tf.io.encodeWeights` reads. `save` would never dispose a real one. */
function standIn(name: string, shape: number[], values: State[string]): NamedWeight {
  const dtype = values instanceof Int32Array ? 'int32' : 'float32';
  return { name, tensor: { dtype, shape, data: async () => values } as tf.Tensor };
}
