import { checkBoolean, checkCallback, checkImmediate, checkInteger } from '../../base/check.js';
import { checkNumber, show } from '../../base/check.js';
import { checkOptions } from '../../base/options.js';
import { RESTRICT_OPTIONS, type Restriction, restrictionOf } from '../restriction.js';
import type { RestrictOptions } from '../restriction.js';

/**
 * What to draw from. `only`, `exclude` and `logitBias` apply first, and then the temperature, `topK`,
 * `topP` and `minP`, in that order.
 */
export interface SampleOptions extends RestrictOptions {
  /** Divides the logits. At 0 the best neuron is taken. Default 1. */
  temperature?: number;
  /** Keeps only this many of the best neurons. Default: all. */
  topK?: number;
  /** Keeps the fewest best neurons that hold this share of the probability. Default 1. */
  topP?: number;
  /** Keeps the neurons whose probability is at least this share of the best one's. Default 0. */
  minP?: number;
  /**
   * The source of chance: a function that returns a number from 0 up to 1, and is called once for
   * each call. Pass a seeded one to repeat a whole generation. Default `Math.random`.
   */
  random?: () => number;
  /**
   * In place of `random`, makes one call repeatable: the same seed and inputs give the same draws.
   * So a generation with one seed for all its steps loops for ever if its state recurs.
   */
  seed?: number;
  /** Scores every neuron. */
  exact?: boolean;
}

type Shaping = 'temperature' | 'topK' | 'topP' | 'minP' | 'seed' | 'exact';
export type SampleSettings = Required<Pick<SampleOptions, Shaping>> & Restriction;

export const SAMPLE_OPTIONS = [
  ...['temperature', 'topK', 'topP', 'minP', 'random', 'seed', 'exact'],
  ...RESTRICT_OPTIONS,
];

/** Checks the options for `rows` inputs, and fills in those that were left out. */
export function sampleSettings(options: SampleOptions, units: number, rows = 1): SampleSettings {
  checkOptions('sample', options, SAMPLE_OPTIONS);
  const { temperature = 1, topK = units, topP = 1, minP = 0, exact = false } = options;
  if (typeof topP !== 'number' || !(topP > 0 && topP <= 1)) {
    throw new RangeError(`topP must be a number above 0 and at most 1, not ${show(topP)}.`);
  }
  return {
    temperature: checkNumber('temperature', temperature, 0),
    topK: Math.min(units, checkInteger('topK', topK, 1)),
    topP,
    minP: checkNumber('minP', minP, 0, 1),
    exact: checkBoolean('exact', exact),
    ...restrictionOf(options, units, rows),
    seed: seedOf(options),
  };
}

function seedOf({ seed, random }: SampleOptions): number {
  if (seed !== undefined) {
    if (random !== undefined) throw new TypeError('Give seed or random, not both.');
    return checkInteger('seed', seed, Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER);
  }
  const share = checkImmediate('random', (checkCallback('random', random) ?? Math.random)());
  return Math.floor(checkNumber('What random returns', share, 0, 1) * Number.MAX_SAFE_INTEGER);
}
