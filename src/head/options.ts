/** What users pass to a head, checked and put in one form. */
import { checkBias, checkChoice, checkFinite, checkInteger } from '../base/check.js';
import { checkNumber, classOf, show } from '../base/check.js';
import { checkOptions } from '../base/options.js';
import type { EngineOptions } from '../kernels/index.js';
import type { Goal } from '../retrieval/calibration/calibrate.js';
import { checkSampleSize } from '../retrieval/calibration/sample.js';
import { checkLayerSeed, type FrozenShape } from '../serving/frozen-layer.js';
import type { RestrictOptions } from '../serving/restriction.js';
import type { Batch } from '../vectors/batch.js';

export const STORAGES = ['float32', 'int8'] as const;
export type Storage = (typeof STORAGES)[number];

/** One input, or several end to end. */
export type HeadInputs = Float32Array | Float64Array | readonly number[];

export interface HeadOptions extends EngineOptions {
  /** [units × inputs], a neuron a row. It is copied. */
  weights: Float32Array;
  /** [units]. −Infinity bans a neuron. */
  bias?: Float32Array;
  /** The length of one input. */
  inputs: number;
  /** Typical inputs, end to end. A few thousand are best. */
  sample: HeadInputs;
  /** The share of the float layer's top `k` that `topK` is to find. Default 0.99. */
  agreement?: number;
  /** Default 1. */
  k?: number;
  /** 'int8' takes about a third of the memory, and loses some near ties. Default 'float32'. */
  storage?: Storage;
  seed?: number;
  /** Called now and then with the share of the work that is done, and with 1 at the end. */
  onProgress?: (share: number) => unknown;
}

export interface HeadTopKOptions extends RestrictOptions {
  /** Scores every neuron. */
  exact?: boolean;
}

/** What a head is, apart from its arrays. */
export interface Shape extends FrozenShape {
  storage: Storage;
}

/** The layer that a head was built from. */
export interface FloatLayer {
  weights: Float32Array;
  bias?: Float32Array;
}

export const ENGINE_OPTIONS = ['engine', 'threads', 'simd'];
const OPTIONS = ['weights', 'bias', 'inputs', 'sample', 'agreement', 'k', 'storage', 'seed'];

function checkFloats(name: string, value: unknown): Float32Array {
  if (classOf(value) === 'Float32Array') return value as Float32Array;
  const shown = ArrayBuffer.isView(value) ? classOf(value) : show(value);
  throw new TypeError(`${name} must be a Float32Array, not ${shown}.`);
}

function rowsIn(name: string, values: Float32Array, inputs: number): number {
  if (values.length % inputs === 0) return values.length / inputs;
  throw new RangeError(
    `${name} has ${values.length} values, which is no multiple of inputs, ${inputs}.`,
  );
}

/** Integer arrays are refused, since runtimes hand over half floats as such. */
export function toBatch(name: string, x: HeadInputs, inputs: number): Batch {
  const numbers = Array.isArray(x) && x.every((value) => typeof value === 'number');
  const values =
    numbers || classOf(x) === 'Float64Array' ? Float32Array.from(x) : checkFloats(name, x);
  const rows = rowsIn(name, values, inputs);
  checkFinite(name, values, inputs);
  return { rows, values };
}

/** Checks a layer's arrays, all but the values of its weights, and returns its number of units. */
export function checkLayer(weights: unknown, bias: unknown, inputs: number): number {
  const values = checkFloats('weights', weights);
  const units = rowsIn('weights', values, inputs);
  if (units === 0) throw new RangeError('weights is empty. Give a row for each neuron.');
  if (bias === undefined) return units;
  const offsets = checkFloats('bias', bias);
  if (offsets.length !== units) {
    throw new RangeError(`bias has ${offsets.length} values, but weights has ${units} rows.`);
  }
  checkBias('bias', offsets);
  if (offsets.every((offset) => offset === -Infinity)) {
    throw new RangeError('bias is -Infinity for every neuron, which bans them all.');
  }
  return units;
}

export function checkHeadOptions(options: HeadOptions): {
  shape: Shape;
  sample: Batch;
  goal: Goal;
} {
  checkOptions('HashedHead.build', options, [...OPTIONS, 'onProgress', ...ENGINE_OPTIONS]);
  const { agreement = 0.99, k = 1, storage = 'float32' } = options;
  const inputs = checkInteger('inputs', options.inputs, 1);
  const units = checkLayer(options.weights, options.bias, inputs);
  const sample = toBatch('sample', options.sample, inputs);
  checkSampleSize(sample.rows);
  return {
    shape: {
      units,
      inputs,
      storage: checkChoice('storage', storage, STORAGES),
      seed: checkLayerSeed(options.seed),
    },
    sample,
    goal: {
      agreement: checkNumber('agreement', agreement, 0, 1),
      k: checkInteger('k', k, 1, units),
    },
  };
}
