/** Calibrates a layer on part of a sample, and measures it on the rest. */
import { between, type Steps } from '../base/steps.js';
import type { AgreementMeasurement } from '../retrieval/calibration/agreement.js';
import { splitInputs } from '../retrieval/calibration/sample.js';
import { FrozenLayer } from '../serving/frozen-layer.js';
import { checkHeadOptions, type HeadOptions, type Shape } from './options.js';

/** A head's layer, and what is known of it. */
export interface Built {
  core: FrozenLayer;
  shape: Shape;
  measured: AgreementMeasurement & { k: number };
}

/** The share of the allowed misses that the search may cause where rounding causes some too. */
const SEARCH_SHARE = 0.5;

/** The caller's arrays have been copied by the first pause. */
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
    floats.neurons.weights.set(options.weights);
    floats.neurons.bias.set(options.bias ?? []);
    yield* between(0, 0.8, floats.calibrate(fit, { agreement, k }));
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
