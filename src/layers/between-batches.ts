/** In `fit`, tables are rebuilt between the batches and in slices, so the event loop keeps running. */

import * as tf from '@tensorflow/tfjs';
import { finishInSlices, pause, pauseIsDue } from '../base/steps.js';
import { allLayers, holdsOurLayers } from './graph.js';
import { SlideDense } from './slide-dense.js';

class BetweenBatches extends tf.Callback {
  readonly #layers: SlideDense[];

  constructor(model: tf.LayersModel) {
    super();
    this.#layers = allLayers(model).filter((layer) => layer instanceof SlideDense);
  }

  override async onTrainBegin(): Promise<void> {
    for (const layer of this.#layers) await finishInSlices(layer.settle());
  }

  override async onBatchBegin(): Promise<void> {
    for (const { core } of this.#layers) core.ownerKeepsUp = true;
  }

  override async onBatchEnd(): Promise<void> {
    for (const { core } of this.#layers) {
      core.ownerKeepsUp = false;
      await finishInSlices(core.keepUp());
    }
    if (pauseIsDue()) await pause();
  }
}

/** The arguments of `fit` or `fitDataset`, with that work added unless the user has set `yieldEvery`. */
export function withSlices<Args extends Pick<tf.ModelFitArgs, 'callbacks' | 'yieldEvery'>>(
  model: tf.LayersModel,
  args: Args,
): Args {
  if (!args || !holdsOurLayers(model) || (args.yieldEvery ?? 'auto') !== 'auto') return args;
  // TF.js takes a list of callbacks or a list of their arguments, but no mixture.
  const given = [args.callbacks ?? {}]
    .flat()
    .map((each) => ('setParams' in each ? each : new tf.CustomCallback(each)));
  return { ...args, callbacks: [new BetweenBatches(model), ...given] };
}
