import * as tf from '@tensorflow/tfjs';
import { copyInSteps, type Steps } from '../base/steps.js';
import '../layers/patches.js';
import { slideDense } from '../layers/slide-dense.js';
import { sparseEmbedding } from '../layers/sparse-embedding.js';
import { StoredLayer } from '../layers/stored-layer.js';
import { registerConverter } from './layers-bridge.js';
import type { Model } from './model.js';
import type { RuntimeOptions } from './options.js';
import { NONE } from './unlabelled.js';

function moveRowLast(matrix: Float32Array, row: number, width: number): void {
  const moved = matrix.slice(row * width, (row + 1) * width);
  matrix.copyWithin(row * width, (row + 1) * width).set(moved, matrix.length - width);
}

/** A TF.js model with a copy of the weights, the hash table and the optimiser's state. */
function* toLayersModel(
  { schema, network }: Model,
  runtime: RuntimeOptions,
): Steps<tf.LayersModel> {
  const { dimension, seed } = schema.settings;
  // A quantized model has no optimiser's state. Naming Adagrad spares its fine-tuning Adam's memory.
  const optimizer = network.layer.optimizer.steps > 0 ? undefined : 'adagrad';
  const shared = { seed, optimizer, ...runtime } as const;
  const embedding = sparseEmbedding({
    inputDim: schema.features.size,
    outputDim: dimension,
    inputShape: [null, 2],
    ...shared,
  });
  const output = slideDense({ units: schema.labels.size, activation: 'softmax', ...shared });
  for (const layer of [embedding, output]) layer.setFastWeightInitDuringBuild(true);
  const model = tf.sequential({ layers: [embedding, output] });
  yield* copyInSteps(network.embedding.weights, embedding.core.weights);
  embedding.importState(network.embedding.exportState());
  yield* copyInSteps(network.layer.weights, output.core.weights);
  output.core.bias.set(network.layer.bias);
  const none = schema.labels.find(NONE);
  if (none < 0) {
    yield* network.layer.refreshInSteps();
    StoredLayer.putOff([output], () => output.importState(network.layer.exportState()));
  } else {
    // The other units then stand in the order of `labels`, and the table is made anew.
    moveRowLast(output.core.weights, none, dimension);
    moveRowLast(output.core.bias, none, 1);
    output.core.weightsChanged();
  }
  yield* output.prepare();
  return model;
}

registerConverter(toLayersModel);
