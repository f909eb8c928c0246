import { checkInteger } from '../base/check.js';
import { Random } from '../base/random.js';
import type { SparseRows, State } from '../base/rows.js';
import { finish, inOrder, type Steps } from '../base/steps.js';
import {
  createKernels,
  type EngineOptions,
  type Kernels,
  NO_FLOATS,
  Scratch,
} from '../kernels/index.js';
import { checkIdRows, checkMatrix } from '../vectors/batch.js';
import { fillUniform } from './noise.js';
import { type OptimizerOptions, RowOptimizer } from './optimizer.js';
import { checkLayerSeed } from '../serving/frozen-layer.js';
import { checkSavedWeights } from '../serving/saved-weights.js';

export interface SparseEmbeddingOptions extends OptimizerOptions, EngineOptions {
  features: number;
  width: number;
  seed?: number;
}

export interface UpdateOptions {
  /** What `dropout` was given for this batch's outputs. */
  dropout?: { rate: number; step: number };
  /** Let other threads finish the step. The caller must then not write to the bags. */
  inBackground?: boolean;
}

/** A larger start is noise that rare features never outgrow. */
const INITIAL_RANGE = 0.05;

/** Weighted sums of the rows of a table, trained a row at a time. */
export class SparseEmbedding {
  readonly kernels: Kernels;
  readonly optimizer: RowOptimizer;
  private table: Float32Array;
  private readonly scratch: Scratch;
  private readonly features: number;
  private readonly width: number;
  private readonly seed: number;

  constructor(options: SparseEmbeddingOptions) {
    const count = (this.features = checkInteger('features', options.features, 1));
    const width = (this.width = checkInteger('width', options.width, 1));
    this.seed = checkLayerSeed(options.seed);
    this.kernels = createKernels(options);
    this.scratch = new Scratch(this.kernels);
    const weights = (this.table = this.kernels.floats(count * width));
    this.optimizer = new RowOptimizer(
      this.kernels,
      { weights, bias: NO_FLOATS, count, width },
      options,
      { rate: 0.15, refinedRate: 0.1 },
    );
  }

  /** [features × width]. Ask for it again after a step in the background, which this waits for. */
  get weights(): Float32Array {
    this.kernels.wait();
    return this.table;
  }

  initialize(): void {
    finish(this.initializeInSteps());
  }

  initializeInSteps(): Steps {
    return fillUniform(this.weights, INITIAL_RANGE, this.seed, 'embedding');
  }

  /** [rows × width], in `into` if that is given. */
  forward(bags: SparseRows, into?: Float32Array): Float32Array {
    const length = this.check(bags) * this.width;
    const out = into?.fill(0) ?? new Float32Array(length);
    this.kernels.weightedSums(this.weights, this.width, bags.offsets, bags.ids, bags.values, out);
    return out;
  }

  /**
   * Zeroes a share `rate` of the outputs in place, and scales the rest to keep their mean. One step
   * gives one mask, so the same call serves the gradient.
   */
  dropout(values: Float32Array, rate: number, step: number): void {
    if (rate === 0) return;
    const start = new Random(this.seed, `dropout ${step}`).below(2 ** 31);
    this.kernels.dropout(values, start, Math.floor(rate * 2 ** 16));
  }

  /** One optimiser step, from the gradient of what `forward` returned. */
  update(bags: SparseRows, gradient: Float32Array, options: UpdateOptions = {}): void {
    const { kernels, optimizer, scratch } = this;
    checkMatrix(kernels, "The embedding's gradient", gradient, this.check(bags), this.width);
    const whitener = optimizer.whitener();
    whitener?.fitIfDue();
    const masked = scratch.floats('masked', gradient.length);
    masked.set(gradient);
    const x = whitener ? scratch.floats('whitened', gradient.length) : masked;
    const descend = (): void => {
      if (options.dropout) this.dropout(masked, options.dropout.rate, options.dropout.step);
      whitener?.apply(masked, x);
      optimizer.step(bags, x);
    };
    if (options.inBackground) kernels.inBackground(descend);
    else descend();
  }

  exportState(): State {
    return this.optimizer.exportState();
  }

  importState(state: State): void {
    checkSavedWeights(this.kernels, { weights: this.weights });
    finish(this.startImport(state));
  }

  /** The same for weights that are checked elsewhere, and need not be in place yet. */
  startImport(state: State): Steps {
    this.optimizer.prepareImport(state)();
    return inOrder([]);
  }

  dispose(): void {
    this.kernels.dispose();
    this.table = NO_FLOATS;
  }

  private check(bags: SparseRows): number {
    const { offsets, values } = bags;
    const rows = offsets.length - 1;
    checkIdRows(
      'feature id',
      bags,
      rows,
      this.features,
      'Renumber the features, or make the embedding larger.',
    );
    for (let p = 0; p < offsets[rows]; p++) {
      if (Number.isFinite(values[p])) continue;
      const row = offsets.findIndex((offset) => offset > p) - 1;
      throw new RangeError(
        `Row ${row} gives feature ${bags.ids[p]} the weight ${values[p]}. Replace it with a finite number.`,
      );
    }
    return rows;
  }
}
