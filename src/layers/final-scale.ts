/**
 * What `accelerate` does about the layers after an output layer. A constant scale before a softmax,
 * such as a temperature, changes the softmax's total, so the copy has it in its weights instead.
 */

import * as tf from '@tensorflow/tfjs';
import { inGrowingParts, type Steps } from '../base/steps.js';
import { isActivation } from './activation.js';
import type { Verdict } from './calibrate.js';
import { counterpart, denseConfig } from './convert.js';
import { allLayers, scorer, type Scorer } from './graph.js';
import { type Readout, readoutOf, scalesBeforeSoftmax, UNCHANGED } from './readout.js';
import type { SlideDense } from './slide-dense.js';

/** Rules out an output layer whose best outputs could not be had from its best neurons. */
export function outputVerdict(model: tf.LayersModel, layer: tf.layers.Layer): Verdict {
  const { activation } = denseConfig(layer) as { activation: string };
  if (!isActivation(activation) || activation === 'relu') {
    const kinds = 'linear, softmax, logSoftmax or sigmoid';
    return { reason: `A hashed output layer must be ${kinds}, not ${activation}.` };
  }
  const outputs = model.outputs.map((symbol) => scorer(symbol)).filter((s) => s.layer === layer);
  const readouts = outputs.map(readoutOfDense);
  if (readouts.every((readout) => !readout))
    return { reason: 'Two activations follow its logits.' };
  if (readouts.some((readout) => readout && scalesBeforeSoftmax(readout))) {
    const path = [layer, ...outputs[0].after.map((step) => step.layer)];
    const holders = allLayers(model).filter((outer) =>
      path.some((l) => allLayers(outer).includes(l)),
    );
    if (model.outputs.length > 1 || holders.some(isUsedTwice)) {
      return {
        reason: 'A scale before its softmax cannot join its weights, which others may use.',
      };
    }
  }
  return {};
}

/** Moves such scales of `copy` into the weights of its `hashed` layers. */
export function* foldScales(
  model: tf.LayersModel,
  copy: tf.LayersModel,
  hashed: tf.layers.Layer[],
): Steps {
  const output = scorer(model.outputs[0]);
  const readout = hashed.includes(output.layer) && readoutOfDense(output);
  if (!readout || !scalesBeforeSoftmax(readout)) return;

  const { core } = counterpart(model, copy, output.layer) as SlideDense;
  for (const values of [core.weights, core.bias]) {
    yield* inGrowingParts(values.length, (start, end) => {
      for (let i = start; i < end; i++) values[i] *= readout.inner.scale;
    });
  }
  core.weightsChanged();
  for (const { layer, step } of output.after) {
    if (step === readout.activation) break;
    // A softmax ignores the offset.
    if (typeof step !== 'string') Object.assign(counterpart(model, copy, layer)!, UNCHANGED);
  }
}

/** What becomes of the logits of a scorer that is a Dense layer or ours, if that keeps their order. */
export function readoutOfDense({ layer, after }: Scorer): Readout | undefined {
  const activation: unknown = denseConfig(layer)?.activation;
  if (!isActivation(activation)) return undefined;
  return readoutOf([activation, ...after.map(({ step }) => step)]);
}

/** A model has one node of its own, beside one for each use. */
function isUsedTwice(layer: tf.layers.Layer): boolean {
  return layer.inboundNodes.length > (layer instanceof tf.LayersModel ? 2 : 1);
}
