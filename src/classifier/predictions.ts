/** From a model's rankings to the answers that a user gets. */
import { checkNumber, show } from '../base/check.js';
import type { Inputs, Model, RankOptions } from './model.js';
import { SHORTLIST } from './options.js';
import type { Ranked } from './ranked.js';

/** The most labels that a threshold gives one input, unless `k` asks for more. */
export const LARGEST_SET = 1000;

export interface Prediction {
  label: string;
  /** The label's probability, which the labels of one input share. */
  score: number;
  /** The chance that this label is right, whatever the others are. Only with a `threshold`. */
  confidence?: number;
  /** Present if the input has no feature that the model knows, so that the answer is a guess. */
  unknown?: true;
}

/** From 0 to 1, or 'auto' for the cut that gave the best micro F1 in validation. */
export type Threshold = number | 'auto';

export function thresholdOf(model: Model, threshold: Threshold, options: RankOptions): number {
  if (threshold === 'auto') return model.confidence(options).threshold;
  if (typeof threshold === 'number') return checkNumber('threshold', threshold, 0, 1);
  throw new TypeError(`threshold must be a number from 0 to 1, or 'auto', not ${show(threshold)}.`);
}

export function isUnknown({ features: { offsets } }: Inputs, row: number): boolean {
  return offsets[row] === offsets[row + 1];
}

/** Each input's labels from a ranking: all of them, or those whose confidence reaches the threshold. */
export function listPredictions(
  model: Model,
  inputs: Inputs,
  ranked: Ranked & { confidences?: Float64Array },
  threshold = 0,
): Prediction[][] {
  const { ids, scores, confidences, depth } = ranked;
  const all: Prediction[][] = [];
  for (let row = 0; row * depth < ids.length; row++) {
    const list: Prediction[] = [];
    for (let i = row * depth; i < (row + 1) * depth && ids[i] >= 0; i++) {
      if (confidences && confidences[i] < threshold) break;
      const prediction: Prediction = { label: model.schema.labels.keys[ids[i]], score: scores[i] };
      if (confidences) prediction.confidence = confidences[i];
      if (isUnknown(inputs, row)) prediction.unknown = true;
      list.push(prediction);
    }
    all.push(list);
  }
  return all;
}

/** The best `k` labels of each input, or with a threshold those of them that reach it. */
export function predictBatch(
  model: Model,
  inputs: Inputs,
  k: number,
  options: RankOptions,
  threshold?: number,
): Prediction[][] {
  if (threshold === undefined)
    return listPredictions(model, inputs, model.rank(inputs, k, options));
  const first = model.rank(inputs, Math.min(k, SHORTLIST), options);
  return listPredictions(
    model,
    inputs,
    model.rankDownTo(inputs, first, threshold, k, options),
    threshold,
  );
}
