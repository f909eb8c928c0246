/**
 * A saved head is one container. Its meta is the shape and the measured agreement. Its arrays are
 * `weights` and `bias`, or for 'int8' `levels`, `scales` and `priors`, and then the layer's state.
 */
import { checkChoice, checkInteger, checkNumber, checkObject } from '../base/check.js';
import type { Container, Format, Lengths } from '../base/container.js';
import { restoring } from '../base/errors.js';
import type { Opener } from '../base/open.js';
import { checkOptions } from '../base/options.js';
import type { State } from '../base/rows.js';
import { damaged } from '../base/state.js';
import { engineInfo, type EngineOptions } from '../kernels/index.js';
import { checkLayerSeed, FrozenLayer } from '../serving/frozen-layer.js';
import type { Built } from './build.js';
import { ENGINE_OPTIONS, type Shape, STORAGES } from './options.js';

/** Version 2 added the stop's leaning, the rotation's second pass, and a bias of −∞. */
export const HEAD_FORMAT: Format = { kind: 'head', version: 2 };

type Meta = Shape & Built['measured'] & { hashed: boolean };

export function toContainer({ core, shape, measured }: Built): Container<Meta> {
  return {
    meta: { ...shape, ...measured, hashed: core.hashed },
    arrays: { ...core.arrays, ...core.exportState() },
  };
}

export function headOpener(engine: EngineOptions): Opener<Meta, Built> {
  // A mistake in the options must not be reported as damage to the file.
  checkOptions('a saved HashedHead', engine, ENGINE_OPTIONS);
  engineInfo(engine);
  let built: Built | undefined;
  const begin = (meta: Meta, lengths: Lengths): Container['arrays'] => {
    checkObject('its description', meta);
    const shape: Shape = {
      units: checkInteger('units', meta.units, 1),
      inputs: checkInteger('inputs', meta.inputs, 1),
      storage: checkChoice('storage', meta.storage, STORAGES),
      seed: checkLayerSeed(meta.seed ?? NaN),
    };
    const measured = {
      agreement: checkNumber('agreement', meta.agreement, 0, 1),
      standardError: checkNumber('standardError', meta.standardError, 0, 1),
      k: checkInteger('k', meta.k, 1, shape.units),
      ...(typeof meta.warning === 'string' && { warning: meta.warning }),
    };
    const rounded = shape.storage === 'int8';
    if (typeof meta.hashed !== 'boolean') throw damaged('hashed');
    // No shape may claim more memory than the file bears out.
    const largest = rounded ? 'levels' : 'weights';
    if (!((lengths[largest] ?? 0) >= shape.units * shape.inputs)) throw damaged(largest);
    const core = rounded
      ? FrozenLayer.rounded(shape, engine)
      : FrozenLayer.floats(shape, engine, meta.hashed);
    built = { core, shape, measured };
    return core.arrays;
  };
  return {
    format: HEAD_FORMAT,
    destinations: (meta, lengths, source) => restoring(source, () => begin(meta, lengths)),
    *restore({ arrays }) {
      yield* built!.core.importState(arrays as State);
      return built!;
    },
    abandon: () => built?.core.dispose(),
  };
}
