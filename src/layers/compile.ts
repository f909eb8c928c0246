/**
 * TF.js checks that targets have the output's shape, and picks what 'accuracy' means, from a fixed
 * list of its own losses. This adds ours. Any function may call `layer.loss` inside, so whether an
 * output's targets are label ids is known only once its loss has run on a batch.
 */

import * as tf from '@tensorflow/tfjs';
import type { Labels } from '../base/rows.js';
import {
  checkOwnLayers,
  holdsForeignLayers,
  holdsOurLayers,
  producer,
  wrappedLayer,
} from './graph.js';
import { crossEntropy, denseTargets, labelWatcher, type RowFunction } from './loss.js';
import { isPrecision, named, precisionAt } from './metrics.js';
import { withoutPadding } from './padded-mean.js';
import { requireMembers } from './private-members.js';
import { isLayerLoss, SlideDense } from './slide-dense.js';

/** Stands for `layer.loss` in a model saved with its optimiser, where a loss must be a name. */
const LOSS_NAME = 'slideLoss';

const ACCURACIES: unknown[] = [
  ...['accuracy', 'acc', 'categoricalAccuracy', 'sparseCategoricalAccuracy'],
  ...[tf.metrics.categoricalAccuracy, tf.metrics.sparseCategoricalAccuracy],
];
const STOCK_METRICS: unknown[] = Object.values(tf.metrics);

type Choice = string | RowFunction;

/** It takes the inputs, then the targets, then the rows' weights. */
export type TrainFunction = (data: tf.Tensor[]) => tf.Scalar[];

interface Compiled {
  loss: unknown;
  metrics: unknown;
  lossFunctions: RowFunction[];
  /** Each function with its output's position: the losses if there are several, then the metrics. */
  metricsTensors: [RowFunction, number][];
  /** The shape that each output's targets must have, or null for any. */
  feedOutputShapes: (tf.Shape | null)[];
}

const isOurs = (loss: unknown): boolean => loss === LOSS_NAME || isLayerLoss(loss);

export function compileWithLabelIds(
  model: tf.LayersModel,
  stockCompile: (args: tf.ModelCompileArgs) => void,
  args: tf.ModelCompileArgs,
): void {
  const losses = model.outputNames.map((name, i) => lossOf(args.loss, name, i));
  if (!holdsOurLayers(model) && !losses.some(isLayerLoss)) {
    // Another copy of the package knows the loss by the same name.
    if (!losses.includes(LOSS_NAME) || holdsForeignLayers(model)) return stockCompile(args);
  }
  checkOwnLayers(model);
  const wide = model.outputs.map(wideLayerOf);
  losses.forEach((loss, i) => {
    if (!isOurs(loss) || wide[i]) return;
    throw new Error(
      "The loss of a slideDense layer needs that layer's own output, but " +
        `${producer(model.outputs[i]).name} comes last. Remove it and give slideDense the ` +
        'activation, or use a stock loss.',
    );
  });
  if (!wide.some(Boolean)) return stockCompile(args);

  const metrics = model.outputNames.map((name) => metricsOf(args.metrics, name));
  stockCompile({
    ...args,
    loss: mapLosses(args.loss, (loss) => (loss === LOSS_NAME ? wide.find(Boolean)!.loss : loss)),
    metrics: Object.fromEntries(model.outputNames.map((name, i) => [name, metrics[i].map(known)])),
  } as unknown as tf.ModelCompileArgs);

  requireMembers('LayersModel', model, ['lossFunctions', 'metricsTensors', 'feedOutputShapes']);
  const compiled = model as unknown as Compiled;
  compiled.loss = mapLosses(args.loss, (loss) => (isOurs(loss) ? LOSS_NAME : loss));
  compiled.metrics = args.metrics;
  wide.forEach((layer, i) => {
    if (!layer || (typeof losses[i] !== 'function' && losses[i] !== LOSS_NAME)) return;
    const output = new LabelledOutput(layer);
    const loss = losses[i] === LOSS_NAME ? layer.loss : (losses[i] as RowFunction);
    compiled.feedOutputShapes[i] = null;
    compiled.lossFunctions[i] = output.loss(loss);
    const entries = compiled.metricsTensors.filter(([, position]) => position === i);
    if (wide.length > 1) entries.shift()![0] = output.loss(loss);
    entries.forEach((entry, m) => (entry[0] = output.metric(metrics[i][m], entry[0])));
  });
}

/** TF.js takes rows of several labels for one-hot rows when it looks up their class weights. */
export function checkClassWeights(model: tf.LayersModel, train: TrainFunction): TrainFunction {
  const { inputs, outputs } = model;
  const { feedOutputShapes } = model as unknown as Compiled;
  if (!feedOutputShapes?.includes(null)) return train;
  return (data) => {
    outputs.forEach((output, i) => {
      const labels = data[inputs.length + i];
      const weights = data[inputs.length + outputs.length + i];
      const width = labels.shape[1];
      if (weights && feedOutputShapes[i] === null && width !== 1 && width !== output.shape.at(-1)) {
        throw new RangeError(`classWeight needs one label a row, not ${width}.`);
      }
    });
    return train(data);
  };
}

/** The loss and the metrics of an output whose loss may read label ids. The loss runs first. */
class LabelledOutput {
  /** By a batch's output tensor, the labels that `layer.loss` read for it. */
  readonly #labels = new WeakMap<tf.Tensor, Labels>();

  constructor(private readonly layer: SlideDense) {}

  loss(loss: RowFunction): RowFunction {
    const figure: RowFunction = (targets, output) => {
      let labels: Labels | undefined;
      const values = labelWatcher.during(
        (read) => (labels = read),
        () => loss(targets, output),
      );
      if (labels) {
        this.#labels.set(output, labels);
        return withoutPadding(figure, values, this.#counts(labels));
      }
      if (!tf.util.arraysEqual(targets.shape, output.shape)) {
        throw new RangeError(
          `The targets of layer ${this.layer.name} must have the shape of its output, ` +
            `[${output.shape}], not [${targets.shape}]. Only \`layer.loss\` takes label ids.`,
        );
      }
      return values;
    };
    return figure;
  }

  /** `stock` is what TF.js made of `choice`. It serves where the targets are not ids. */
  metric(choice: Choice, stock: RowFunction): RowFunction {
    const { layer } = this;
    // One unit has no ranking, and TF.js gives it the binary accuracy.
    const isAccuracy = ACCURACIES.includes(choice) && layer.units > 1;
    const ranking = isAccuracy ? precisionAt(1) : isPrecision(stock) && stock;
    const onIds = (targets: tf.Tensor, output: tf.Tensor, labels: Labels): tf.Tensor => {
      if (ranking) return ranking(targets, output);
      if (choice === 'crossentropy' || choice === 'ce') {
        return crossEntropy(layer, targets, output, 0);
      }
      if (typeof choice !== 'string' && !STOCK_METRICS.includes(choice)) {
        return stock(targets, output);
      }
      // TF.js's metrics would compare each output with the id itself.
      const sparse = choice === 'sparseCategoricalCrossentropy';
      const metric = sparse ? tf.metrics.categoricalCrossentropy : stock;
      return metric(denseTargets(layer, labels, output.shape), output);
    };
    const figure: RowFunction = (targets, output) => {
      const labels = this.#labels.get(output);
      if (!labels) return stock(targets, output);
      const counts = this.#counts(labels, Boolean(ranking) && output.rank > 2);
      return withoutPadding(figure, onIds(targets, output, labels), counts);
    };
    return figure;
  }

  /** A row with no labels is padding to a softmax. To a sigmoid it says that every label is off. */
  #counts({ offsets }: Labels, needsLabel = false): Uint8Array {
    const counts = new Uint8Array(offsets.length - 1);
    if (this.layer.activation === 'sigmoid' && !needsLabel) return counts.fill(1);
    return counts.map((_, row) => Number(offsets[row + 1] > offsets[row]));
  }
}

/** The `slideDense` layer whose output a tensor is, through nested models and TimeDistributed. */
function wideLayerOf(symbol: tf.SymbolicTensor): SlideDense | undefined {
  let layer = producer(symbol);
  while (wrappedLayer(layer)) layer = wrappedLayer(layer)!;
  if (layer instanceof tf.LayersModel) return wideLayerOf(layer.outputs[0]);
  return layer instanceof SlideDense ? layer : undefined;
}

/** The function for a metric's name that TF.js does not know. */
function known(metric: Choice): Choice {
  if (typeof metric !== 'string') return metric;
  const k = /^precisionAt(\d+)$/.exec(metric)?.[1];
  if (k) return precisionAt(Number(k));
  const isSparseAccuracy = metric === 'sparseCategoricalAccuracy';
  return isSparseAccuracy ? named(metric, tf.metrics.sparseCategoricalAccuracy) : metric;
}

type Losses = tf.ModelCompileArgs['loss'];

function lossOf(losses: Losses, name: string, index: number): unknown {
  if (Array.isArray(losses)) return losses[index];
  return typeof losses === 'object' ? losses?.[name] : losses;
}

function mapLosses(losses: Losses, map: (loss: Choice) => Choice): Losses {
  if (Array.isArray(losses)) return losses.map(map) as Losses;
  if (typeof losses !== 'object' || losses === null) return map(losses);
  const entries = Object.entries(losses).map(([name, loss]) => [name, map(loss)]);
  return Object.fromEntries(entries) as Losses;
}

function metricsOf(metrics: tf.ModelCompileArgs['metrics'], name: string): Choice[] {
  const own = typeof metrics === 'object' && !Array.isArray(metrics) ? metrics?.[name] : metrics;
  return [own ?? []].flat();
}
