import {
  checkBoolean,
  checkCallback,
  checkFinite,
  checkInteger,
  checkPath,
} from '../base/check.js';
import { encodeContainer, writeContainer } from '../base/container.js';
import { openBytes, openFile } from '../base/open.js';
import { checkOptions } from '../base/options.js';
import { finish, finishInSlices, WorkQueue } from '../base/steps.js';
import { type EngineOptions, NO_FLOATS } from '../kernels/index.js';
import type { AgreementMeasurement } from '../retrieval/calibration/agreement.js';
import type { TopK } from '../retrieval/retrieval.js';
import type { SampleOptions } from '../serving/draw/options.js';
import type { FrozenLayer } from '../serving/frozen-layer.js';
import { checkIds, RESTRICT_OPTIONS, restrictionOf } from '../serving/restriction.js';
import { buildCore, type Built } from './build.js';
import { type LayerSource, readLean, writeLean } from './lean.js';
import { checkLayer, type FloatLayer, type HeadInputs, type HeadOptions } from './options.js';
import { type HeadTopKOptions, type Storage, toBatch } from './options.js';
import { HEAD_FORMAT, headOpener, toContainer } from './storage.js';

/** The agreement is with the float layer's top `k`, on the inputs that `build` held out. */
export interface HeadStats extends AgreementMeasurement {
  k: number;
  /** False for a layer so small that every neuron is scored. */
  hashed: boolean;
  /** The memory that the weights and the table take. */
  bytes: number;
  /** The share of the inputs so far that were unlike the sample, and so took longer. */
  unfamiliarShare: number;
  /** What `build` warned of, if it missed its agreement or reached it only at an exact pass's cost. */
  warning?: string;
}

/** A wide output layer that finds an input's best neurons, or draws one, without scoring them all. */
export class HashedHead {
  readonly units: number;
  readonly inputs: number;
  readonly storage: Storage;
  private built: Built | undefined;
  private readonly saves = new WorkQueue();

  private constructor(built: Built) {
    this.built = built;
    this.units = built.shape.units;
    this.inputs = built.shape.inputs;
    this.storage = built.shape.storage;
  }

  /**
   * Hashes a layer, and calibrates it on a sample. Timers and I/O get turns meanwhile, so leave the
   * weights as they are until it is done.
   */
  static async build(options: HeadOptions): Promise<HashedHead> {
    const onProgress = checkCallback('onProgress', options?.onProgress);
    const head = new HashedHead(await finishInSlices(buildCore(options), onProgress));
    try {
      await onProgress?.(1);
      return head;
    } catch (error) {
      head.dispose();
      throw error;
    }
  }

  /** Opens a file that `save` wrote. Node only. */
  static async load(path: string, options: EngineOptions = {}): Promise<HashedHead> {
    return new HashedHead(await openFile(checkPath(path), headOpener(options)));
  }

  /** Opens what `toBytes` gave, or the contents of a file that `save` wrote. */
  static fromBytes(bytes: Uint8Array | ArrayBuffer, options: EngineOptions = {}): HashedHead {
    return new HashedHead(openBytes(bytes, headOpener(options)));
  }

  /** @internal Opens what `toLeanBytes` gave for this layer. */
  static async fromLeanBytes(
    bytes: Uint8Array,
    layer: LayerSource,
    options: EngineOptions,
  ): Promise<HashedHead> {
    return new HashedHead(await readLean(bytes, layer, options));
  }

  /**
   * Each input's `k` best neurons and their logits: [rows × k] each, best first. If fewer are left
   * to choose from, a row ends in ids of −1 with logits of −Infinity.
   */
  topK(x: HeadInputs, k = 1, options: HeadTopKOptions = {}): TopK {
    checkOptions('topK', options, ['exact', ...RESTRICT_OPTIONS]);
    const exact = checkBoolean('exact', options.exact ?? false);
    checkInteger('k', k, 1, this.units);
    const batch = toBatch('x', x, this.inputs);
    return this.core.topK(batch, k, { exact, ...restrictionOf(options, this.units, batch.rows) });
  }

  /** One neuron for each input, drawn from the softmax over all of them; −1 if none is left. */
  sample(x: HeadInputs, options: SampleOptions = {}): Int32Array {
    return this.core.sample(toBatch('x', x, this.inputs), options);
  }

  /** The logits of these neurons for each input, with no search: [rows × ids]. */
  scores(x: HeadInputs, ids: Iterable<number>): Float32Array {
    return this.core.logits(toBatch('x', x, this.inputs), checkIds('ids', ids, this.units));
  }

  /**
   * Each input's log Σ exp(logit), which turns a logit into a log-probability. It is an estimate
   * whose standard error is at most 0.02, which is 2% of a probability.
   */
  logTotal(x: HeadInputs): Float32Array {
    return this.core.logTotal(toBatch('x', x, this.inputs));
  }

  /**
   * Compares `topK` with the float layer on inputs of your own, which takes as long as scoring every
   * neuron. An 'int8' head keeps no floats, so it needs the `original` layer.
   */
  measureAgreement(x: HeadInputs, k = 1, original?: FloatLayer): AgreementMeasurement {
    const { core, units, inputs } = this;
    const batch = toBatch('x', x, inputs);
    if (batch.rows === 0) throw new RangeError('x is empty. Give the inputs to measure on.');
    checkInteger('k', k, 1, units);
    if (original !== undefined) {
      checkOptions('the original layer', original, ['weights', 'bias']);
      const rows = checkLayer(original.weights, original.bias, inputs);
      checkFinite('weights', original.weights, inputs);
      if (rows !== units) {
        throw new RangeError(`weights has ${rows} rows, but this head has ${units} units.`);
      }
    }
    if (original === undefined && this.storage === 'int8') {
      throw new TypeError(
        "An 'int8' head keeps no floats to compare with. Pass the layer that it was built from: " +
          'measureAgreement(x, k, { weights, bias }).',
      );
    }
    const { weights, bias = NO_FLOATS } = original ?? core.neurons;
    const floats = { weights, bias, count: units, width: inputs };
    return finish(core.agreement(batch, k, { floats }));
  }

  stats(): HeadStats {
    const { core, measured } = this.live();
    const { hashed, bytes, unfamiliarShare } = core;
    return { ...measured, hashed, bytes, unfamiliarShare };
  }

  /** Writes one file, atomically and never over a file that is not a head. Node only. */
  async save(path: string): Promise<void> {
    await writeContainer(checkPath(path), HEAD_FORMAT, toContainer(this.live()), this.saves);
  }

  /** The bytes that `save` writes. */
  toBytes(): Uint8Array {
    return encodeContainer(HEAD_FORMAT, toContainer(this.live()));
  }

  /** @internal All but the float weights, for a caller who has those in a model's own file. */
  async toLeanBytes(): Promise<Uint8Array> {
    return this.saves.run(writeLean(this.live()));
  }

  /** Gives the memory back. The head cannot be used afterwards. */
  dispose(): void {
    this.saves.hurry();
    this.built?.core.dispose();
    this.built = undefined;
  }

  private get core(): FrozenLayer {
    return this.live().core;
  }

  private live(): Built {
    if (this.built === undefined) throw new Error('This head was disposed. Build or load another.');
    return this.built;
  }
}
