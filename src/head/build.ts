/** Calibrates a layer on part of a sample, and measures it on the rest. */
import { checkFinite } from '../base/check.js';
import { between, type Steps } from '../base/steps.js';
import type { AgreementMeasurement } from '../retrieval/calibration/agreement.js';
import { splitInputs } from '../retrieval/calibration/sample.js';
import { FrozenLayer } from '../serving/frozen-layer.js';
import { surelyFinite } from '../vectors/batch.js';
import { checkHeadOptions, type HeadOptions, type Shape } from './options.js';

/** A head's layer, and what is known of it. */
export interface Built {
  core: FrozenLayer;
  shape: Shape;
  measured: AgreementMeasurement & { k: number };
}

/** The share of the allowed misses that the search may cause where rounding causes some too. */
const SEARCH_SHARE = 0.5;

/** Weights that are copied in one step. */
const COPIED = 1 << 22;

function* copyWeights(weights: Float32Array, { kernels, neurons }: FrozenLayer): Steps {
  for (let start = 0; start < weights.length; start += COPIED) {
    const part = weights.subarray(start, start + COPIED);
    if (!surelyFinite(kernels, part)) checkFinite('weights', weights, neurons.width);
    neurons.weights.set(part, start);
    yield start / weights.length;
  }
}

export function* buildCore(options: HeadOptions): Steps<Built> {
  const { shape, sample, goal } = checkHeadOptions(options);
  const engine = { engine: options.engine, threads: options.threads, simd: options.simd };
  const { fit, check } = splitInputs(sample);
  const rounds = shape.storage === 'int8';
  const agreement = rounds ? 1 - SEARCH_SHARE * (1 - goal.agreement) : goal.agreement;
  const { k } = goal;

  // Rounding needs the table's space, however small the layer.
  const floats = FrozenLayer.floats(shape, engine, rounds || undefined);
  let core = floats;
  let kept: FrozenLayer | undefined;
  try {
    floats.neurons.bias.set(options.bias ?? []);
    yield* between(0, 0.01, copyWeights(options.weights, floats));
    yield* between(0.01, 0.8, floats.calibrate(fit, { agreement, k }));
    if (rounds) {
      core = FrozenLayer.rounded(shape, engine);
      yield* between(0.8, 0.9, core.round(floats));
    }
    const measured = yield* between(0.9, 1, core.agreement(check, k, { floats: floats.neurons }));
    kept = core;
    return { core, shape, measured: { ...measured, k } };
  } finally {
    for (const layer of new Set([floats, core])) if (layer !== kept) layer.dispose();
  }
}
