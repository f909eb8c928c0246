import * as tf from '@tensorflow/tfjs';
import { checkBias, checkInteger } from '../base/check.js';
import { checkOptions } from '../base/options.js';
import { emptyTopK, type TopK } from '../retrieval/retrieval.js';
import { joinTopK } from '../serving/ranking.js';
import { isAllowed, type Restriction, restrictionOf } from '../serving/restriction.js';
import { ask, askAsync, type ChoiceOptions, type Question } from './answers.js';
import type { ModelInputs } from './graph-model/run.js';
import { bestOutputs } from './readout.js';
import type { Scoring, Source } from './scores.js';

/** The options of {@link predictTopK}. */
export interface PredictTopKOptions extends ChoiceOptions {
  /** Score every neuron of every layer, as Dense would. Default false. */
  exact?: boolean;
  /** Which output of a model that has several, by position or name. */
  output?: number | string;
}

/**
 * The best outputs of each row, best first. The caller disposes both tensors. It is not an
 * interface, because `tf.tidy` and `tf.dispose` would not take one.
 */
export type TopKTensors = {
  /** What the model outputs: probabilities for a softmax or sigmoid, logits for a linear layer. */
  values: tf.Tensor;
  indices: tf.Tensor;
};

/**
 * The `k` best outputs for each input, as `tf.topk(model.predict(x), k)` gives, but without
 * computing the others. It takes any LayersModel or GraphModel, or a `slideDense` layer with that
 * layer's input.
 */
export function predictTopK(
  model: Scoring,
  x: ModelInputs,
  k = 1,
  options: PredictTopKOptions = {},
): TopKTensors {
  checkOptions('predictTopK', options, OPTIONS);
  return ask(model, x, options, (source) => topKQuestion(source, k));
}

/**
 * {@link predictTopK} in slices, between which the event loop runs. A GraphModel that needs
 * `predictAsync`, as one with a loop does, needs this too.
 */
export async function predictTopKAsync(
  model: Scoring,
  x: ModelInputs,
  k = 1,
  options: PredictTopKOptions = {},
): Promise<TopKTensors> {
  checkOptions('predictTopKAsync', options, OPTIONS);
  return askAsync(model, x, options, (source) => topKQuestion(source, k));
}

const OPTIONS = ['exact', 'only', 'exclude', 'output'];

/** @internal */
export function topKQuestion(source: Source, k: number): Question<TopK, TopKTensors> {
  checkInteger('k', k, 1, source.units);
  return {
    read(scores, choice) {
      const [rows, units] = scores.shape;
      const restriction = restrictionOf(choice, units, rows);
      if ('values' in scores) return rankValues(scores.values, units, k, restriction);
      const { owner, batch, readout, exact } = scores;
      return bestOutputs(owner.core, batch, k, readout, { exact, ...restriction });
    },
    join(parts, leading) {
      const { ids, scores } = joinTopK(parts);
      const shape = [...leading, k];
      return { values: tf.tensor(scores, shape), indices: tf.tensor(ids, shape, 'int32') };
    },
  };
}

/** The top k of a stock layer's output, by insertion into each row's short list. */
function rankValues(
  values: Float32Array,
  width: number,
  k: number,
  { allowed, exclude }: Restriction,
): TopK {
  checkInteger('k', k, 1, width);
  checkBias("The model's output", values, width);
  const rows = values.length / width;
  const { ids, scores } = emptyTopK(rows, k);
  for (let row = 0; row < rows; row++) {
    const skipped = new Set(exclude?.ids.subarray(exclude.offsets[row], exclude.offsets[row + 1]));
    const last = row * k + k - 1;
    for (let id = 0; id < width; id++) {
      const score = values[row * width + id];
      if (score <= scores[last] || skipped.has(id) || !isAllowed(allowed, id)) continue;
      let at = last;
      for (; at > row * k && scores[at - 1] < score; at--) {
        scores[at] = scores[at - 1];
        ids[at] = ids[at - 1];
      }
      scores[at] = score;
      ids[at] = id;
    }
  }
  return { ids, scores };
}
