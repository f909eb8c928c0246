import * as tf from '@tensorflow/tfjs';
import { checkList, show } from '../base/check.js';
import { checkOptions } from '../base/options.js';
import type { State } from '../base/rows.js';
import { savedInts } from '../base/state.js';
import { finish, finishInSlices, inOrder, pause, SharedWork } from '../base/steps.js';
import { type Steps, WorkQueue } from '../base/steps.js';
import type { Kernels } from '../kernels/index.js';
import { checkMatrix } from '../vectors/batch.js';
import type { RowOptimizer } from '../sparse/optimizer.js';
import { Ambient } from './ambient.js';
import { currentTape, record, refuseGradient } from './engine.js';
import { applying, CAUTIOUS_STEP, recognize } from './fine-tuning.js';
import { floatsOf, hostTensor, LazyTensor } from './lazy-tensor.js';
import { LearningRate, type Stepper } from './learning-rate.js';
import { OwnValues } from './own-values.js';
import { Penalty } from './penalty.js';
import { StoredWeight, type Stateful } from './stored-weight.js';

/** @internal The version of a saved layer: its config and its state. */
export const FORMAT_VERSION = 3;

/** @internal Whether `toJSON` is asking for the configs, which then name the saved state. */
export const writingTopology = new Ambient<boolean>();

/** In a layer's state: 1 if its weights come from its own initialiser and its own steps. */
const OWN_WEIGHTS = 'optimizer.ownWeights';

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
  /**
   * The layer's own row-sparse optimiser; the model's trains the other layers. The default, 'auto',
   * is Adagrad on whitened gradients.
   */
  optimizer?: 'auto' | 'adagrad' | 'adam' | 'sgd';
  /**
   * The rate of that optimiser. The default suits the optimiser chosen, when the layer starts from
   * random weights. Given weights and no rate, the layer steps as the model's optimiser does.
   * Either way, lowering the rate of the model's optimiser lowers the layer's.
   */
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

/** How a weight gets out of its layer's core, and into it. The steps only move values. */
interface Access {
  read(): Steps<Float32Array>;
  write(values: Float32Array): Steps<unknown>;
}

/** The arithmetic behind a layer. */
interface Core {
  readonly kernels: Kernels;
  readonly weights: Float32Array;
  readonly optimizer: Stepper & Pick<RowOptimizer, 'plainRate' | 'asOneStep'>;
  exportState(): State;
  importState(state: State): void;
  /** The same, but only the steps that it returns need the weights. */
  startImport?(state: State): Steps;
  dispose(): void;
}

/**
 * A layer that keeps its weights outside TF.js and updates them itself. The backward pass only
 * queues the update; it is made when the model's optimiser applies its gradients. So `tf.grad`
 * changes nothing, and a shared layer's gradients all come from the same weights.
 */
export abstract class StoredLayer<C extends Core> extends tf.layers.Layer {
  /** @internal */
  savedKeys: string[] = [];
  /** @internal */
  awaited: Stateful['awaited'];

  /** The rate of the layer's own optimiser where the user names none: now, and in format 1. */
  #defaultRates = { present: 0, first: 0 };
  #core?: C;
  #released = false;
  readonly #rate: LearningRate;
  #penalty?: Penalty;
  /** Collects the slow parts of loading during `putOff`. They then become the backlog. */
  #later?: Steps<unknown>[];
  #backlog?: SharedWork;
  readonly #snapshots = new WorkQueue();
  #queue: { tape: object; updates: (() => void)[] } | undefined;
  #skipInitialization = false;
  readonly #warnings = new Set<string>();

  protected constructor(factory: string, args: StoredLayerArgs, ownArgs: readonly string[]) {
    checkOptions(factory, args, [...ownArgs, ...SHARED_ARGS]);
    super(args);
    const rule = args.optimizer === 'auto' ? undefined : args.optimizer;
    this.#rate = new LearningRate(rule, (message) => this.warnOnce(message));
    if (args.learningRate != null) this.learningRate = args.learningRate;
  }

  /** The rate that the layer steps at. It may be set at any time, as from a callback. */
  get learningRate(): number {
    if (this.#core) return this.#rate.get(this.#core.optimizer);
    return (
      this.#rate.named ?? (this.initialWeights ? CAUTIOUS_STEP.rate : this.#defaultRates.present)
    );
  }

  set learningRate(rate: number) {
    this.#rate.set(rate, this.#core?.optimizer);
  }

  /** @internal Hears that a model with this layer was compiled. */
  noteOptimizer(optimizer: tf.Optimizer): void {
    if (this.#core && this.trainable)
      this.#rate.compiled(recognize(optimizer), this.#core.optimizer);
  }

  /** @internal */
  get core(): C {
    if (this.#released) throw new Error(`Layer '${this.name}' is already disposed.`);
    if (!this.#core) throw new Error(`Layer ${this.name} is not built yet. Add it to a model.`);
    if (this.#backlog) finish(this.settle());
    return this.#core;
  }

  /** @internal */
  set core(core: C) {
    this.#core = core;
  }

  /**
   * @internal TF.js gives a model its weights in one synchronous call. In `load`, these layers check
   * what they are given, and put off the rest. That goes on in slices, or at once if it is needed.
   */
  static putOff(layers: tf.layers.Layer[], load: () => void): void {
    const ours = new Set(layers.filter((layer) => layer instanceof StoredLayer));
    for (const layer of ours) {
      finish(layer.settle());
      layer.#later = [];
    }
    try {
      load();
    } finally {
      for (const layer of ours) {
        layer.#backlog = new SharedWork(inOrder(layer.#later!));
        layer.#later = undefined;
        // Only memory can run out now, which the next use of the layer reports.
        pause()
          .then(() => finishInSlices(layer.settle()))
          .catch(() => {});
      }
    }
  }

  /** @internal What is left of loading. */
  *settle(): Steps {
    const backlog = this.#backlog;
    if (backlog) yield* backlog.rest();
    if (this.#backlog === backlog) this.#backlog = undefined;
  }

  /** @internal Does the work that the next prediction would otherwise begin with. */
  prepare(): Steps {
    return this.settle();
  }

  /** @internal */
  snapshot(): ReturnType<Stateful['snapshot']> {
    return this.#snapshots.run(this.#readAll());
  }

  /** @internal */
  exportState(): State {
    return {
      ...this.core.exportState(),
      ...this.#rate.exportState(),
      [OWN_WEIGHTS]: Int32Array.of(Number(this.#rate.ownWeights)),
    };
  }

  /** @internal */
  importState({ [OWN_WEIGHTS]: ownWeights, ...state }: State): void {
    const mark = ownWeights && savedInts({ [OWN_WEIGHTS]: ownWeights }, OWN_WEIGHTS, 1, 0, 1);
    const adoptRate = this.#rate.prepareImport(state);
    const { core } = this;
    if (this.#later && core.startImport) this.#later.push(core.startImport(state));
    else core.importState(state);
    // A state without the mark has only ever been trained by the layer's own optimiser.
    this.#rate.ownWeights = mark ? mark[0] === 1 : this.core.optimizer.steps > 0;
    adoptRate();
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
    const inputs: Record<string, tf.Tensor> = { input };
    if (this.#learns()) inputs.anchor = this.#anchor;
    record(this.getClassName(), inputs, output, (gradient) => {
      const dy = gradient instanceof LazyTensor ? gradient.borrow() : floatsOf(gradient);
      const width = output.shape[output.rank - 1];
      checkMatrix(
        this.core.kernels,
        `The gradient reaching layer ${this.name}`,
        dy,
        dy.length / width,
        width,
      );
      return {
        input: () => {
          const dx = hostTensor(input.shape, backward.inputGradient(dy));
          if (currentTape()) {
            const message = `Layer ${this.name} has no gradient of its gradient. Use a stock layer.`;
            refuseGradient({ ...inputs, gradient }, [dx], message);
          }
          return dx;
        },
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
    return {
      ...super.getConfig(),
      formatVersion: FORMAT_VERSION,
      learningRate: this.#rate.named ?? null,
      // TF.js rewrites the case of every string in a config, except under the key `name`.
      ...(writingTopology.value && { savedState: this.savedKeys.map((name) => ({ name })) }),
    };
  }

  static override fromConfig<T extends tf.serialization.Serializable>(
    cls: tf.serialization.SerializableConstructor<T>,
    config: tf.serialization.ConfigDict,
  ): T {
    const { formatVersion, savedState, ...args } = config;
    if (![1, 2, FORMAT_VERSION].includes(formatVersion as number)) {
      throw new Error(
        `Layer ${String(config.name)} was saved in format ${show(formatVersion)}, and this ` +
          `tfjs-slide reads formats 1 to ${FORMAT_VERSION}. Upgrade tfjs-slide.`,
      );
    }
    // TF.js adds `customObjects`, and saves each absent argument as null.
    const given = Object.entries(args).filter(([key, v]) => key !== 'customObjects' && v !== null);
    const layer = new cls(Object.fromEntries(given)) as T & StoredLayer<Core>;
    // Format 1 saved the default rate as if the user had named it.
    if (formatVersion === 1 && layer.#rate.named === layer.#defaultRates.first)
      layer.#rate.named = undefined;
    if (savedState != null) {
      const keys = checkList('savedState', savedState as { name: string }[]).map(
        (entry) => entry?.name,
      );
      if (keys.some((key) => typeof key !== 'string')) {
        throw new TypeError(`Each entry of savedState in layer ${layer.name} must have a name.`);
      }
      layer.awaited = { keys, fetching: false };
      // A loader that fetches weights starts to do so before it first waits.
      queueMicrotask(() => {
        if (!layer.awaited?.fetching) layer.awaited = undefined;
      });
    }
    return layer;
  }

  /** Takes a tiny stand-in for the core, whose making has checked the settings, and disposes of it. */
  protected noteDefaults(standIn: C): void {
    this.#defaultRates = {
      present: standIn.optimizer.defaultRate,
      first: standIn.optimizer.plainRate,
    };
    standIn.dispose();
  }

  /** False when the weights are about to be overwritten, by `weights` or by a saved model. */
  protected get needsInitialization(): boolean {
    return !this.#skipInitialization && !this.initialWeights;
  }

  /** Adds a regulariser's term to the loss that `fit` logs. The core takes care of its gradient. */
  protected logPenalty(strengths: { l1?: number; l2?: number }): void {
    if (!strengths.l1 && !strengths.l2) return;
    const penalty = (this.#penalty = new Penalty(strengths));
    this.addLoss(() => tf.scalar(penalty.of(this.core.weights)));
  }

  /** Ends `build`, once the weights exist and have been initialised if they needed it. */
  protected finishBuild(): void {
    this.#rate.ownWeights = this.needsInitialization;
    this.built = true;
    // `apply` would set these, but TimeDistributed builds its layer without calling it.
    if (this.initialWeights) this.setWeights(this.initialWeights);
    Object.assign(this, { initialWeights: null });
  }

  /** @internal */
  protected addStoredWeight(name: string, shape: number[], access: Access): StoredWeight {
    const isFirst = this._trainableWeights.length === 0;
    const own = new OwnValues();
    function* read(): Steps<Float32Array> {
      return own.lend(yield* access.read());
    }
    const write = (values: Float32Array): void => {
      const relation = own.compare(values, () => finish(access.read()));
      if (relation === 'same') return;
      this.beforeChange();
      const steps = access.write(values);
      if (this.#later) this.#later.push(steps);
      else finish(steps);
      // Before its first step, a layer's weights resemble those of any trained layer with its seed.
      const goesOn = relation === 'related' && this.core.optimizer.steps > 0;
      // A new bias, as a prior or a ban, leaves the kernel what it was.
      if (isFirst && !goesOn) this.#rate.ownWeights = false;
      this.#penalty?.forget();
    };
    const weight = new StoredWeight(
      name,
      shape,
      { read, write },
      {
        onOptimizerStep: () => this.#applyQueue(),
        onDispose: () => this.#release(),
      },
    );
    if (isFirst) weight.stateful = this;
    this._trainableWeights.push(weight);
    return weight;
  }

  /** Runs before any weight changes. */
  protected beforeChange(): void {
    this.#snapshots.hurry();
    for (const weight of this._trainableWeights) weight.read().dispose();
  }

  /** Runs after each training step. */
  protected afterStep(): void {}

  /** A wrapper disposes its layer's weights and not the layer, so the memory goes with them. */
  #release(): void {
    if (this.#released) return;
    this.beforeChange();
    this.#backlog?.abandon({ result: undefined });
    this.#core?.dispose();
    this.#core = undefined;
    this.#queue = undefined;
    this.#released = true;
  }

  *#readAll(): Steps<Awaited<ReturnType<Stateful['snapshot']>>> {
    yield* this.prepare();
    const state = this.exportState();
    const weights = new Map<tf.LayerVariable, Float32Array>();
    for (const weight of this._trainableWeights as StoredWeight[]) {
      yield 0;
      weights.set(weight, yield* weight.store.read());
    }
    return { weights, state };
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
    this.#rate.beforeStep(applying.value, this.core.optimizer);
    if (updates.length === 1) updates[0]();
    else this.core.optimizer.asOneStep(() => updates.forEach((update) => update()));
    this.afterStep();
  }
}
