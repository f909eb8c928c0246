/**
 * A model or a checkpoint as a container. Version 2 added the refinements, and packing. Version 3
 * added the label for "none of these", and a run's held-out rows.
 */
import {
  BYTES_SOURCE,
  type Container,
  decodeContainer,
  type Destinations,
  encodeContainer,
  type Opened,
  readContainer,
  writeContainer,
} from '../base/container.js';
import { restoring } from '../base/errors.js';
import type { State } from '../base/rows.js';
import { damaged, prefixed, savedFloats, savedInts, under } from '../base/state.js';
import { Dictionary } from '../data/dictionary.js';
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

function containerOf(model: Model, { checkpoint, quantize }: WriteOptions): Container<Meta> {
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
  if (!quantize) return { meta, arrays: state };
  const { packing, arrays } = pack(state, new TextEncoder().encode(JSON.stringify(meta)).length);
  return { meta: { ...meta, packing }, arrays };
}

export function writeModel(path: string, model: Model, options: WriteOptions = {}): Promise<void> {
  return writeContainer(path, FORMAT, containerOf(model, options));
}

export function encodeModel(model: Model, options: WriteOptions): Uint8Array {
  return encodeContainer(FORMAT, containerOf(model, options));
}

function emptySchema(meta: Meta): Schema {
  const { settings, shape, examples, columns, joined, scheme } = meta;
  const features = new Dictionary('features', meta.features);
  const labels = new Dictionary('labels', meta.labels);
  if (features.size < meta.features.length || labels.size < meta.labels.length) {
    throw new RangeError('a label or a feature is listed twice.');
  }
  const labelCounts = new Int32Array(labels.size);
  const weighting = emptyWeighting(scheme, features.keys);
  return { settings, shape, examples, columns, joined, features, labels, labelCounts, weighting };
}

/** Builds a model from a container, and believes nothing in it. */
class ModelReader {
  model?: Model;

  constructor(
    private readonly source: string,
    private readonly runtime: RuntimeOptions,
  ) {}

  /** The weights are read straight into the network, so that a model needs its size only once. */
  readonly destinations: Destinations<Meta> = (unchecked, lengths) => {
    const schema = restoring(this.source, () => {
      const schema = emptySchema(checkMeta(unchecked));
      const rows = {
        'embedding.weights': schema.features.size,
        'output.weights': schema.labels.size,
      };
      for (const [name, count] of Object.entries(rows)) {
        const least = LEAST_BYTES_PER_WEIGHT * count * schema.settings.dimension;
        if ((lengths[name] ?? 0) < least) throw damaged(name);
      }
      return schema;
    });
    this.model = new Model(schema, this.runtime, unchecked.run ? 2 : 1);
    return unchecked.packing ? {} : this.model.network.weights;
  };

  finish({ meta, arrays }: Opened<Meta>): Loaded {
    return restoring(this.source, () => {
      const model = this.model!;
      const { network, schema } = model;
      const { packing, run, networkConfidence, second } = meta;
      const state = packing ? unpack(arrays, packing, network.weights) : (arrays as State);
      fillSchema(schema, state);
      const best = under('best.', state);
      const hasBest = run !== undefined && Object.keys(best).length > 0;
      for (const [name, { length }] of Object.entries(network.weights)) {
        savedValues(state, name, length);
        if (hasBest) savedValues(best, name, length);
      }
      // The rest of the best epoch's state is checked by taking it on for a moment.
      if (hasBest) network.importState({ ...best, ...network.weights });
      network.importState(state);
      model.quantizedBits = packing?.bits;
      model.refinements = { networkConfidence };
      if (second) model.openSecondLook(second.evidence, under('rerank.', state), second.confidence);
      return { model, checkpoint: run && { run, best: hasBest ? best : undefined } };
    });
  }
}

function fillSchema({ labelCounts, weighting: { scales, means } }: Schema, state: State): void {
  labelCounts.set(savedInts(state, 'labelCounts', labelCounts.length, 0));
  means.set(savedFloats(state, 'means', means.length));
  scales.set(savedFloats(state, 'scales', scales.length));
  if (scales.some((scale) => scale < 0)) throw damaged('scales');
}

export async function readModel(path: string, runtime: RuntimeOptions): Promise<Loaded> {
  const reader = new ModelReader(path, runtime);
  try {
    return reader.finish(await readContainer(path, FORMAT, reader.destinations));
  } catch (error) {
    reader.model?.dispose();
    throw error;
  }
}

export function decodeModel(bytes: Uint8Array, runtime: RuntimeOptions): Loaded {
  const reader = new ModelReader(BYTES_SOURCE, runtime);
  try {
    return reader.finish(decodeContainer(FORMAT, bytes, reader.destinations));
  } catch (error) {
    reader.model?.dispose();
    throw error;
  }
}
