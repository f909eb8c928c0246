import { join } from 'node:path';
import * as tf from '@tensorflow/tfjs';
import { padRows, slideDense, sparseEmbedding, type SlideDenseArgs } from 'tfjs-slide';
import { Random } from '../../src/base/random.js';
import { secondsOf } from '../../src/comparison/timing.js';
import { SparseLayer, type Batch } from '../../src/sparse/layer.js';
import { cacheFolder, options } from './part.js';
import type { Split, Task } from './task.js';

export const WIDTH = 128;
export const BATCH_SIZE = 256;

/** Where `training` leaves its WordNet model for the parts that predict. */
export const MODEL_FOLDER = join(cacheFolder, options.quick ? 'model-quick' : 'model');

/** The settings of examples/wordnet.ts. */
export const WORDNET_SETTINGS = { dropout: 0.4, learningRate: 0.1, embeddingRate: 0.08 };
export const EPOCHS = options.quick ? 1 : 4;

tf.enableProdMode();

export function precisionAt1(guesses: Int32Array, { labels: { offsets, ids } }: Split): number {
  const hits = guesses.filter((id, row) =>
    ids.subarray(offsets[row], offsets[row + 1]).includes(id),
  );
  return hits.length / guesses.length;
}

/** The inputs of the model's output layer. */
export function hiddenOf(model: tf.LayersModel, { rows, features }: Split): Batch {
  const embed = () => model.layers[0].apply(padRows(features)) as tf.Tensor;
  return { rows, values: tf.tidy(() => embed().dataSync<'float32'>()) };
}

/** A length of training. It ends at whichever limit comes first. */
export interface Limit {
  epochs?: number;
  seconds?: number;
}

export interface TrainerOptions extends Partial<SlideDenseArgs> {
  dropout?: number;
  /** `learningRate` is the output layer's. */
  embeddingRate?: number;
  /** The learning rates fall to a tenth over the second half of this. Default: they stay. */
  decayOver?: Limit;
}

/** The model of examples/wordnet.ts, trained by `fitDataset` in timed stretches. */
export class Trainer {
  readonly output;
  readonly model;
  readonly stepsPerEpoch: number;
  steps = 0;
  /** The time in `fitDataset`: batching, hashing and rehashing included. */
  seconds = 0;
  private readonly seed: number;
  private readonly random: Random;
  private order: Int32Array = new Int32Array();
  private readonly decay: (seconds: number) => void;

  constructor(
    private readonly task: Pick<Task, 'features' | 'labels' | 'train'>,
    { dropout = 0.2, embeddingRate, decayOver = {}, ...args }: TrainerOptions = {},
  ) {
    const { engine, threads, seed = 1 } = args;
    this.seed = seed;
    this.random = new Random(seed, 'shuffle');
    const embedding = sparseEmbedding({
      inputDim: task.features,
      outputDim: WIDTH,
      inputShape: [null, 2],
      dropout,
      learningRate: embeddingRate,
      engine,
      threads,
      seed,
    });
    this.output = slideDense({ units: task.labels, activation: 'softmax', ...args });
    this.model = tf.sequential({ layers: [embedding, this.output] });
    this.model.compile({ optimizer: 'sgd', loss: this.output.loss });
    this.stepsPerEpoch = Math.ceil(task.train.rows / BATCH_SIZE);
    const rates = [embedding.learningRate, this.output.learningRate];
    this.decay = (seconds) => {
      const scale = Math.min(1, 1.9 - 1.8 * this.progress(decayOver, seconds));
      [embedding.learningRate, this.output.learningRate] = rates.map((rate) => rate * scale);
    };
  }

  get epochs(): number {
    return this.steps / this.stepsPerEpoch;
  }

  /** Trains until the totals so far reach the limit. */
  async trainUntil(limit: Limit): Promise<void> {
    const start = performance.now() - 1000 * this.seconds;
    const elapsed = () => (performance.now() - start) / 1000;
    const next = () => {
      if (this.progress(limit, elapsed()) === 1) return { done: true, value: null };
      this.decay(elapsed());
      return { done: false, value: this.batch() };
    };
    const batches = tf.data.generator(() => ({ next }) as Iterator<tf.TensorContainer>);
    await this.model.fitDataset(batches, { epochs: 1, verbose: 0, yieldEvery: 'never' });
    this.seconds = elapsed();
  }

  /** Trains for one more epoch, and gives its seconds. */
  async epoch(): Promise<number> {
    const before = this.seconds;
    await this.trainUntil({ epochs: Math.round(this.epochs) + 1 });
    return this.seconds - before;
  }

  exactPrecision(split: Split): number {
    return precisionAt1(
      this.output.core.topK(hiddenOf(this.model, split), 1, { exact: true }).ids,
      split,
    );
  }

  /**
   * What a user who stopped now would have: a copy of the output layer with its table made ready
   * for prediction, and the time to get there. Readying the original would help later training.
   */
  snapshot(): { layer: SparseLayer; seconds: number } {
    const { core } = this.output;
    const layer = new SparseLayer({
      units: core.units,
      inputs: WIDTH,
      threads: core.kernels.threads,
      seed: this.seed,
    });
    layer.weights.set(core.weights);
    layer.bias.set(core.bias);
    this.seconds += secondsOf(() => core.exportState({ checkpoint: true }));
    layer.importState(core.exportState({ checkpoint: true }));
    return { layer, seconds: this.seconds + secondsOf(() => layer.refresh()) };
  }

  private progress({ epochs = Infinity, seconds = Infinity }: Limit, elapsed: number): number {
    return Math.min(1, Math.max(this.epochs / epochs, elapsed / seconds));
  }

  private batch() {
    const { rows, features, labels } = this.task.train;
    const start = (this.steps++ % this.stepsPerEpoch) * BATCH_SIZE;
    if (start === 0) this.order = this.random.permutation(rows);
    const picks = this.order.subarray(start, start + BATCH_SIZE);
    return { xs: padRows(features, picks), ys: padRows(labels, picks) };
  }
}
