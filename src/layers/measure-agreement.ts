import * as tf from '@tensorflow/tfjs';
import { checkOptions } from '../base/options.js';
import { type AgreementMeasurement, AgreementTally } from '../retrieval/calibration/agreement.js';
import { ask } from './answers.js';
import type { ModelInputs } from './graph-model/run.js';
import {
  predictTopK,
  type PredictTopKOptions,
  topKQuestion,
  type TopKTensors,
} from './predict-top-k.js';
import type { Scoring } from './scores.js';

export type { AgreementMeasurement };

/** How far past k the exact list is read, for outputs that tie with the k-th. */
const MOST_TIES = 64;

/**
 * Checks a hashed model, or a `slideDense` layer, on inputs of your own. It runs them both as
 * `predictTopK` does and exactly, so it takes as long as the dense model would.
 */
export function measureAgreement(
  model: Scoring,
  x: ModelInputs,
  k = 1,
  options: Pick<PredictTopKOptions, 'output'> = {},
): AgreementMeasurement {
  checkOptions('measureAgreement', options, ['output']);
  const read = (run: () => TopKTensors) =>
    tf.tidy(() => {
      const { values, indices } = run();
      // Both runs of a stateful model must start alike.
      if (model instanceof tf.LayersModel) model.resetStates();
      return { ids: indices.dataSync<'int32'>(), values: values.dataSync<'float32'>() };
    });
  const found = read(() => predictTopK(model, x, k, options)).ids;
  const truth = read(() =>
    ask(model, x, { ...options, exact: true }, (source) =>
      topKQuestion(source, Math.min(source.units ?? k, k + MOST_TIES)),
    ),
  );
  const rows = found.length / k;
  const depth = truth.ids.length / rows;
  const tally = new AgreementTally();
  for (let row = 0; row < rows; row++) {
    const [ids, values] = [truth.ids, truth.values].map((all) => all.subarray(row * depth));
    const valueOf = new Map(Array.from({ length: depth }, (_, i) => [ids[i], values[i]]));
    const own = found.subarray(row * k, (row + 1) * k);
    tally.add(
      Array.from(own, (id) => valueOf.get(id) ?? -Infinity),
      values[k - 1],
      k,
    );
  }
  return tally.result();
}
