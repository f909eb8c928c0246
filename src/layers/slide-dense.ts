import * as tf from '@tensorflow/tfjs';
import { checkChoice, checkInteger, checkNumber } from '../base/check.js';
import type { State } from '../base/rows.js';
import { copyInSteps, type Steps } from '../base/steps.js';
import { transposeInSteps } from '../base/transpose.js';
import type { Effort } from '../retrieval/retrieval.js';
import { SparseLayer, type LayerStats } from '../sparse/layer.js';
import { ACTIVATIONS, type Activation } from './activation.js';
import { DenseOutput } from './dense-output.js';
import { currentTape } from './engine.js';
import { crossEntropy, type RowFunction } from './loss.js';
import { StoredLayer, type DenseArgs, type StoredLayerArgs } from './stored-layer.js';
import { initialize, parseWeightArgs, serialize, type WeightArgs } from './weight-args.js';

/** The arguments of {@link slideDense}. Those that `tf.layers.dense` has mean the same here. */
export interface SlideDenseArgs extends StoredLayerArgs {
  /** The number of neurons. */
  units: number;
  /** 'relu' makes a hidden layer; the others make an output layer. Default 'linear'. */
  activation?: 'linear' | 'softmax' | 'logSoftmax' | 'sigmoid' | 'relu';
  /** Default true. */
  useBias?: boolean;
  /** Short for `inputShape: [inputDim]`. */
  inputDim?: number;
  /** Default: Glorot uniform, drawn from `seed`. */
  kernelInitializer?: DenseArgs['kernelInitializer'];
  /** Default: zeros; for a hashed sigmoid layer, −log(units), which expects one label a row. */
  biasInitializer?: DenseArgs['biasInitializer'];
  /** L1 and L2 penalties, applied to the neurons that a step touches. */
  kernelRegularizer?: DenseArgs['kernelRegularizer'];
  /**
   * The share of the target that `layer.loss` takes from the labels and spreads evenly, as
   * `tf.losses.softmaxCrossEntropy` and `sigmoidCrossEntropy` do. Default 0.
   */
  labelSmoothing?: number;
  /** How active neurons are found. Default 'auto': 'learned', or 'exact' for a small layer. */
  retrieval?: 'auto' | 'learned' | 'simhash' | 'tables' | 'random' | 'exact';
  /** The hash family of `retrieval: 'tables'`. */
  family?: 'simhash' | 'dwta';
  /** K of `retrieval: 'tables'`. */
  hashesPerTable?: number;
  /** L of `retrieval: 'tables'`. */
  tables?: number;
  /** Neurons retrieved for each input: in training for an output layer, always for a hidden one. */
  active?: number;
  /** Random neurons that a training batch shares, to estimate the rest of the loss. */
  negatives?: number;
  /** Training steps between rehashes of the neurons that changed. */
  rehashEvery?: number;
}

/** What {@link SlideDense.stats} reports. */
export type SlideDenseStats = LayerStats;

/** Arguments that go to the sparse layer as they are, and are saved. */
const SETTINGS = [
  'useBias',
  'optimizer',
  'seed',
  'retrieval',
  'family',
  'hashesPerTable',
  'tables',
  'active',
  'negatives',
  'rehashEvery',
] as const;

/** Arguments of Dense that cannot be applied a few rows at a time. */
const REFUSED = ['kernelConstraint', 'biasConstraint', 'biasRegularizer', 'activityRegularizer'];

const OWN_ARGS = [
  'units',
  'activation',
  'inputDim',
  'kernelInitializer',
  'biasInitializer',
  'kernelRegularizer',
  'labelSmoothing',
  ...SETTINGS,
];

const NO_CALIBRATION_ADVICE =
  'was calibrated by `accelerate`, but has its weights without that calibration, so it predicts ' +
  'by the slow, exact path. Load it from the files that `model.save` writes, or accelerate it again.';

/** A Dense layer that computes only the neurons that hashing finds for each input. */
export class SlideDense extends StoredLayer<SparseLayer> {
  static readonly className = 'SlideDense';

  readonly units: number;
  readonly activation: Activation;
  readonly labelSmoothing: number;
  /**
   * The loss to compile with: cross-entropy on label ids of shape [n], [n, 1], or [n, m] padded
   * with -1, or on targets of the output's shape. It is the sigmoid kind for a sigmoid layer, and the softmax kind otherwise.
   */
  readonly loss: RowFunction = (labels, output) => crossEntropy(this, labels, output);

  readonly #args: SlideDenseArgs;
  readonly #kernel: WeightArgs;
  readonly #bias: WeightArgs;
  /** Outputs that may yet be read, and must then show the weights as they were. */
  readonly #outputs = new Set<DenseOutput>();
  /** The effort that the user set, which the config carries. */
  #fixedEffort?: Effort;
  /** Whether `accelerate` calibrated the layer. It is 'lost' in a copy that lacks the state. */
  #calibration: 'none' | 'held' | 'lost' = 'none';

  constructor(args: SlideDenseArgs) {
    super('slideDense', withoutRefused(args), OWN_ARGS);
    this.#args = { ...args, weights: undefined };
    this.units = checkInteger('units', args.units, 1);
    this.activation = checkChoice('activation', args.activation ?? 'linear', ACTIVATIONS);
    this.labelSmoothing = checkNumber('labelSmoothing', args.labelSmoothing ?? 0, 0, 1);
    this.#kernel = parseWeightArgs('kernel', args.kernelInitializer, args.kernelRegularizer);
    this.#bias = parseWeightArgs('bias', args.biasInitializer);
    if (args.inputDim != null) this.batchInputShape ??= [args.batchSize ?? null, args.inputDim];
    this.supportsMasking = true;
    this.inputSpec = [{ minNDim: 2 }];
    LOSSES.add(this.loss);

    this.noteDefaults(this.#createCore(1, 1));
  }

  /**
   * The mean work of a prediction when the layer was last calibrated. Setting it gives every input
   * just that work, however hard the input is, and ends the promise of an agreement. It is saved.
   */
  get effort(): Effort {
    return this.core.effort;
  }

  set effort(effort: Effort) {
    this.core.effort = effort;
    this.#fixedEffort = { ...effort };
    this.#calibration = 'none';
  }

  /** @internal Says that the core now holds a calibration, without which it should not predict. */
  markCalibrated(): void {
    this.#fixedEffort = undefined;
    this.#calibration = 'held';
  }

  /** @internal */
  override exportState(): State {
    return this.#calibration === 'lost' ? {} : super.exportState();
  }

  /** @internal */
  override importState(state: State): void {
    if (Object.keys(state).length === 0) return;
    super.importState(state);
    if (this.#calibration === 'lost') this.#calibration = 'held';
  }

  /** @internal */
  override *prepare(): Steps {
    yield* this.settle();
    if (this.built && this.#calibration !== 'lost') yield* this.core.refreshInSteps();
  }

  /** The active share, the rehashes, the mean work of a prediction, and the recall in training. */
  stats(): SlideDenseStats {
    return { ...this.core.stats() };
  }

  override build(inputShape: tf.Shape | tf.Shape[]): void {
    if (this.weights.length > 0) return;
    const size = oneShape(inputShape).at(-1);
    const inputs = checkInteger(`The last input dimension of layer ${this.name}`, size, 1);
    // The stores reach the core through the layer, which lets go of it when it is disposed.
    this.core = this.#createCore(this.units, inputs);
    const kernel = this.addStoredWeight('kernel', [inputs, this.units], {
      read: () =>
        transposeInSteps(this.core.weights, this.units, new Float32Array(inputs * this.units)),
      write: (values) => {
        this.core.weightsChanged();
        return transposeInSteps(values, inputs, this.core.weights);
      },
    });
    if (this.needsInitialization) {
      if (this.#kernel.initializer) initialize(kernel, this.#kernel.initializer);
      else this.core.initialize();
    }
    if (this.#args.useBias ?? true) {
      const bias = this.addStoredWeight('bias', [this.units], {
        read: () => copyInSteps(this.core.bias, new Float32Array(this.units)),
        write: (values) => {
          this.core.weightsChanged();
          return copyInSteps(values, this.core.bias);
        },
      });
      if (this.needsInitialization && this.#bias.initializer) {
        initialize(bias, this.#bias.initializer);
      } else if (this.needsInitialization && this.activation === 'sigmoid' && this.core.hashed) {
        // From 0.5, sampling would take many steps to bring every neuron down.
        this.core.bias.fill(-Math.log(this.units));
      }
    }
    this.inputSpec = [{ minNDim: 2, axes: { [-1]: inputs } }];
    if (this.#fixedEffort) this.core.effort = this.#fixedEffort;
    this.logPenalty(this.#kernel.penalties);
    this.finishBuild();
  }

  override computeOutputShape(inputShape: tf.Shape | tf.Shape[]): tf.Shape {
    return [...oneShape(inputShape).slice(0, -1), this.units];
  }

  /** With `{ exact: true }`, as in `model.apply(x, { exact: true })`, every neuron is active. */
  override call(inputs: tf.Tensor | tf.Tensor[], kwargs: Record<string, unknown> = {}): tf.Tensor {
    this.invokeCallHook(inputs, kwargs);
    const input = Array.isArray(inputs) ? inputs[0] : inputs;
    const mode = { training: currentTape() !== undefined, exact: kwargs.exact === true };
    if (this.#calibration === 'lost' && !mode.training && !mode.exact) {
      this.warnOnce(NO_CALIBRATION_ADVICE);
      mode.exact = true;
    }
    const output = new DenseOutput(this, input, mode, (done) => this.#outputs.delete(done));
    this.#outputs.add(output);
    if (mode.training) this.recordStep(input, output, output.backward());
    return output;
  }

  override getConfig(): tf.serialization.ConfigDict {
    return {
      ...super.getConfig(),
      units: this.units,
      activation: this.activation,
      kernelInitializer: serialize(this.#kernel.initializer),
      biasInitializer: serialize(this.#bias.initializer),
      kernelRegularizer: serialize(this.#kernel.regularizer),
      ...Object.fromEntries(SETTINGS.map((key) => [key, this.#args[key] ?? null])),
      labelSmoothing: this.labelSmoothing,
      effort: this.#fixedEffort ? { ...this.#fixedEffort } : null,
      calibrated: this.#calibration !== 'none',
    };
  }

  static override fromConfig<T extends tf.serialization.Serializable>(
    cls: tf.serialization.SerializableConstructor<T>,
    { effort, calibrated, ...config }: tf.serialization.ConfigDict,
  ): T {
    const layer = super.fromConfig(cls, config) as T & SlideDense;
    layer.#fixedEffort = (effort ?? undefined) as Effort | undefined;
    if (calibrated) layer.#calibration = 'lost';
    return layer;
  }

  /** In training, the layer tunes itself on its recent inputs. */
  protected override afterStep(): void {
    if (this.#calibration === 'lost') this.#calibration = 'none';
  }

  protected override beforeChange(): void {
    super.beforeChange();
    for (const output of this.#outputs) output.dataSync();
    this.#outputs.clear();
  }

  #createCore(units: number, inputs: number): SparseLayer {
    return new SparseLayer({
      ...Object.fromEntries(SETTINGS.map((key) => [key, this.#args[key]])),
      ...this.#kernel.penalties,
      units,
      inputs,
      hidden: this.activation === 'relu',
      engine: this.#args.engine,
      threads: this.#args.threads,
    });
  }
}
tf.serialization.registerClass(SlideDense);

/**
 * A drop-in for `tf.layers.dense` that stays fast at hundreds of thousands of units. Compile an
 * output layer's model with `loss: layer.loss`, and predict with `predictTopK`.
 */
export function slideDense(args: SlideDenseArgs): SlideDense {
  return new SlideDense(args);
}

const LOSSES = new WeakSet<object>();

/** @internal Whether this is the `loss` of some `slideDense` layer. */
export function isLayerLoss(loss: unknown): boolean {
  return typeof loss === 'function' && LOSSES.has(loss);
}

function withoutRefused(args: SlideDenseArgs): SlideDenseArgs {
  if (typeof args !== 'object' || args === null) return args;
  const entries = Object.entries(args).filter(([key, value]) => {
    if (REFUSED.includes(key) && value != null) {
      throw new TypeError(`slideDense does not support ${key}. Use kernelRegularizer instead.`);
    }
    return !REFUSED.includes(key);
  });
  return Object.fromEntries(entries) as SlideDenseArgs;
}

function oneShape(shape: tf.Shape | tf.Shape[]): tf.Shape {
  return (Array.isArray(shape[0]) ? shape[0] : shape) as tf.Shape;
}
