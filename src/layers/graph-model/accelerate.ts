/** `accelerate` for a GraphModel. Each head is calibrated as a LayersModel of one Dense layer. */

import * as tf from '@tensorflow/tfjs';
import { concatenate } from '../../base/arrays.js';
import type { State } from '../../base/rows.js';
import { finishInSlices, inGrowingParts, pause, pauseIsDue } from '../../base/steps.js';
import { transposeInSteps } from '../../base/transpose.js';
import { floatsOf } from '../lazy-tensor.js';
import type { AccelerateReport, LayerReport } from '../report.js';
import { stateWeights, withWeights } from '../saved-state.js';
import { SlideDense } from '../slide-dense.js';
import { findHead, type GraphNode } from './find-head.js';
import {
  foldNeurons,
  type Head,
  HEADS_VERSION,
  METADATA_KEY,
  nodesBelow,
  outputShape,
  type SavedHeads,
  sizeOf,
  statePrefix,
} from './head.js';
import {
  checkGraphInputs,
  type Feed,
  graphBatchSize,
  haveSameRows,
  type ModelInputs,
  runToAsync,
} from './run.js';

type AccelerateLayers = (
  model: tf.LayersModel,
  sample: tf.Tensor,
) => Promise<{ model: tf.LayersModel; report: AccelerateReport }>;

interface Hashed {
  head: Head;
  state: State;
}

const SAMPLE_BATCH = 16;
/** How far, over the largest feature, two runs of the same rows may differ. */
const ROUNDING = 1e-4;

const STAYS_EXACT = { hashed: false, agreement: 1, speedUp: 1, tableBytes: 0 };

export async function accelerateGraph(
  model: tf.GraphModel,
  sample: ModelInputs,
  accelerateLayers: AccelerateLayers,
): Promise<{ model: tf.GraphModel; report: AccelerateReport }> {
  const inputs = checkGraphInputs('sample', model, sample);
  const artifacts = await artifactsOf(model);
  const nodes = (artifacts.modelTopology as { node: GraphNode[] }).node;
  const layers: LayerReport[] = [];
  const hashed: Hashed[] = [];
  for (const [position, name] of model.outputNodes.entries()) {
    const head = findHead(model, nodes, position);
    if ('reason' in head) {
      layers.push({ name, units: 0, ...STAYS_EXACT, reason: head.reason, weightBytes: 0 });
      continue;
    }
    const { entry, state } = await calibrateHead(model, head, inputs, accelerateLayers);
    layers.push({ ...entry, name: head.matMul });
    if (state) hashed.push({ head, state });
  }
  const copy = await tf.loadGraphModel(tf.io.fromMemory(await withHeads(model, artifacts, hashed)));
  const agreement = Math.min(1, ...layers.map((layer) => layer.agreement));
  return { model: copy, report: { agreement, layers } };
}

async function calibrateHead(
  model: tf.GraphModel,
  head: Head,
  sample: Feed,
  accelerateLayers: AccelerateLayers,
): Promise<{ entry: LayerReport; state?: State }> {
  const { units, inputs } = sizeOf(model, head);
  const staysExact = (reason: string): { entry: LayerReport } => {
    const weightBytes = 4 * units * (inputs + 1);
    return { entry: { name: head.matMul, units, ...STAYS_EXACT, reason, weightBytes } };
  };
  const neurons = { weights: new Float32Array(units * inputs), bias: new Float32Array(units) };
  await finishInSlices(foldNeurons(model, head, neurons));
  let isFinite = neurons.bias.every((value) => value < Infinity);
  const check = (start: number, end: number) =>
    (isFinite &&= neurons.weights.subarray(start, end).every(Number.isFinite));
  await finishInSlices(inGrowingParts(neurons.weights.length, check));
  if (!isFinite) {
    return staysExact('Some of its weights are not finite.');
  }
  const features = await featuresOf(model, head, sample);
  if (!features) return staysExact('A later Reshape moves its units off the last axis.');

  const kernel = await finishInSlices(
    transposeInSteps(neurons.weights, units, new Float32Array(units * inputs)),
  );
  const weights = [tf.tensor(kernel, [inputs, units]), tf.tensor(neurons.bias)];
  const args = { name: 'head', units, inputDim: inputs, kernelInitializer: 'zeros', weights };
  const dense = tf.sequential({ name: 'head_alone', layers: [tf.layers.dense(args)] });
  tf.dispose(weights);
  try {
    const { model: fast, report } = await accelerateLayers(dense, features);
    const [layer] = fast.layers;
    const state = layer instanceof SlideDense ? layer.core.exportState() : undefined;
    fast.dispose();
    return { entry: report.layers[0], state };
  } finally {
    dense.dispose();
    features.dispose();
  }
}

/** The rows that reach the head, unless the output is not the head's units on its last axis. */
async function featuresOf(
  model: tf.GraphModel,
  head: Head,
  sample: Feed,
): Promise<tf.Tensor | undefined> {
  const { units, inputs } = sizeOf(model, head);
  const run = async (rows: number, size: number): Promise<Float32Array | undefined> => {
    const parts: Float32Array[] = [];
    for (let start = 0; start < rows; start += size) {
      const part = await runToAsync(
        model,
        sample,
        [start, start + size],
        nodesBelow(head),
        (tensors) => outputShape(head, units, tensors) && floatsOf(tensors[0]),
      );
      if (!part) return undefined;
      parts.push(part);
      if (pauseIsDue()) await pause();
    }
    return concatenate(parts, Float32Array);
  };
  const rows = sample.tensors[0].shape[0] ?? 1;
  let size = graphBatchSize(sample);
  // A sample may be too large to run whole, so it is cut if a trial shows that this changes nothing.
  if (size === Infinity && rows > 2 * SAMPLE_BATCH && haveSameRows(sample.tensors)) {
    const trial = (part: number) => run(2 * SAMPLE_BATCH, part).catch(() => undefined);
    if (areAlike(await trial(SAMPLE_BATCH), await trial(2 * SAMPLE_BATCH))) size = SAMPLE_BATCH;
  }
  const values = await run(rows, size);
  return values && tf.tensor(values, [values.length / inputs, inputs]);
}

function areAlike(a?: Float32Array, b?: Float32Array): boolean {
  if (!a || a.length !== b?.length) return false;
  const largest = a.reduce((most, value) => Math.max(most, Math.abs(value)), 0);
  return a.every((value, i) => Math.abs(value - b[i]) <= ROUNDING * largest);
}

async function artifactsOf(model: tf.GraphModel): Promise<tf.io.ModelArtifacts> {
  let artifacts!: tf.io.ModelArtifacts;
  await model.save({
    save: async (given) => {
      artifacts = given;
      return { modelArtifactsInfo: { dateSaved: new Date(), modelTopologyType: 'JSON' } };
    },
  });
  return artifacts;
}

/** The model's files, with these heads in place of any that it had. */
async function withHeads(
  model: tf.GraphModel,
  artifacts: tf.io.ModelArtifacts,
  hashed: Hashed[],
): Promise<tf.io.ModelArtifacts> {
  const { [METADATA_KEY]: formerHeads, ...metadata } = artifacts.userDefinedMetadata ?? {};
  // The original bytes keep their quantisation, but a model that was streamed has not kept them.
  let own = { data: artifacts.weightData, specs: artifacts.weightSpecs ?? [] };
  if (!own.data || formerHeads) {
    const names = Object.keys(model.weights).filter((name) => !name.startsWith(`${METADATA_KEY}/`));
    own = await tf.io.encodeWeights(
      names.map((name) => ({ name, tensor: model.weights[name][0] })),
    );
  }
  const states = hashed
    .flatMap(({ head, state }) => stateWeights(statePrefix(head), state))
    .filter(({ name }) => !name.includes('/state/optimizer.'));
  const saved: SavedHeads = { formatVersion: HEADS_VERSION, heads: hashed.map(({ head }) => head) };
  return finishInSlices(
    withWeights(states, {
      ...artifacts,
      getWeightStream: undefined,
      userDefinedMetadata: { ...metadata, [METADATA_KEY]: saved },
      weightSpecs: own.specs,
      weightData: own.data,
    }),
  );
}
