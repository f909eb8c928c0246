import * as tf from '@tensorflow/tfjs';
import { checkBias } from '../base/check.js';
import { concatenate } from '../base/arrays.js';
import { checkOptions } from '../base/options.js';
import { drawFromLogits } from '../serving/draw/draw.js';
import { SAMPLE_OPTIONS, type SampleOptions, sampleSettings } from '../serving/draw/options.js';
import type { RestrictOptions } from '../serving/restriction.js';
import { ask, askAsync, type ChoiceOptions, type Question } from './answers.js';
import type { ModelInputs } from './graph-model/run.js';
import type { Readout } from './readout.js';
import type { Scoring, Source } from './scores.js';

/** The options of {@link sampleIds}. */
export interface SampleIdsOptions
  extends Omit<SampleOptions, keyof RestrictOptions>, ChoiceOptions {
  /** Which output of a model that has several, by position or name. */
  output?: number | string;
}

const OPTIONS = [...SAMPLE_OPTIONS.filter((name) => name !== 'logitBias'), 'output'];

/** How far from 1 the sum of a softmax may be, in half floats too. */
const SUM_TOLERANCE = 0.01;

/**
 * Draws one id for each row of the output, from the model's whole distribution. The output must be
 * a softmax, a log-softmax or logits. The result is int32, and lacks the output's last axis. It
 * takes whatever `predictTopK` takes.
 */
export function sampleIds(
  model: Scoring,
  x: ModelInputs,
  options: SampleIdsOptions = {},
): tf.Tensor {
  checkOptions('sampleIds', options, OPTIONS);
  return ask(model, x, options, sampleQuestion(options));
}

/** {@link sampleIds} in slices, as `predictTopKAsync` is for `predictTopK`. */
export async function sampleIdsAsync(
  model: Scoring,
  x: ModelInputs,
  options: SampleIdsOptions = {},
): Promise<tf.Tensor> {
  checkOptions('sampleIdsAsync', options, OPTIONS);
  return askAsync(model, x, options, sampleQuestion(options));
}

function sampleQuestion(
  options: SampleIdsOptions,
): (source: Source) => Question<Int32Array, tf.Tensor> {
  const { temperature, topK, topP, minP, seed, random } = options;
  const settings = sampleSettings({ temperature, topK, topP, minP, seed, random }, 2 ** 31 - 1);
  return (source) => ({
    read(scores, choice, firstRow) {
      const own = { ...choice, temperature, topK, topP, minP, seed: settings.seed };
      if ('values' in scores) {
        const units = scores.shape.at(-1)!;
        const logits = toLogits(scores.values, units, source.knownReadout?.());
        return drawFromLogits(logits, units, own, firstRow);
      }
      const { owner, batch, readout, exact } = scores;
      own.temperature = settings.temperature / logitScale(readout);
      return owner.core.sample(batch, { ...own, exact }, firstRow);
    },
    join: (parts, leading) => tf.tensor(concatenate(parts, Int32Array), leading, 'int32'),
  });
}

function notADistribution(what: string): TypeError {
  return new TypeError(
    `sampleIds needs an output that is a softmax, a log-softmax or logits, but ${what}. ` +
      'End the model in one of those, or use predictTopK.',
  );
}

/** What the distribution's logits are, as a multiple of the layer's own. */
function logitScale({ inner, activation, outer }: Readout): number {
  if (activation === 'linear') return inner.scale * outer.scale;
  if (activation === 'softmax' || activation === 'logSoftmax') return inner.scale;
  throw notADistribution(`this one is a ${activation}`);
}

/** The logits behind a stock layer's output. Where its kind is unknown, its values must tell. */
function toLogits(values: Float32Array, units: number, readout?: Readout): Float32Array {
  checkBias("The model's output", values, units);
  if (readout) {
    logitScale(readout);
    const { activation, outer } = readout;
    if (activation === 'linear') return values;
    const plain = values.map((value) => (value - outer.offset) / outer.scale);
    return activation === 'softmax' ? plain.map((p) => Math.log(Math.max(0, p))) : plain;
  }
  if (values.some((value) => value < 0)) return values;
  for (let start = 0; start < values.length; start += units) {
    const sum = values.subarray(start, start + units).reduce((total, value) => total + value);
    if (Math.abs(sum - 1) > SUM_TOLERANCE) {
      throw notADistribution('this one has no negative value and does not add up to 1');
    }
  }
  return values.map(Math.log);
}
