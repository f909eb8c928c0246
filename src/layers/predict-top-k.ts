import * as tf from '@tensorflow/tfjs';
import { checkFinite, checkInteger } from '../base/check.js';
import { concatenate } from '../base/concatenate.js';
import { checkOptions } from '../base/options.js';
import type { IdRows } from '../base/rows.js';
import type { TopK } from '../retrieval/retrieval.js';
import { sliceIdRows } from '../vectors/batch.js';
import type { ModelInputs } from './graph-model/run.js';
import { bestOutputs } from './readout.js';
import { ask, askAsync, type Question, type Scoring, type Source } from './scores.js';
import { readLabels } from './targets.js';

/** The options of {@link predictTopK}. */
export interface PredictTopKOptions {
  /** Score every neuron of every layer, as Dense would. Default false. */
  exact?: boolean;
  /** Ids to leave out of each row's answer, shaped like labels: [n, m] padded with -1. */
  exclude?: tf.Tensor;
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
  return ask(model, x, options, (source) => topKQuestion(source, k, options.exclude));
}

/** {@link predictTopK} for a GraphModel that needs `predictAsync`, as one with a loop does. */
export async function predictTopKAsync(
  model: Scoring,
  x: ModelInputs,
  k = 1,
  options: PredictTopKOptions = {},
): Promise<TopKTensors> {
  checkOptions('predictTopKAsync', options, OPTIONS);
  return askAsync(model, x, options, (source) => topKQuestion(source, k, options.exclude));
}

const OPTIONS = ['exact', 'exclude', 'output'];

/** @internal */
export function topKQuestion(
  source: Source,
  k: number,
  exclude?: tf.Tensor,
): Question<TopK, TopKTensors> {
  const rows = source.inputs[0].shape[0];
  checkInteger('k', k, 1, source.units);
  if (exclude && exclude.shape?.[0] !== rows) {
    throw new RangeError(`exclude must be a tensor with a row for each of the ${rows} inputs.`);
  }
  let excluded: IdRows | undefined;
  let done = 0;
  const nextExcluded = (shape: number[]): IdRows | undefined => {
    if (!exclude) return undefined;
    excluded ??= readLabels(exclude, [rows, ...shape.slice(shape.length > 1 ? 1 : 0)], 'exclude');
    const start = done;
    done += tf.util.sizeFromShape(shape.slice(0, -1));
    return sliceIdRows(excluded, start, done);
  };
  return {
    read(scores) {
      const skipped = nextExcluded(scores.shape);
      if ('values' in scores) return rankValues(scores.values, scores.shape.at(-1)!, k, skipped);
      const { core, batch, readout, exact } = scores;
      return bestOutputs(core, batch, k, readout, { exact, exclude: skipped });
    },
    join(parts, leading) {
      const scores = concatenate(
        parts.map((part) => part.scores),
        Float32Array,
      );
      const ids = concatenate(
        parts.map((part) => part.ids),
        Int32Array,
      );
      const shape = [...leading, k];
      return { values: tf.tensor(scores, shape), indices: tf.tensor(ids, shape, 'int32') };
    },
  };
}

/** The top k of a stock layer's output, by insertion into each row's short list. */
function rankValues(values: Float32Array, width: number, k: number, exclude?: IdRows): TopK {
  checkInteger('k', k, 1, width);
  checkFinite("The model's output", values, width);
  const rows = values.length / width;
  const ids = new Int32Array(rows * k).fill(-1);
  const scores = new Float32Array(rows * k).fill(-Infinity);
  for (let row = 0; row < rows; row++) {
    const skipped = new Set(exclude?.ids.subarray(exclude.offsets[row], exclude.offsets[row + 1]));
    const last = row * k + k - 1;
    for (let id = 0; id < width; id++) {
      const score = values[row * width + id];
      if (score <= scores[last] || skipped.has(id)) continue;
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
