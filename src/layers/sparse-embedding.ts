import * as tf from '@tensorflow/tfjs';
import { checkBoolean, checkChoice, checkInteger, checkNumber } from '../base/check.js';
import type { SparseRows, State } from '../base/rows.js';
import { savedInts } from '../base/state.js';
import { copyInSteps } from '../base/steps.js';
import { SparseEmbedding } from '../sparse/embedding.js';
import { currentTape } from './engine.js';
import { checkUnrounded } from './half-floats.js';
import { floatsOf, hostTensor } from './lazy-tensor.js';
import { MAX_FLOAT_ID, PADDING, unpad } from './padded-rows.js';
import { arrayForStep } from './reuse.js';
import { StoredLayer, type DenseArgs, type StoredLayerArgs } from './stored-layer.js';
import { initialize, parseWeightArgs, serialize, type WeightArgs } from './weight-args.js';

/** The arguments of {@link sparseEmbedding}. */
export interface SparseEmbeddingArgs extends StoredLayerArgs {
  /** The number of features: ids run from 0 to `inputDim - 1`. */
  inputDim: number;
  /** The width of the output. */
  outputDim: number;
  /**
   * 'mean' divides each bag's sum by its number of ids. 'none' keeps the ids apart, for an output
   * of shape [n, m, outputDim] as from `tf.layers.embedding`. Default 'sum'.
   */
  combiner?: 'sum' | 'mean' | 'none';
  /**
   * Whether id 0 is padding, like -1. With `combiner: 'none'`, later layers get a mask of the padded
   * steps, as from `tf.layers.embedding`. Default false.
   */
  maskZero?: boolean;
  /** The share of outputs zeroed in training; much cheaper than a Dropout layer. Default 0. */
  dropout?: number;
  /** Default: small random values, drawn from `seed`. */
  embeddingsInitializer?: DenseArgs['kernelInitializer'];
  /** L1 and L2 penalties, applied to the rows that a step touches. */
  embeddingsRegularizer?: DenseArgs['kernelRegularizer'];
}

const OWN_ARGS = [
  'inputDim',
  'outputDim',
  'combiner',
  'maskZero',
  'dropout',
  'embeddingsInitializer',
  'embeddingsRegularizer',
];

/** A batch of bags, with the place of each weight in its tensor and the combiner's factor on it. */
interface Bags extends SparseRows {
  places: Int32Array;
  factors: Float32Array;
}

/** Sums the embeddings of a weighted bag of feature ids, and updates only those rows. */
export class SparseEmbeddingLayer extends StoredLayer<SparseEmbedding> {
  static readonly className = 'SparseEmbedding';

  readonly inputDim: number;
  readonly outputDim: number;
  readonly maskZero: boolean;

  readonly #args: SparseEmbeddingArgs;
  readonly #combiner: 'sum' | 'mean' | 'none';
  readonly #dropout: number;
  readonly #embeddings: WeightArgs;
  /** Dropout masks drawn so far. */
  #masks = 0;

  constructor(args: SparseEmbeddingArgs) {
    super('sparseEmbedding', args, OWN_ARGS);
    this.#args = { ...args, weights: undefined };
    this.inputDim = checkInteger('inputDim', args.inputDim, 1, MAX_FLOAT_ID);
    this.outputDim = checkInteger('outputDim', args.outputDim, 1);
    this.#combiner = checkChoice('combiner', args.combiner ?? 'sum', ['sum', 'mean', 'none']);
    this.maskZero = checkBoolean('maskZero', args.maskZero ?? false);
    this.supportsMasking = this.maskZero && this.#combiner === 'none';
    this.#dropout = checkNumber('dropout', args.dropout ?? 0, 0, 0.99);
    const { embeddingsInitializer, embeddingsRegularizer } = args;
    this.#embeddings = parseWeightArgs('embeddings', embeddingsInitializer, embeddingsRegularizer);

    this.noteDefaults(this.#createCore(1));
  }

  override build(inputShape: tf.Shape | tf.Shape[]): void {
    if (this.weights.length > 0) return;
    this.computeOutputShape(inputShape);
    this.core = this.#createCore(this.inputDim);
    const embeddings = this.addStoredWeight('embeddings', [this.inputDim, this.outputDim], {
      read: () => copyInSteps(this.core.weights, new Float32Array(this.core.weights.length)),
      write: (values) => copyInSteps(values, this.core.weights),
    });
    if (this.needsInitialization) {
      if (this.#embeddings.initializer) initialize(embeddings, this.#embeddings.initializer);
      else this.core.initialize();
    }
    this.logPenalty(this.#embeddings.penalties);
    this.finishBuild();
  }

  override computeOutputShape(inputShape: tf.Shape | tf.Shape[]): tf.Shape {
    const shapes = (Array.isArray(inputShape[0]) ? inputShape : [inputShape]) as tf.Shape[];
    const [first, second] = shapes;
    const valid = second
      ? shapes.length === 2 && first.length === 2 && String(first) === String(second)
      : first.length === 2 || (first.length === 3 && first[2] === 2);
    if (!valid) {
      throw new RangeError(
        `Layer ${this.name} takes ids [n, m], (id, weight) pairs [n, m, 2], or ids and weights ` +
          `of one shape [n, m], not ${shapes.map((shape) => JSON.stringify(shape)).join(' and ')}.`,
      );
    }
    return [...first.slice(0, this.#combiner === 'none' ? 2 : 1), this.outputDim];
  }

  override computeMask(inputs: tf.Tensor | tf.Tensor[]): tf.Tensor {
    if (!this.supportsMasking) return null as unknown as tf.Tensor;
    const [ids] = [inputs].flat();
    const stride = ids.rank === 3 ? 2 : 1;
    const values = ids.dataSync();
    const mask = new Uint8Array(ids.size / stride).map((_, at) => Number(values[at * stride] > 0));
    return tf.tensor(mask, ids.shape.slice(0, 2), 'bool');
  }

  override call(inputs: tf.Tensor | tf.Tensor[], kwargs: Record<string, unknown> = {}): tf.Tensor {
    this.invokeCallHook(inputs, kwargs);
    const tensors = Array.isArray(inputs) ? inputs : [inputs];
    const shape = this.computeOutputShape(tensors.map((tensor) => tensor.shape)) as number[];
    const weights = tensors[1] ?? (tensors[0].rank === 3 ? tensors[0] : undefined);
    const bags = this.#readBags(tf.util.sizeFromShape(shape.slice(0, -1)), tensors[0], weights);

    const dropout =
      kwargs.training && this.#dropout > 0
        ? { rate: this.#dropout, step: this.#masks++ }
        : undefined;
    const maskInPlace = (values: Float32Array): Float32Array => {
      if (dropout) this.core.dropout(values, dropout.rate, dropout.step);
      return values;
    };
    const sums = this.core.forward(bags, arrayForStep(tf.util.sizeFromShape(shape)));
    const output = hostTensor(shape, maskInPlace(sums));
    if (!currentTape()) return output;
    this.recordStep(weights ?? tensors[0], output, {
      inputGradient: (dy) =>
        weights
          ? this.#bagWeightGradient(bags, maskInPlace(dy.slice()), weights.size)
          : new Float32Array(tensors[0].size),
      update: (dy) => this.core.update(bags, dy, { dropout, inBackground: true }),
    });
    return output;
  }

  override getConfig(): tf.serialization.ConfigDict {
    return {
      ...super.getConfig(),
      inputDim: this.inputDim,
      outputDim: this.outputDim,
      combiner: this.#combiner,
      maskZero: this.maskZero,
      dropout: this.#dropout,
      embeddingsInitializer: serialize(this.#embeddings.initializer),
      embeddingsRegularizer: serialize(this.#embeddings.regularizer),
      optimizer: this.#args.optimizer ?? null,
      seed: this.#args.seed ?? null,
    };
  }

  /** @internal */
  override exportState(): State {
    return { ...super.exportState(), masks: Int32Array.of(this.#masks) };
  }

  /** @internal */
  override importState({ masks, ...state }: State): void {
    const [drawn] = masks ? savedInts({ masks }, 'masks', 1, 0) : [0];
    super.importState(state);
    this.#masks = drawn;
  }

  #createCore(features: number): SparseEmbedding {
    const { optimizer, seed, engine, threads } = this.#args;
    return new SparseEmbedding({
      ...this.#embeddings.penalties,
      features,
      width: this.outputDim,
      optimizer,
      seed,
      engine,
      threads,
    });
  }

  #readBags(rows: number, idTensor: tf.Tensor, weightTensor?: tf.Tensor): Bags {
    const pairs = idTensor.rank === 3;
    const name = `Feature ids of layer ${this.name}`;
    const stride = pairs ? 2 : 1;
    checkUnrounded(name, idTensor, stride);
    let padded = idTensor.dataSync();
    // A masked step keeps the embedding of id 0, as in the stock layer. A bag leaves it out.
    if (this.maskZero && this.#combiner !== 'none') padded = padded.map((id) => id || PADDING);
    const bags = unpad(name, padded, rows, this.inputDim, stride);
    const { offsets, ids, places } = bags;
    const factors = new Float32Array(ids.length).fill(1);
    if (this.#combiner === 'mean') {
      for (let row = 0; row < rows; row++) {
        factors.fill(1 / (offsets[row + 1] - offsets[row]), offsets[row], offsets[row + 1]);
      }
    }
    if (!weightTensor) return { offsets, ids, places, factors, values: factors };

    const weights = floatsOf(weightTensor);
    const values = new Float32Array(ids.length);
    for (let p = 0; p < ids.length; p++) {
      if (pairs) places[p]++;
      values[p] = factors[p] * weights[places[p]];
    }
    return { offsets, ids, places, factors, values };
  }

  /** Needed only when a trainable layer, such as attention, computes the bags' weights. */
  #bagWeightGradient(bags: Bags, dy: Float32Array, size: number): Float32Array {
    const { offsets, ids, places, factors } = bags;
    const { weights } = this.core;
    const width = this.outputDim;
    const gradient = new Float32Array(size);
    for (let row = 0; row + 1 < offsets.length; row++) {
      for (let p = offsets[row]; p < offsets[row + 1]; p++) {
        let dot = 0;
        for (let j = 0; j < width; j++) dot += dy[row * width + j] * weights[ids[p] * width + j];
        gradient[places[p]] = factors[p] * dot;
      }
    }
    return gradient;
  }
}
tf.serialization.registerClass(SparseEmbeddingLayer);

/**
 * An embedding-bag layer for large vocabularies. Its input is ids of shape [n, m] padded with -1,
 * (id, weight) pairs of shape [n, m, 2], or two tensors [ids, weights]. Its output is
 * [n, outputDim].
 */
export function sparseEmbedding(args: SparseEmbeddingArgs): SparseEmbeddingLayer {
  return new SparseEmbeddingLayer(args);
}
