/**
 * A model or a checkpoint as a container. Version 2 added the refinements, and packing. Version 3
 * added the label for "none of these", and a run's held-out rows.
 */
import {
  type Container,
  encodeContainer,
  type Lengths,
  type Opened,
  writeContainer,
} from '../base/container.js';
import { restoring } from '../base/errors.js';
import type { Opener } from '../base/open.js';
import type { State } from '../base/rows.js';
import { damaged, prefixed, savedFloats, savedInts, under } from '../base/state.js';
import { finish, inGrowingParts, type Steps } from '../base/steps.js';
import { Dictionary } from '../data/dictionary.js';
import type { Key } from './inputs.js';
import { Model } from './model.js';
import type { RuntimeOptions } from './options.js';
import { pack, unpack } from './packing.js';
import { savedValues } from './rerank/rows.js';
import { checkMeta, type Meta } from './saved-meta.js';
import type { Schema } from './schema.js';
import type { RunState } from './training-plan.js';
import { emptyWeighting } from './weighting.js';

export const FORMAT = { kind: 'classifier', version: 3 };
/** The fewest bytes that a saved weight takes, packed or not. */
const LEAST_BYTES_PER_WEIGHT = 0.5;

/** What a checkpoint holds beside the model as it stands. */
export interface Checkpoint {
  run: RunState;
  /** The network's state at the best epoch, unless that is the one it is in. */
  best?: State;
}

export interface Loaded {
  model: Model;
  checkpoint?: Checkpoint;
}

export interface WriteOptions {
  checkpoint?: Checkpoint;
  quantize?: boolean;
}

function* containerOf(
  model: Model,
  { checkpoint, quantize }: WriteOptions,
): Steps<Container<Meta>> {
  const { settings, shape, examples, columns, joined, features, labels, weighting, labelCounts } =
    model.schema;
  const { networkConfidence, second } = model.refinements;
  const meta: Meta = {
    settings,
    shape,
    examples,
    columns,
    joined,
    scheme: weighting.scheme,
    features: features.keys,
    labels: labels.keys,
    run: checkpoint?.run,
    networkConfidence,
    second: second && { evidence: second.look.names, confidence: second.confidence },
  };
  const state = {
    labelCounts,
    scales: weighting.scales,
    means: weighting.means,
    ...model.network.exportState(),
    ...prefixed('rerank.', second?.look.exportState() ?? {}),
    ...prefixed('best.', checkpoint?.best ?? {}),
  };
  yield 0;
  if (!quantize) return { meta, arrays: state };
  const { packing, arrays } = yield* pack(
    state,
    new TextEncoder().encode(JSON.stringify(meta)).length,
  );
  return { meta: { ...meta, packing }, arrays };
}

export function writeModel(path: string, model: Model, options: WriteOptions = {}): Promise<void> {
  return writeContainer(path, FORMAT, containerOf(model, options), model.work);
}

export function encodeModel(model: Model, options: WriteOptions): Uint8Array {
  return encodeContainer(FORMAT, finish(containerOf(model, options)));
}

function emptySchema(meta: Meta): Schema {
  const { settings, shape, examples, columns, joined, scheme } = meta;
  const features = new Dictionary<Key>('features');
  const labels = new Dictionary<string>('labels');
  const labelCounts = new Int32Array(meta.labels.length);
  const weighting = emptyWeighting(scheme, meta.features);
  return { settings, shape, examples, columns, joined, features, labels, labelCounts, weighting };
}

/** The schema of a sound header, whose weights the file is large enough to hold. */
function checkedSchema(meta: Meta, lengths: Lengths): Schema {
  const schema = emptySchema(checkMeta(meta));
  const rows = { 'embedding.weights': meta.features.length, 'output.weights': meta.labels.length };
  for (const [name, count] of Object.entries(rows)) {
    const least = LEAST_BYTES_PER_WEIGHT * count * schema.settings.dimension;
    if ((lengths[name] ?? 0) < least) throw damaged(name);
  }
  return schema;
}

/** Builds a model from a container, and believes nothing in it. */
export function modelOpener(runtime: RuntimeOptions): Opener<Meta, Loaded> {
  let model: Model | undefined;
  return {
    format: FORMAT,
    // The weights are read straight into the network, so that a model needs its size only once.
    destinations(meta, lengths, source) {
      const schema = restoring(source, () => checkedSchema(meta, lengths));
      const counts = { features: meta.features.length, labels: meta.labels.length };
      model = new Model(schema, runtime, meta.run ? 2 : 1, counts);
      return meta.packing ? {} : model.network.weights;
    },
    restore: (opened) => restore(model!, opened),
    abandon: () => model?.dispose(),
  };
}

function* restore(model: Model, { meta, arrays }: Opened<Meta>): Steps<Loaded> {
  const { network, schema } = model;
  const { packing, run, networkConfidence, second } = meta;
  const features = yield* schema.features.addAll(meta.features);
  const labels = yield* schema.labels.addAll(meta.labels);
  if (features.size < meta.features.length || labels.size < meta.labels.length) {
    throw new RangeError('a label or a feature is listed twice.');
  }
  const state = packing ? yield* unpack(arrays, packing, network.weights) : (arrays as State);
  fillSchema(schema, state);
  const best = under('best.', state);
  const hasBest = run !== undefined && Object.keys(best).length > 0;
  for (const [name, { length }] of Object.entries(network.weights)) {
    for (const values of hasBest ? [state[name], best[name]] : [state[name]]) {
      if (values?.length !== length) throw damaged(name);
      yield* inGrowingParts(length, (start, end) => {
        savedValues({ [name]: values.subarray(start, end) }, name);
      });
    }
  }
  // The rest of the best epoch's state is checked by taking it on for a moment.
  if (hasBest) yield* network.importState({ ...best, ...network.weights });
  yield* network.importState(state);
  model.quantizedBits = packing?.bits;
  model.refinements = { networkConfidence };
  if (second)
    yield* model.openSecondLook(second.evidence, under('rerank.', state), second.confidence);
  return { model, checkpoint: run && { run, best: hasBest ? best : undefined } };
}

/** The model as it answers: a checkpoint's at its best epoch, and with its table ready. */
export function* readied({ model, checkpoint }: Loaded): Steps<Model> {
  if (checkpoint?.best) yield* model.network.importState(checkpoint.best);
  yield* model.network.layer.refreshInSteps();
  return model;
}

function fillSchema({ labelCounts, weighting: { scales, means } }: Schema, state: State): void {
  labelCounts.set(savedInts(state, 'labelCounts', labelCounts.length, 0));
  means.set(savedFloats(state, 'means', means.length));
  scales.set(savedFloats(state, 'scales', scales.length));
  if (scales.some((scale) => scale < 0)) throw damaged('scales');
}
