import * as tf from '@tensorflow/tfjs';
import { checkCallback, checkInteger, checkNumber } from '../base/check.js';
import { checkOptions } from '../base/options.js';
import { between, finishInSlices, pause, type Steps } from '../base/steps.js';
import { SMALLEST_HASHED } from '../serving/frozen-layer.js';
import { calibrateHidden, calibrateOutput, type Verdict } from './calibrate.js';
import { counterpart, denseConfig, toSlide } from './convert.js';
import { foldScales, outputVerdict } from './final-scale.js';
import { accelerateGraph } from './graph-model/accelerate.js';
import { allLayers, checkModel, checkOwnLayers, leafLayers, scorer } from './graph.js';
import { layerInputs, modelAgreement, speedUp, splitSample } from './measure.js';
import type { AccelerateReport, LayerReport } from './report.js';
import { SlideDense } from './slide-dense.js';
import { StoredLayer } from './stored-layer.js';

export type { AccelerateReport, LayerReport };

/** The part of the work that is calibration. The rest is copying and checking the whole model. */
const CALIBRATION_SHARE = 0.85;

/** The options of {@link accelerate}. */
export interface AccelerateOptions {
  /** Typical inputs of the model, as `predict` takes them. A few thousand rows are best. */
  sample: tf.Tensor | tf.Tensor[] | tf.NamedTensorMap;
  /** The share of the exact top `k` that the hashed layer must find. Default 0.99. */
  agreement?: number;
  /** Default 1, for top-1 agreement. */
  k?: number;
  /** Hears the share of the work that is done, from 0 to 1, many times a second. */
  onProgress?: (share: number) => unknown;
}

/**
 * A copy of a trained model in which the wide Dense layers are hashed, wherever that reaches the
 * agreement asked for and pays. Nothing is retrained and the original is left as it was. Query the
 * copy with `predictTopK`; compile it to train on. In a GraphModel, the MatMul that scores each
 * output is hashed.
 */
export function accelerate(
  model: tf.GraphModel,
  options: AccelerateOptions,
): Promise<{ model: tf.GraphModel; report: AccelerateReport }>;
export function accelerate(
  model: tf.LayersModel,
  options: AccelerateOptions,
): Promise<{ model: tf.LayersModel; report: AccelerateReport }>;
export function accelerate(
  model: tf.LayersModel | tf.GraphModel,
  options: AccelerateOptions,
): Promise<{ model: tf.LayersModel | tf.GraphModel; report: AccelerateReport }>;
export async function accelerate(
  model: tf.LayersModel | tf.GraphModel,
  options: AccelerateOptions,
): Promise<{ model: tf.LayersModel | tf.GraphModel; report: AccelerateReport }> {
  checkOptions('accelerate', options ?? {}, ['sample', 'agreement', 'k', 'onProgress']);
  const onProgress = checkCallback('onProgress', options?.onProgress);
  const goal = {
    agreement: checkNumber('agreement', options?.agreement ?? 0.99, 0.01, 1),
    k: checkInteger('k', options?.k ?? 1, 1, SMALLEST_HASHED),
  };
  if (model instanceof tf.GraphModel) {
    return accelerateGraph(model, options?.sample, (head, sample) =>
      accelerate(head, { ...goal, sample, onProgress }),
    );
  }
  checkModel(model);
  checkOwnLayers(model);
  const layers = [...new Set(leafLayers(model))].filter(denseConfig);
  const scorers = model.outputs.map((output) => scorer(output).layer);
  const verdicts = new Map(layers.map((l) => [l, firstLook(model, l, scorers.includes(l))]));
  const hashed = (): tf.layers.Layer[] => layers.filter((layer) => !verdicts.get(layer)!.reason);

  const sample = splitSample(model, options?.sample as tf.Tensor | tf.Tensor[]);
  const copies = new Set<tf.LayersModel>();
  const copyHashed = async (): Promise<tf.LayersModel> => {
    await finishInSlices(eachOfOurs(model, 'prepare'));
    await pause();
    const copy = toSlide(model, hashed());
    copies.add(copy);
    await finishInSlices(eachOfOurs(copy, 'settle'));
    await finishInSlices(foldScales(model, copy, hashed()));
    return copy;
  };
  try {
    await onProgress?.(0);
    const trial = await copyHashed();
    const twin = (layer: tf.layers.Layer): SlideDense =>
      counterpart(model, trial, layer) as SlideDense;
    const tried = hashed();
    for (const [i, layer] of tried.entries()) {
      const inputs = {
        fit: await finishInSlices(layerInputs(trial, twin(layer), sample.fit)),
        check: await finishInSlices(layerInputs(trial, twin(layer), sample.check)),
      };
      const calibrate = scorers.includes(layer) ? calibrateOutput : calibrateHidden;
      const share = CALIBRATION_SHARE / tried.length;
      const steps = between(i * share, (i + 1) * share, calibrate(twin(layer).core, inputs, goal));
      const verdict = await finishInSlices(steps, onProgress);
      twin(layer).markCalibrated();
      if (!verdict.reason) {
        verdict.speedUp = await finishInSlices(speedUp(layer, twin(layer), inputs.check, goal.k));
      }
      verdicts.set(layer, verdict);
    }

    const hidden = hashed().filter((layer) => !scorers.includes(layer));
    const assemble = async (): Promise<tf.LayersModel> => {
      if (hashed().length === tried.length) return trial;
      const copy = await copyHashed();
      for (const layer of hashed()) {
        const own = counterpart(model, copy, layer) as SlideDense;
        StoredLayer.putOff([own], () => own.importState(twin(layer).exportState()));
        own.markCalibrated();
        await finishInSlices(own.settle());
      }
      return copy;
    };
    const agreementOn = async (x: tf.Tensor[]): Promise<number> =>
      hashed().length > 0 ? finishInSlices(modelAgreement(copy, x, goal.k)) : 1;
    let copy = await assemble();
    // The held-out rows only report, so the others decide whether hidden layers stay hashed.
    const onFit = hidden.length > 0 ? await agreementOn(sample.fit) : 1;
    if (onFit < goal.agreement) {
      const reason = `With it hashed, the model's agreement was ${onFit.toFixed(3)}.`;
      for (const layer of hidden) verdicts.set(layer, { reason });
      copy = await assemble();
    }
    const agreement = await agreementOn(sample.check);

    const entries = layers.map((layer): LayerReport => {
      const { reason, agreement = 1, speedUp = 1 } = verdicts.get(layer)!;
      const own = counterpart(model, copy, layer);
      return {
        name: layer.name,
        units: denseConfig(layer)!.units as number,
        hashed: !reason,
        ...(reason && { reason }),
        agreement,
        speedUp,
        weightBytes: 4 * layer.countParams(),
        tableBytes: own instanceof SlideDense ? own.core.stats().tableBytes : 0,
      };
    });
    await onProgress?.(1);
    copies.delete(copy);
    return { model: copy, report: { agreement, layers: entries } };
  } finally {
    for (const copy of copies) copy.dispose();
    tf.dispose([sample.fit, sample.check]);
  }
}

function* eachOfOurs(model: tf.LayersModel, work: 'settle' | 'prepare'): Steps {
  for (const layer of allLayers(model)) if (layer instanceof StoredLayer) yield* layer[work]();
}

/** Rules out the layers that cannot gain from hashing, whatever their weights. */
function firstLook(model: tf.LayersModel, layer: tf.layers.Layer, isOutput: boolean): Verdict {
  const { units, activation } = denseConfig(layer) as { units: number; activation: string };
  if (units < SMALLEST_HASHED)
    return { reason: `It is too narrow for hashing to pay: ${units} units.` };
  if (isOutput) return outputVerdict(model, layer);
  if (activation === 'relu') return {};
  return { reason: `The next layer needs all of its ${activation} outputs.` };
}
