/** Calibrates a layer on part of a sample, and measures it on the rest. */
import { checkFinite } from '../base/check.js';
import { between, type Steps } from '../base/steps.js';
import type { AgreementMeasurement } from '../retrieval/calibration/agreement.js';
import { workShare } from '../retrieval/calibration/cost.js';
import { splitInputs } from '../retrieval/calibration/sample.js';
import { FrozenLayer, SMALLEST_HASHED } from '../serving/frozen-layer.js';
import { surelyFinite } from '../vectors/batch.js';
import { checkHeadOptions, type HeadOptions, type Shape } from './options.js';

/** A head's layer, and what is known of it. */
export interface Built {
  core: FrozenLayer;
  shape: Shape;
  measured: AgreementMeasurement & { k: number; warning?: string };
}

/** The share of the allowed misses that the search may cause where rounding causes some too. */
const SEARCH_SHARE = 0.5;
/** Standard errors under the goal at which a shortfall is no accident of the sample. */
const SURE = 3;
/** A search that does this share of an exact pass's work has lost its point. */
const MOST_WORK = 0.5;

function warningFor(
  core: FrozenLayer,
  measured: AgreementMeasurement,
  goal: number,
): string | undefined {
  const { plan, neurons } = core;
  if (measured.agreement + SURE * measured.standardError < goal) {
    const mend = neurons.rounded
      ? "Rounding to 8 bits loses too many near ties: use storage 'float32'."
      : 'They differ from the rest of the sample: give a larger one, in random order.';
    return `This head agrees on ${measured.agreement.toFixed(3)} of the held-out inputs, not on ${goal}. ${mend}`;
  }
  if (plan.mode === 'exact' || neurons.count < SMALLEST_HASHED) return undefined;
  if (workShare(plan.effort, neurons) < MOST_WORK) return undefined;
  return (
    `To reach an agreement of ${goal}, this head does about as much work as an exact pass. ` +
    'Its best neurons do not stand out, or the agreement is higher than the sample can show.'
  );
}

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
    // A few rows that all agree do not show that every row would.
    const leastError = core.hashed ? 1 / (check.rows + 1) : 0;
    measured.standardError = Math.max(measured.standardError, leastError);
    const warning = warningFor(core, measured, goal.agreement);
    if (warning) console.warn(`tfjs-slide: ${warning}`);
    kept = core;
    return { core, shape, measured: { ...measured, k, ...(warning && { warning }) } };
  } finally {
    for (const layer of new Set([floats, core])) if (layer !== kept) layer.dispose();
  }
}
