import { checkInteger, checkNumber, show } from '../../base/check.js';
import { checkOptions } from '../../base/options.js';

/** What to draw from. The temperature applies first, then `topK`, then `topP`. */
export interface SampleOptions {
  /** Divides the logits. At 0 the best neuron is taken. Default 1. */
  temperature?: number;
  /** Keeps only this many of the best neurons. Default: all. */
  topK?: number;
  /** Keeps the fewest best neurons that hold this share of the probability. Default 1. */
  topP?: number;
  /**
   * Makes a call repeatable. The inputs are mixed into it, so one seed can serve every step of a
   * generation. Default: a new one for each call.
   */
  seed?: number;
  /** Scores every neuron. */
  exact?: boolean;
}

export const SAMPLE_OPTIONS = ['temperature', 'topK', 'topP', 'seed', 'exact'] as const;

/** Checks the options, and fills in those that were left out. */
export function sampleSettings(options: SampleOptions, units: number): Required<SampleOptions> {
  checkOptions('sample', options, SAMPLE_OPTIONS);
  const { temperature = 1, topK = units, topP = 1, exact = false } = options;
  const { seed = Math.floor(Math.random() * Number.MAX_SAFE_INTEGER) } = options;
  if (typeof topP !== 'number' || !(topP > 0 && topP <= 1)) {
    throw new RangeError(`topP must be a number above 0 and at most 1, not ${show(topP)}.`);
  }
  if (typeof exact !== 'boolean') {
    throw new TypeError(`exact must be true or false, not ${show(exact)}.`);
  }
  return {
    temperature: checkNumber('temperature', temperature, 0),
    topK: Math.min(units, checkInteger('topK', topK, 1)),
    topP,
    seed: checkInteger('seed', seed, Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER),
    exact,
  };
}
