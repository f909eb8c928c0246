/** Calibrates a layer on part of a sample, and measures it on the rest. */
import { concatenate } from '../base/concatenate.js';
import { between, type Steps } from '../base/steps.js';
import { type Batch, sliceBatch } from '../vectors/batch.js';
import { type AgreementMeasurement, FloatAnswers } from './agreement.js';
import { type Core, floatLayer, roundedLayer } from './core.js';
import { checkHeadOptions, type HeadOptions, type Shape } from './options.js';

/** A head's layer, and what is known of it. */
export interface Built {
  core: Core;
  shape: Shape;
  measured: AgreementMeasurement & { k: number };
}

/** One run of inputs in so many is held out. */
const HELD_OUT = 4;
/** Neighbouring inputs often come from one text, so they stay on one side. */
const LONGEST_RUN = 64;
const MOST_WIDENINGS = 12;
/** The share of the allowed misses that the search may cause where rounding causes some too. */
const SEARCH_SHARE = 0.5;

function split(sample: Batch): { fit: Batch; check: Batch } {
  const run = Math.min(LONGEST_RUN, Math.ceil(sample.rows / (8 * HELD_OUT)));
  const part = (heldOut: boolean): Batch => {
    const runs: Batch[] = [];
    for (let i = 0; i * run < sample.rows; i++) {
      if ((i % HELD_OUT === HELD_OUT - 1) !== heldOut) continue;
      runs.push(sliceBatch(sample, i * run, Math.min(sample.rows, (i + 1) * run)));
    }
    const values = concatenate(
      runs.map((each) => each.values),
      Float32Array,
    );
    return { rows: runs.reduce((rows, each) => rows + each.rows, 0), values };
  };
  return { fit: part(false), check: part(true) };
}

/** The caller's arrays have been copied by the first pause. */
export function* buildCore(options: HeadOptions): Steps<Built> {
  const { shape, sample, goal } = checkHeadOptions(options);
  const engine = { engine: options.engine, threads: options.threads, simd: options.simd };
  const { fit, check } = split(sample);
  const rounds = shape.storage === 'int8';
  const agreement = rounds ? 1 - SEARCH_SHARE * (1 - goal.agreement) : goal.agreement;
  const { k } = goal;

  // Rounding needs the table's space, however small the layer.
  const floats = floatLayer(shape, engine, rounds || undefined);
  let core: Core = floats;
  let kept: Core | undefined;
  try {
    floats.weights.set(options.weights);
    floats.bias.set(options.bias ?? []);
    floats.weightsChanged();
    yield* between(0, 0.8, floats.calibrateInSteps(fit, { agreement, k }));
    const answers = new FloatAnswers(floats, check, k);
    yield* between(0.8, 0.9, answers.compute(floats.kernels));

    let measured = answers.agreementOf(floats);
    for (let i = 0; i < MOST_WIDENINGS && floats.hashed && measured.agreement < agreement; i++) {
      floats.widen(fit);
      measured = answers.agreementOf(floats);
      yield 0.9;
    }
    if (rounds) {
      const rounded = roundedLayer(shape, engine);
      core = rounded;
      yield* between(0.9, 1, rounded.round(floats));
      measured = answers.agreementOf(rounded);
    }
    kept = core;
    return { core, shape, measured: { ...measured, k } };
  } finally {
    for (const layer of new Set([floats, core])) if (layer !== kept) layer.dispose();
  }
}
