import * as tf from '@tensorflow/tfjs';
import type { Labels } from '../base/rows.js';
import { Ambient } from './ambient.js';
import { DenseOutput, type WideLayer } from './dense-output.js';
import { currentTape } from './engine.js';
import { checkUnrounded } from './half-floats.js';
import { hostTensor } from './lazy-tensor.js';
import { arrayForStep } from './reuse.js';
import { readLabels } from './targets.js';

/** A loss or metric, as `model.compile` takes it. It returns one value for each row. */
export type RowFunction = (labels: tf.Tensor, output: tf.Tensor) => tf.Tensor;

/** Is told of the labels that `layer.loss` reads, however deep inside a user's function it runs. */
export const labelWatcher = new Ambient<(labels: Labels) => void>();

/**
 * The cross-entropy of `layer`'s output, over the active set alone. `smoothing` replaces the
 * layer's `labelSmoothing`.
 */
export function crossEntropy(
  layer: WideLayer,
  labels: tf.Tensor,
  output: tf.Tensor,
  smoothing?: number,
): tf.Tensor {
  if (output instanceof DenseOutput) layer = output.layer;
  smoothing ??= layer.labelSmoothing;
  if (layer.activation === 'relu') {
    throw new Error(`Layer ${layer.name} is a hidden (relu) layer. Use the output layer's loss.`);
  }
  if (output.shape.at(-1) !== layer.units) {
    throw new RangeError(
      `The loss of layer ${layer.name} takes (labels, output), with an output of ` +
        `${layer.units} units, not one of shape [${output.shape}].`,
    );
  }
  const name = `Labels of layer ${layer.name}`;
  checkUnrounded(name, labels);
  const ids = readLabels(labels, output.shape, name);
  labelWatcher.value?.(ids);
  if (!(output instanceof DenseOutput)) return fullLoss(layer, ids, output, smoothing);

  const { losses, backward } = layer.core.loss(output.batch, ids, {
    kind: layer.activation === 'sigmoid' ? 'sigmoid' : 'softmax',
    training: currentTape() !== undefined,
    exact: output.mode.exact,
    smoothing,
  });
  const loss = hostTensor(output.shape.slice(0, -1), losses);
  layer.recordStep(output.input, loss, {
    inputGradient: (dy) =>
      backward(dy, { update: false, inputGradient: true }, arrayForStep(output.input.size)),
    update: (dy) => backward(dy, { update: true, inputGradient: false, inBackground: true }),
  });
  return loss;
}

/** Targets of the output's shape. Under a softmax, a row's plain labels share a total of 1. */
export function denseTargets(
  { activation, units }: WideLayer,
  { offsets, ids, targets: given }: Labels,
  shape: number[],
  smoothing = 0,
): tf.Tensor {
  const targets = new Float32Array(tf.util.sizeFromShape(shape));
  const sigmoid = activation === 'sigmoid';
  for (let row = 0; row + 1 < offsets.length; row++) {
    const labels = new Set(ids.subarray(offsets[row], offsets[row + 1]));
    if (!sigmoid && labels.size === 0) continue;
    if (smoothing > 0)
      targets.fill(smoothing / (sigmoid ? 2 : units), row * units, (row + 1) * units);
    [...labels].forEach((id, i) => {
      const target = given?.[offsets[row] + i] ?? (sigmoid ? 1 : 1 / labels.size);
      targets[row * units + id] += (1 - smoothing) * target;
    });
  }
  return tf.tensor(targets, shape);
}

const ZEROS_ADVICE =
  'was asked for the loss of a label whose output is zero, as `predict` gives for inactive neurons. ' +
  'Pass `model.apply(x)` to `layer.loss`, or `model.predict(x, { exact: true })`.';

function lacksLabels(layer: WideLayer, { offsets, ids }: Labels, output: tf.Tensor): boolean {
  const { activation, core, units } = layer;
  if (!core.hashed || (activation !== 'softmax' && activation !== 'sigmoid')) return false;
  const values = output.dataSync();
  for (let row = 0; row + 1 < offsets.length; row++) {
    const labels = ids.subarray(offsets[row], offsets[row + 1]);
    if (labels.some((id) => values[row * units + id] === 0)) return true;
  }
  return false;
}

/** The same loss in TF.js ops, for an output that has become an ordinary tensor, as in `predict`. */
function fullLoss(layer: WideLayer, ids: Labels, output: tf.Tensor, smoothing: number): tf.Tensor {
  const { activation } = layer;
  if (!currentTape() && lacksLabels(layer, ids, output)) layer.warnOnce(ZEROS_ADVICE);
  return tf.tidy(() => {
    const target = denseTargets(layer, ids, output.shape, smoothing);
    const log = (p: tf.Tensor): tf.Tensor => tf.log(tf.add(p, 1e-30));
    const isLogits = activation === 'linear' || activation === 'logSoftmax';
    // The logit of a banned neuron is −∞, which a target of 0 would turn into NaN.
    let terms = tf.mul(target, isLogits ? tf.maximum(tf.logSoftmax(output), -1e30) : log(output));
    if (activation === 'sigmoid') {
      terms = tf.add(terms, tf.mul(tf.sub(1, target), log(tf.sub(1, output))));
    }
    return tf.neg(tf.sum(terms, -1));
  });
}
