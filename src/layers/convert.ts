/** Copies of a model with Dense and `slideDense` layers exchanged. */

import * as tf from '@tensorflow/tfjs';
import { allLayers, checkModel, checkOwnLayers, wrappedLayer } from './graph.js';
import { SlideDense } from './slide-dense.js';
import { SparseEmbeddingLayer } from './sparse-embedding.js';
import { FORMAT_VERSION, StoredLayer } from './stored-layer.js';

type Config = tf.serialization.ConfigDict;

/** A layer as it stands in a model's config. */
interface Entry {
  className: string;
  config: Config;
}

/** The config keys that Dense and `slideDense` share. */
const SHARED_KEYS = [
  'name',
  'trainable',
  'batchInputShape',
  'dtype',
  'units',
  'activation',
  'useBias',
  'kernelInitializer',
  'biasInitializer',
  'kernelRegularizer',
];

/**
 * A copy of the model with a stock Dense layer for each `slideDense`. It is not compiled.
 * `sparseEmbedding` layers stay, as TF.js has nothing that takes their input.
 */
export function toDense(model: tf.LayersModel): tf.LayersModel {
  checkModel(model);
  checkOwnLayers(model);
  return copyModel(model, (layer) => (layer instanceof SlideDense ? asDense(layer) : undefined));
}

/** @internal A copy of the model in which these layers are `slideDense`, and no others are hashed. */
export function toSlide(model: tf.LayersModel, layers: tf.layers.Layer[]): tf.LayersModel {
  return copyModel(model, (layer) => {
    if (layer instanceof SlideDense) {
      return layer.core.hashed && !layers.includes(layer) ? asDense(layer) : undefined;
    }
    if (!layers.includes(layer)) return undefined;
    const own = denseConfig(layer)!;
    const config = 'formatVersion' in own ? own : { ...shared(own), formatVersion: FORMAT_VERSION };
    return { className: SlideDense.className, config };
  });
}

/** @internal The config of a Dense or `slideDense` layer, alone or in TimeDistributed. */
export function denseConfig(layer: tf.layers.Layer): Config | undefined {
  const kind = layer.getClassName();
  if (kind === 'Dense' || layer instanceof SlideDense) return layer.getConfig();
  if (kind !== 'TimeDistributed') return undefined;
  const { layer: wrapped, ...outer } = layer.getConfig();
  const { className, config } = wrapped as unknown as Entry;
  const isDense = className === 'Dense' || className === SlideDense.className;
  return isDense ? { ...config, batchInputShape: null, ...outer } : undefined;
}

/** @internal The layer of `copy` that stands where `layer` does in `model`. */
export function counterpart(
  model: tf.LayersModel,
  copy: tf.LayersModel,
  layer: tf.layers.Layer,
): tf.layers.Layer | undefined {
  for (const candidate of model.layers) {
    if (candidate === layer) return copy.getLayer(layer.name);
    if (candidate instanceof tf.LayersModel) {
      const found = counterpart(candidate, copy.getLayer(candidate.name) as tf.LayersModel, layer);
      if (found) return found;
    }
  }
  return undefined;
}

function asDense(layer: SlideDense): Entry {
  return { className: 'Dense', config: shared(layer.getConfig()) };
}

function shared(config: Config): Config {
  return Object.fromEntries(
    Object.entries(config).filter(([key, value]) => SHARED_KEYS.includes(key) && value != null),
  );
}

type Replace = (layer: tf.layers.Layer) => Entry | undefined;

function copyModel(model: tf.LayersModel, replace: Replace): tf.LayersModel {
  const config = model.getConfig();
  replaceLayers(model, config, replace);
  // Another loaded copy of the package may have registered its own classes under these names.
  tf.serialization.registerClass(SlideDense);
  tf.serialization.registerClass(SparseEmbeddingLayer);
  const cls = model instanceof tf.Sequential ? tf.Sequential : tf.LayersModel;
  const copy = cls.fromConfig<tf.LayersModel>(cls, config, {}, true);
  StoredLayer.putOff(allLayers(copy), () => copyWeights(model, copy));
  const metadata = model.getUserDefinedMetadata();
  if (metadata) copy.setUserDefinedMetadata(metadata);
  return copy;
}

function replaceLayers(model: tf.LayersModel, config: Config, replace: Replace): void {
  const entries = config.layers as unknown as Entry[];
  model.layers.forEach((layer, i) => replaceLayer(layer, entries[i], replace));
}

function replaceLayer(layer: tf.layers.Layer, entry: Entry, replace: Replace): void {
  if (layer instanceof tf.LayersModel) return replaceLayers(layer, entry.config, replace);
  const replacement = replace(layer);
  const wrapped = wrappedLayer(layer);
  if (replacement) Object.assign(entry, replacement);
  else if (wrapped) replaceLayer(wrapped, entry.config.layer as unknown as Entry, replace);
}

function copyWeights(from: tf.layers.Layer, to: tf.layers.Layer): void {
  const wrapped = wrappedLayer(from);
  if (wrapped) return copyWeights(wrapped, wrappedLayer(to) ?? to);
  if (from instanceof tf.LayersModel && to instanceof tf.LayersModel) {
    for (const layer of from.layers) copyWeights(layer, to.getLayer(layer.name));
    // A model's config does not say whether it is frozen.
    if (!from.trainable) to.trainable = false;
    return;
  }
  to.setWeights(from.getWeights());
  if (from instanceof StoredLayer && to instanceof StoredLayer) to.importState(from.exportState());
}
