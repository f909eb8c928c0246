/**
 * Every change that importing tfjs-slide makes to TF.js, and the check for the private members that
 * the layers rely on. Each patch leaves a model without our layers as it was. The work itself is in
 * the files that this one imports.
 */

import * as tf from '@tensorflow/tfjs';
import { finishInSlices } from '../base/steps.js';
import { Ambient } from './ambient.js';
import { withSlices } from './between-batches.js';
import { checkClassWeights, compileWithLabelIds, type TrainFunction } from './compile.js';
import { engine } from './engine.js';
import { applying, OPTIMIZER_CLASSES } from './fine-tuning.js';
import { allLayers, holdsOurLayers, wrappedLayer } from './graph.js';
import { asOneEvaluation } from './padded-mean.js';
import { predictInBatches, predictsExactly } from './predict.js';
import { requireMembers } from './private-members.js';
import { reusingArrays } from './reuse.js';
import {
  awaitedWeights,
  encodable,
  loadWithState,
  snapshotOf,
  withWeights,
} from './saved-state.js';
import { forgetModel } from './scores.js';
import { SlideDense } from './slide-dense.js';
import { StoredLayer, writingTopology } from './stored-layer.js';
import { refuseWeightGradients } from './stored-weight.js';

declare module '@tensorflow/tfjs' {
  interface ModelPredictConfig {
    /** Compute every neuron of each `slideDense` layer, as Dense would. Default false. */
    exact?: boolean;
  }
  interface Sequential {
    predict(x: tf.Tensor | tf.Tensor[], args?: tf.ModelPredictConfig): tf.Tensor | tf.Tensor[];
  }
}

/** The members of a LayersModel that TF.js's types hide. */
interface Hidden {
  makeTrainFunction(): TrainFunction;
  makeTestFunction(): void;
  testFunction: TrainFunction;
  testLoop(f: TrainFunction, ...rest: unknown[]): tf.Scalar[];
  predictLoop(x: tf.Tensor | tf.Tensor[], batchSize?: number): tf.Tensor | tf.Tensor[];
  getNamedWeights(config?: tf.io.SaveConfig): unknown[];
}

const hidden = (model: tf.LayersModel): Hidden => model as unknown as Hidden;
const shown = (model: Hidden): tf.LayersModel => model as unknown as tf.LayersModel;

/** Replaces a method. The replacement gets the object, the former method bound to it, and the arguments. */
function patch<Owner extends object, Key extends keyof Owner & string>(
  ownerName: string,
  owner: Owner,
  key: Key,
  replacement: Owner[Key] extends (...args: infer Args) => infer Result
    ? (self: Owner, stock: (...args: Args) => Result, ...args: Args) => Result
    : never,
): void {
  requireMembers(ownerName, owner, [key]);
  type Method = (...args: unknown[]) => unknown;
  const stock = owner[key] as Method;
  owner[key] = function (this: Owner, ...args: unknown[]) {
    return (replacement as Method)(this, stock.bind(this), ...args);
  } as Owner[Key];
}

// Private members that are read or called, and not replaced. Those of a compiled model, a weight and
// the tape exist only later, so compile.ts, stored-weight.ts and engine.ts check them.
requireMembers('Engine', engine(), ['state', 'nextTensorId', 'track', 'isTapeOn']);
requireMembers('Dense', tf.layers.dense({ units: 1, name: 'probe' }), [
  '_trainableWeights',
  'initialWeights',
  'kernelInitializer',
  'kernelRegularizer',
  'invokeCallHook',
  'setCallHook',
  'setFastWeightInitDuringBuild',
]);

// Lazy inputs reach the backend before a kernel starts. Half-way through one, that could grow the
// wasm backend's heap and detach the views that the kernel holds of its other inputs.
patch('Engine', engine(), 'runKernel', (_, stock, name, inputs, attributes) => {
  for (const key in inputs) void inputs[key]?.dataId;
  return stock(name, inputs, attributes);
});

// A gradient through `getWeights()` has nowhere to go, and is refused.
patch('Engine', engine(), 'addTapeNode', (_, stock, name, inputs, outputs, ...rest) => {
  stock(name, inputs, outputs, ...rest);
  refuseWeightGradients(inputs, outputs);
});

// A layer's rate follows the optimiser that is taking the step.
for (const kind of OPTIMIZER_CLASSES) {
  patch(kind, tf[kind].prototype as tf.Optimizer, 'applyGradients', (optimizer, stock, gradients) =>
    applying.during({ kind, optimizer }, () => stock(gradients)),
  );
}

// TimeDistributed calls its layer once for each step, and stacks the whole outputs. `slideDense`
// takes a sequence as it is, and its output must stay lazy for the loss.
const timeDistributed = tf.layers.timeDistributed({
  name: 'probe',
  layer: tf.layers.dense({ units: 1, name: 'probe' }),
});
requireMembers('TimeDistributed', timeDistributed, ['layer']);
const timeDistributedPrototype: tf.layers.Layer = Object.getPrototypeOf(timeDistributed);
patch('TimeDistributed', timeDistributedPrototype, 'call', (wrapper, stock, inputs, kwargs) => {
  const layer = wrappedLayer(wrapper);
  return layer instanceof SlideDense ? layer.call(inputs, kwargs) : stock(inputs, kwargs);
});

const model = tf.LayersModel.prototype;

// Training. Targets may be label ids, and padded steps count in no mean.
patch('LayersModel', model, 'compile', (self, stock, args) => {
  compileWithLabelIds(self, stock, args);
  for (const layer of allLayers(self)) {
    if (layer instanceof StoredLayer) layer.noteOptimizer(self.optimizer);
  }
});
patch('LayersModel', model, 'fit', (self, stock, x, y, args = {}) =>
  stock(x, y, withSlices(self, args)),
);
patch('LayersModel', model, 'fitDataset', (self, stock, data, args) =>
  stock(data, withSlices(self, args)),
);
patch('LayersModel', hidden(model), 'makeTrainFunction', (self, stock) => {
  const train = checkClassWeights(shown(self), stock());
  return holdsOurLayers(shown(self)) ? reusingArrays(train) : train;
});
patch('LayersModel', hidden(model), 'makeTestFunction', (self, stock) => {
  stock();
  requireMembers('LayersModel', self, ['testFunction']);
  if (holdsOurLayers(shown(self))) self.testFunction = asOneEvaluation(self.testFunction);
});
patch('LayersModel', hidden(model), 'testLoop', (self, stock, testFunction, ...rest) => {
  if (!holdsOurLayers(shown(self))) return stock(testFunction, ...rest);
  // `fit` keeps one test function for all its epochs, but each is an evaluation of its own.
  self.makeTestFunction();
  return stock(self.testFunction, ...rest);
});

// Prediction. It takes `exact`, and only the model's own outputs have zeros for inactive neurons.
patch('LayersModel', model, 'predict', (_, stock, x, args) =>
  predictsExactly.during(args?.exact === true, () => stock(x, args)),
);
patch('LayersModel', hidden(model), 'predictLoop', (self, stock, x, ...rest) =>
  holdsOurLayers(shown(self))
    ? predictInBatches(shown(self), [x].flat(), ...rest)
    : stock(x, ...rest),
);

// Saving and loading. A layer's state travels as extra weights.
const leftToStock = new Ambient<unknown[]>();
patch('LayersModel', model, 'save', async (self, stock, target, config) => {
  const handlers = typeof target === 'string' ? tf.io.getSaveHandlers(target) : [target];
  // Without just one handler, TF.js refuses.
  if (!holdsOurLayers(self) || handlers.length !== 1 || !handlers[0]?.save)
    return stock(target, config);
  const weights = await snapshotOf(config?.trainableOnly ? self.trainableWeights : self.weights);
  // TF.js encodes only the last one. Given none, it would save an optimiser's weights as zeros.
  const last = weights.splice(-1).map(encodable);
  const save: tf.io.IOHandler['save'] = async (artifacts) =>
    handlers[0].save!(await finishInSlices(withWeights(weights, artifacts)));
  return leftToStock.during(last, () => stock({ save }, config));
});
patch(
  'LayersModel',
  hidden(model),
  'getNamedWeights',
  (_, stock, config) => leftToStock.value ?? stock(config),
);
patch('LayersModel', model, 'loadWeights', (self, stock, weights, strict) =>
  loadWithState(self, weights, (ordinary) => stock(ordinary, strict)),
);
patch('LayersModel', model, 'toJSON', (_, stock, ...args) =>
  writingTopology.during(true, () => stock(...args)),
);

// `modelFromJSON` fetches only what `model.weights` names, so for that call it names the state too.
requireMembers('LayersModel', model, ['weights']);
const stockModel = Object.create(
  Object.getPrototypeOf(model),
  Object.getOwnPropertyDescriptors(model),
);
Object.defineProperty(model, 'weights', {
  configurable: true,
  get(this: tf.LayersModel): tf.LayerVariable[] {
    const weights: tf.LayerVariable[] = Reflect.get(stockModel, 'weights', this);
    return [...weights, ...awaitedWeights(weights)];
  },
});

// Disposal. What `predictTopK` keeps for a model goes with the model.
patch('LayersModel', model, 'dispose', (self, stock) => {
  forgetModel(self);
  return stock();
});
patch('GraphModel', tf.GraphModel.prototype, 'dispose', (self, stock) => {
  forgetModel(self);
  stock();
});
