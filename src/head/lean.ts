/** A saved head less its float weights, which are most of it, and which a model's own file holds. */
import { BYTES_SOURCE, decodeInSteps, encodeInSteps, type Format } from '../base/container.js';
import { DamageError, restoringInSteps } from '../base/errors.js';
import { finishInSlices, type Steps } from '../base/steps.js';
import type { EngineOptions } from '../kernels/index.js';
import type { Built } from './build.js';
import { HEAD_FORMAT, headOpener, toContainer } from './storage.js';

const LEAN_FORMAT: Format = { ...HEAD_FORMAT, kind: 'lean head' };

/** The layer that a head was built from. */
export interface LayerSource {
  units: number;
  inputs: number;
  readWeights(into: Float32Array): Promise<unknown>;
}

export function writeLean(built: Built): Steps<Uint8Array> {
  const container = toContainer(built);
  delete container.arrays.weights;
  return encodeInSteps(LEAN_FORMAT, container);
}

export async function readLean(
  bytes: Uint8Array,
  { units, inputs, readWeights }: LayerSource,
  engine: EngineOptions,
): Promise<Built> {
  const opener = headOpener(engine);
  let weights: Float32Array | undefined;
  const destinations: typeof opener.destinations = (meta, lengths, source) => {
    if (meta?.units !== units || meta.inputs !== inputs) {
      throw new DamageError(source, 'it is the head of another layer');
    }
    const whole = { ...lengths, weights: units * inputs };
    const { weights: floats, ...others } = opener.destinations(meta, whole, source);
    weights = floats as Float32Array | undefined;
    return others;
  };
  try {
    const opened = await finishInSlices(decodeInSteps(LEAN_FORMAT, bytes, destinations));
    if (weights) await readWeights(weights);
    return await finishInSlices(restoringInSteps(BYTES_SOURCE, opener.restore(opened)));
  } catch (error) {
    opener.abandon();
    throw error;
  }
}
