/** Answers "is hashing worth it for this layer?" by timing `slideDense` and `tf.layers.dense`. */
import * as tf from '@tensorflow/tfjs';
import { checkInteger } from '../base/check.js';
import { finish } from '../base/steps.js';
import { checkMemory } from '../classifier/memory.js';
import { counterpart, denseConfig, toSlide } from '../layers/convert.js';
import { scorer } from '../layers/graph.js';
import { layerInputs } from '../layers/measure.js';
import '../layers/patches.js';
import { slideDense, type SlideDense, type SlideDenseArgs } from '../layers/slide-dense.js';
import type { Neurons } from '../retrieval/retrieval.js';
import { SparseLayer } from '../sparse/layer.js';
import { denseBytes, denseCost, type Job } from './dense.js';
import { hashedCost } from './hashed.js';
import { fillSynthetic, syntheticInputs } from './synthetic.js';

/** A layer with its weights in place, and rows of its input. */
export interface Subject {
  layer: SlideDense;
  sample: Float32Array;
  synthetic: ('weights' | 'inputs')[];
}

export interface CompareOptions {
  batchSize: number;
  /** The top-1 agreement to calibrate for. */
  agreement: number;
  /** About how long each timing takes. */
  seconds: number;
}

export interface JobResult {
  hashedSeconds: number;
  denseSeconds: number;
  speedUp: number;
  hashedBytes: number;
  /** A lower bound, worked out from the sizes. */
  denseBytes: number;
  /** Whether the dense time was scaled up from a narrower layer. */
  extrapolated: boolean;
}

export interface Comparison extends Record<Job, JobResult> {
  units: number;
  inputs: number;
  batchSize: number;
  synthetic: Subject['synthetic'];
  /** False for a layer so narrow that it runs exactly. */
  hashed: boolean;
  /** Top-1 agreement with the exact pass, on inputs that calibration did not see. */
  agreement: number;
  setUpSeconds: number;
  /** One input on the layer's own exact path: the speed that owes nothing to hashing. */
  exactQuerySeconds: number;
}

const SEED = 1;
const MIN_SAMPLE_ROWS = 30;
export const SAMPLE_ROWS = 10_000;

function neuronsOf({ core }: SlideDense): Neurons {
  return { weights: core.weights, bias: core.bias, count: core.units, width: core.inputs };
}

function emptyLayer(inputs: number, args: SlideDenseArgs): SlideDense {
  const layer = slideDense({ activation: 'softmax', ...args });
  // Naming the default rate keeps the layer on its own optimiser, though it is given its weights.
  const { learningRate } = layer;
  layer.learningRate = learningRate;
  layer.setFastWeightInitDuringBuild(true);
  layer.apply(tf.input({ shape: [inputs] }));
  return layer;
}

/** A layer of the given size, with synthetic weights and inputs. */
export function syntheticSubject(inputs: number, args: SlideDenseArgs): Subject {
  const units = checkInteger('units', args.units, 2);
  checkInteger('inputs', inputs, 1);
  const bytes = SparseLayer.estimateBytes({ units, inputs });
  checkMemory(`A layer of ${units} × ${inputs}`, bytes, 'Lower units or inputs.');
  const layer = emptyLayer(inputs, args);
  fillSynthetic(neuronsOf(layer), SEED);
  layer.core.weightsChanged();
  const sample = syntheticInputs(neuronsOf(layer), SAMPLE_ROWS, SEED);
  return { layer, sample, synthetic: ['weights', 'inputs'] };
}

/** A copy of the model's widest output layer. Its inputs come from `x`, or else are synthetic. */
export function modelSubject(model: tf.LayersModel, x?: tf.Tensor[], threads?: number): Subject {
  const unitsOf = (layer: tf.layers.Layer): number => denseConfig(layer)!.units as number;
  const [widest] = model.outputs
    .map((output) => scorer(output).layer)
    .filter(denseConfig)
    .sort((a, b) => unitsOf(b) - unitsOf(a));
  if (!widest) throw new Error('No output of this model comes from a Dense or slideDense layer.');

  const copy = toSlide(model, [widest]);
  try {
    const source = counterpart(model, copy, widest) as SlideDense;
    const rows = x && finish(layerInputs(copy, source, x));
    if (rows && rows.rows < MIN_SAMPLE_ROWS) {
      throw new RangeError(
        `The sample has ${rows.rows} rows. Give at least ${MIN_SAMPLE_ROWS}; a few thousand are best.`,
      );
    }
    const layer = emptyLayer(source.core.inputs, { units: source.units, threads });
    layer.core.weights.set(source.core.weights);
    layer.core.bias.set(source.core.bias);
    layer.core.weightsChanged();
    const sample = rows?.values ?? syntheticInputs(neuronsOf(layer), SAMPLE_ROWS, SEED);
    return { layer, sample, synthetic: rows ? [] : ['inputs'] };
  } finally {
    copy.dispose();
  }
}

/** Times both layers on the current backend, and disposes of the subject's. */
export function compare(
  { layer, sample, synthetic }: Subject,
  options: CompareOptions,
): Comparison {
  const { units, inputs, hashed } = layer.core;
  const shape = { units, inputs, batchSize: options.batchSize };
  let ours;
  try {
    ours = hashedCost(layer, sample, options);
  } finally {
    layer.dispose();
  }
  const against = (job: Job, hashedSeconds: number, hashedBytes: number): JobResult => {
    const dense = denseCost(job, shape, 2 * options.seconds);
    return {
      hashedSeconds,
      denseSeconds: dense.seconds,
      speedUp: dense.seconds / hashedSeconds,
      hashedBytes,
      denseBytes: denseBytes(job, shape),
      extrapolated: dense.measuredUnits < units,
    };
  };
  const { agreement, setUpSeconds, exactQuerySeconds } = ours;
  return {
    ...shape,
    synthetic,
    hashed,
    agreement,
    setUpSeconds,
    exactQuerySeconds,
    query: against('query', ours.querySeconds, ours.predictionBytes),
    batch: against('batch', ours.batchSeconds, ours.predictionBytes),
    step: against('step', ours.stepSeconds, ours.trainingBytes),
  };
}
