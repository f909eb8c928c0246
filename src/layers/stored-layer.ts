import * as tf from '@tensorflow/tfjs';
import { show } from '../base/check.js';
import { checkOptions } from '../base/options.js';
import type { State } from '../base/rows.js';
import type { Kernels } from '../kernels/index.js';
import { checkMatrix } from '../sparse/batch.js';
import { floatsOf, hostTensor } from './lazy-tensor.js';
import { StoredWeight, type Store } from './stored-weight.js';
import { currentTape, record } from './engine.js';

/** @internal The version of a saved layer: its config and its state. */
export const FORMAT_VERSION = 1;

/** The arguments of `tf.layers.dense`. */
export type DenseArgs = Parameters<typeof tf.layers.dense>[0];

const LAYER_ARGS = [
  'inputShape',
  'batchInputShape',
  'batchSize',
  'dtype',
  'inputDType',
  'name',
  'trainable',
  'weights',
] as const;

/** The arguments that `slideDense` and `sparseEmbedding` share. */
export interface StoredLayerArgs extends Pick<DenseArgs, (typeof LAYER_ARGS)[number]> {
  /** The layer's own row-sparse optimiser; the model's trains the other layers. Default 'adagrad'. */
  optimizer?: 'adagrad' | 'adam' | 'sgd';
  /** The rate of that optimiser. The default suits the optimiser chosen. */
  learningRate?: number;
  /** Seeds the initial weights and every random choice. Default 1. */
  seed?: number;
  /** Default: native where it loads. Not saved with the model. */
  engine?: 'native' | 'wasm';
  /** Default: one for each core. Not saved with the model. */
  threads?: number;
}

const SHARED_ARGS = [...LAYER_ARGS, 'optimizer', 'learningRate', 'seed', 'engine', 'threads'];

/** The two halves of a backward pass. Each gets the gradient of the loss by the output. */
export interface Backward {
  inputGradient(dy: Float32Array): Float32Array;
  update(dy: Float32Array): void;
}

/** The arithmetic behind a layer. */
interface Core {
  readonly kernels: Kernels;
  learningRate: number;
  exportState(): State;
  importState(state: State): void;
  dispose(): void;
}

/**
 * A layer that keeps its weights outside TF.js and updates them itself. The backward pass only
 * queues the update; it is made when the model's optimiser applies its gradients. So `tf.grad`
 * changes nothing, and a shared layer's gradients all come from the same weights.
 */
export abstract class StoredLayer<C extends Core> extends tf.layers.Layer {
  #core?: C;
  #learningRate?: number;
  #queue: { tape: object; updates: (() => void)[] } | undefined;
  #skipInitialization = false;
  readonly #warnings = new Set<string>();

  protected constructor(factory: string, args: StoredLayerArgs, ownArgs: readonly string[]) {
    checkOptions(factory, args, [...ownArgs, ...SHARED_ARGS]);
    super(args);
    this.#learningRate = args.learningRate;
  }

  /** The rate of the layer's own optimiser. It may be set at any time, as from a callback. */
  get learningRate(): number {
    return this.#core?.learningRate ?? this.#learningRate!;
  }

  set learningRate(rate: number) {
    if (this.#core) this.#core.learningRate = rate;
    else this.#learningRate = rate;
  }

  /** @internal */
  get core(): C {
    this.assertNotDisposed();
    if (!this.#core) throw new Error(`Layer ${this.name} is not built yet. Add it to a model.`);
    return this.#core;
  }

  /** @internal */
  set core(core: C) {
    this.#core = core;
  }

  /** @internal */
  exportState(): State {
    return this.core.exportState();
  }

  /** @internal */
  importState(state: State): void {
    this.core.importState(state);
  }

  /** @internal */
  warnOnce(message: string): void {
    if (this.#warnings.has(message)) return;
    this.#warnings.add(message);
    console.warn(`tfjs-slide: layer ${this.name} ${message}`);
  }

  /** @internal Ties `output` to `input` and to the layer's weights, if gradients are being taken. */
  recordStep(input: tf.Tensor, output: tf.Tensor, backward: Backward): void {
    const tape = currentTape();
    if (!tape) return;
    const inputs = this.#learns() ? { input, anchor: this.#anchor } : { input };
    record(this.getClassName(), inputs as Record<string, tf.Tensor>, output, (gradient) => {
      const dy = floatsOf(gradient);
      const width = output.shape[output.rank - 1];
      checkMatrix(
        this.core.kernels,
        `The gradient reaching layer ${this.name}`,
        dy,
        dy.length / width,
        width,
      );
      return {
        input: () => hostTensor(input.shape, backward.inputGradient(dy)),
        anchor: () => {
          this.#enqueue(tape, () => backward.update(dy));
          return tf.scalar(0);
        },
      };
    });
  }

  override setFastWeightInitDuringBuild(value: boolean): void {
    this.#skipInitialization = value;
  }

  override getConfig(): tf.serialization.ConfigDict {
    return { ...super.getConfig(), formatVersion: FORMAT_VERSION, learningRate: this.learningRate };
  }

  static override fromConfig<T extends tf.serialization.Serializable>(
    cls: tf.serialization.SerializableConstructor<T>,
    config: tf.serialization.ConfigDict,
  ): T {
    const { formatVersion, ...args } = config;
    if (formatVersion !== FORMAT_VERSION) {
      throw new Error(
        `Layer ${String(config.name)} was saved in format ${show(formatVersion)}, and this ` +
          `tfjs-slide reads format ${FORMAT_VERSION}. Upgrade tfjs-slide.`,
      );
    }
    // TF.js adds `customObjects`, and saves each absent argument as null.
    const given = Object.entries(args).filter(([key, v]) => key !== 'customObjects' && v !== null);
    return new cls(Object.fromEntries(given));
  }

  /** False when the weights are about to be overwritten, by `weights` or by a saved model. */
  protected get needsInitialization(): boolean {
    return !this.#skipInitialization && !this.initialWeights;
  }

  /** @internal */
  protected addStoredWeight(name: string, shape: number[], store: Store): StoredWeight {
    const write = (values: Float32Array): void => {
      this.beforeChange();
      store.write(values);
    };
    const weight = new StoredWeight(name, shape, { ...store, write }, () => this.#applyQueue());
    if (this._trainableWeights.length === 0) weight.stateful = this;
    this._trainableWeights.push(weight);
    return weight;
  }

  /** Runs before any weight changes. */
  protected beforeChange(): void {
    for (const weight of this._trainableWeights) weight.read().dispose();
  }

  protected override disposeWeights(): number {
    this.beforeChange();
    this.#queue = undefined;
    this.#core?.dispose();
    return super.disposeWeights();
  }

  get #anchor(): tf.Variable {
    return (this._trainableWeights[0] as StoredWeight).anchor;
  }

  #learns(): boolean {
    const trainable = this.trainableWeights.length;
    if (trainable > 0 && trainable < this._trainableWeights.length) {
      throw new Error(
        `Layer ${this.name} trains its kernel and bias together. Freeze both with ` +
          '`layer.trainable = false`, or neither.',
      );
    }
    return trainable > 0;
  }

  #enqueue(tape: object, update: () => void): void {
    if (this.#queue && this.#queue.tape !== tape) {
      this.warnOnce(
        'dropped gradients that no optimiser had applied. It learns when `optimizer.minimize` or ' +
          '`optimizer.applyGradients` follows each backward pass, and cannot add up several passes.',
      );
      this.#queue = undefined;
    }
    (this.#queue ??= { tape, updates: [] }).updates.push(update);
  }

  #applyQueue(): void {
    const updates = this.#queue?.updates;
    if (!updates) return;
    this.#queue = undefined;
    this.beforeChange();
    for (const update of updates) update();
  }
}
