/** A saved head less its float weights, which are most of it, and which a model's own file holds. */
import { BYTES_SOURCE, decodeInSteps, encodeInSteps, type Format } from '../base/container.js';
import { DamageError } from '../base/errors.js';
import { finishInSlices, type Steps } from '../base/steps.js';
import type { EngineOptions } from '../kernels/index.js';
import type { Built } from './build.js';
import { HEAD_FORMAT, HeadReader, toContainer } from './storage.js';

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
  const reader = new HeadReader(BYTES_SOURCE, engine);
  let weights: Float32Array | undefined;
  const destinations: HeadReader['destinations'] = (meta, lengths) => {
    if (meta?.units !== units || meta.inputs !== inputs) {
      throw new DamageError(BYTES_SOURCE, 'it is the head of another layer');
    }
    const { weights: floats, ...others } = reader.destinations(meta, {
      ...lengths,
      weights: units * inputs,
    });
    weights = floats as Float32Array | undefined;
    return others;
  };
  try {
    const opened = await finishInSlices(decodeInSteps(LEAN_FORMAT, bytes, destinations));
    if (weights) await readWeights(weights);
    return await finishInSlices(reader.restore(opened));
  } finally {
    reader.close();
  }
}
