import { checkInteger, checkNumber } from '../base/check.js';
import type { IdRows, Labels, SparseRows, State } from '../base/rows.js';
import { finish, inOrder, type Steps } from '../base/steps.js';
import { createKernels, type Kernels, NO_FLOATS, NO_INTS } from '../kernels/index.js';
import type { Goal } from '../retrieval/calibration/calibrate.js';
import { workShare } from '../retrieval/calibration/cost.js';
import type { Effort, Neurons, Quota, TopK } from '../retrieval/retrieval.js';
import type { SampleOptions } from '../serving/draw/options.js';
import { widened } from '../serving/finders.js';
import { type Active, type Gathered, NOTHING_SHARED } from '../serving/float-rows.js';
import { Sampler } from '../serving/sampling.js';
import { checkSavedWeights } from '../serving/saved-weights.js';
import { type Output, Searcher, type TopKOptions } from '../serving/searcher.js';
import { type BackwardOptions, type Batch, checkBatch, checkIdRows } from '../vectors/batch.js';
import { checkMatrix, sliceBatch, sliceIdRows } from '../vectors/batch.js';
import { Descent, type DescentOptions } from './descent.js';
import { Hashing } from './hashing.js';
import { CrossEntropy, type LossKind } from './loss.js';
import { fillUniform } from './noise.js';
import { type OptimizerName, RowOptimizer } from './optimizer.js';
import { type Settings, settingsOf, type SparseLayerOptions } from './options.js';
import { Passes } from './passes.js';
import { sizesOfStep } from './recipe.js';
import { Tuning } from './tuning.js';

export type { BackwardOptions, Batch, LossKind, Output, SampleOptions, SparseLayerOptions };
export { DivergenceError } from './loss.js';

export interface LossOptions {
  kind: LossKind;
  /** In training the table may lag the weights, and the negatives change with every step. */
  training: boolean;
  exact?: boolean;
  /** The share of the target that is taken from the labels and spread evenly. Default 0. */
  smoothing?: number;
}

export interface Loss {
  /** Softmax: the mean of −log p over a row's labels. Sigmoid: cross-entropy summed over units. */
  losses: Float32Array;
  /**
   * dLoss/dx for Σ rowGradients · losses, in `into` if that is given. It can be called again until it
   * has updated.
   */
  backward(rowGradients: Float32Array, how: BackwardOptions, into?: Float32Array): Float32Array;
}

export interface InTraining {
  /** Use the table as it stands, without a rehash first, and with a fixed effort. */
  training?: boolean;
}

export interface LayerStats {
  steps: number;
  /** The mean share of the neurons that a training input computed. */
  activeShare: number;
  rehashes: number;
  rehashSeconds: number;
  /** How often the top neuron of a recent training input is found; NaN before any training. */
  recall: number;
  tableBytes: number;
  /** The mean work of a prediction so far, for each input: signatures scanned, and neurons checked. */
  meanWork: Effort;
  /** The share of those inputs that were unlike the calibration's, and so took longer. */
  unfamiliarShare: number;
}

/**
 * Signatures scanned for each neuron that a training input retrieves, over √units. It is less than
 * a prediction scans, because the negatives still account for a neuron that training misses.
 */
const TRAINING_SCAN = 1 / 4;
/**
 * Whitening with little damping would spread the neurons over directions that inputs seldom take.
 * That lengthens their offsets from their centres, and made predictions scan a third more.
 */
const DAMPING = 2;
/** Logits held at once outside training. */
const MOST_LOGITS = 1 << 22;

/** A wide layer that computes, and trains, only the neurons likely to matter for each input. */
export class SparseLayer {
  /** Set by an owner that runs `keepUp` itself, so as to do it in slices. */
  ownerKeepsUp = false;
  readonly kernels: Kernels;
  readonly units: number;
  readonly inputs: number;
  readonly optimizer: RowOptimizer;
  /** Call `refresh` before you ask it anything that needs the table. */
  readonly searcher: Searcher;
  private readonly arrays: { weights: Float32Array; bias: Float32Array };
  private readonly descent: Descent;
  private readonly settings: Settings;
  private readonly passes: Passes;
  private readonly tuning: Tuning;
  private readonly crossEntropy: CrossEntropy;
  private readonly sampler: Sampler;
  private readonly hashing: Hashing | undefined;
  /** Moves the last loss's gradients out of scratch space, if they may still be needed. */
  private preserveLoss: (() => void) | undefined;
  /** Whether the last training loss was asked for its input's gradient. */
  private passesGradientOn = false;
  private readonly computed = { neurons: 0, rows: 0 };

  constructor(options: SparseLayerOptions) {
    const settings = (this.settings = settingsOf(options));
    const { units, inputs, retrieval } = settings;
    const kernels = (this.kernels = createKernels(options));
    [this.units, this.inputs] = [units, inputs];
    this.arrays = { weights: kernels.floats(units * inputs), bias: kernels.floats(units) };
    const bias = settings.useBias ? this.bias : NO_FLOATS;
    const neurons: Neurons = { weights: this.weights, bias, count: units, width: inputs };
    this.optimizer = new RowOptimizer(kernels, neurons, options, {
      rate: 0.05,
      damping: DAMPING,
      output: !settings.hidden,
    });
    this.passes = new Passes(kernels, neurons);
    this.descent = new Descent(kernels, this.passes, this.optimizer, inputs);
    this.crossEntropy = new CrossEntropy(this.passes, units);
    this.sampler = new Sampler(units, settings.seed);
    if (retrieval !== 'exact' && retrieval !== 'random')
      this.hashing = new Hashing(kernels, neurons, settings);
    this.searcher = new Searcher(kernels, this.passes, this.hashing?.retrieval, settings.seed);
    this.tuning = new Tuning(this.searcher, neurons, settings, this.hashing);
  }

  /** Memory for the weights, the optimiser and the table. */
  static estimateBytes({
    units,
    inputs,
    optimizer,
  }: {
    units: number;
    inputs: number;
    optimizer?: OptimizerName;
  }): number {
    return (
      units * (4 * (inputs + 1 + RowOptimizer.slotsPerRow(inputs, optimizer)) + inputs / 8 + 80)
    );
  }

  /**
   * [units × inputs]. Call `weightsChanged` after writing to it or to `bias`. Ask for both again
   * after a step in the background, which these getters wait for.
   */
  get weights(): Float32Array {
    this.kernels.wait();
    return this.arrays.weights;
  }

  get bias(): Float32Array {
    this.kernels.wait();
    return this.arrays.bias;
  }

  get hashed(): boolean {
    return this.hashing !== undefined;
  }

  /** Whether rows have changed since they were hashed. */
  get stale(): boolean {
    return this.hashing?.stale ?? false;
  }

  get rebuildSecondsPerStep(): number {
    return this.hashing?.rebuildSecondsPerStep ?? 0;
  }

  get learningRate(): number {
    return this.optimizer.learningRate;
  }

  set learningRate(rate: number) {
    this.optimizer.learningRate = rate;
  }

  /** The mean work of a prediction when last tuned. Setting it fixes that work for every input. */
  get effort(): Effort {
    return { ...this.tuning.effort };
  }

  set effort(effort: Effort) {
    this.tuning.fix(effort);
  }

  /** The cost of `effort` over that of an exact pass. */
  get workShare(): number {
    return workShare(this.effort, this.passes.neurons);
  }

  get bytes(): number {
    return (
      this.weights.byteLength +
      this.bias.byteLength +
      this.optimizer.bytes +
      (this.hashing?.bytes ?? 0)
    );
  }

  /** Glorot uniform weights and zero bias, as Dense starts with. */
  initialize(): void {
    finish(this.initializeInSteps());
  }

  *initializeInSteps(): Steps {
    yield* fillUniform(
      this.weights,
      Math.sqrt(6 / (this.units + this.inputs)),
      this.settings.seed,
      'weights',
    );
    this.bias.fill(0);
    this.weightsChanged();
    // Retrieval can wait only where the negatives would give a step enough to learn from.
    const { hidden, active, negatives } = this.settings;
    if (!hidden && negatives >= active) this.hashing?.noteRandomWeights();
  }

  weightsChanged(): void {
    this.hashing?.invalidate();
    this.tuning.forget();
    this.searcher.softmax.forgetTail();
  }

  /** Readies the table for predictions, which do so themselves. */
  refresh(): void {
    finish(this.refreshInSteps());
  }

  refreshInSteps(): Steps {
    return this.tuning.refresh();
  }

  /** The hashing that an update has put off, with `ownerKeepsUp`. The table's next use finishes it. */
  keepUp(): Steps {
    return this.tuning.rest();
  }

  /** Brings the table up to date for more training, or for a checkpoint. */
  *rehashInSteps(): Steps {
    yield* this.keepUp();
    if (this.hashing) yield* this.hashing.refresh();
  }

  loss(x: Batch, labels: Labels, options: LossOptions): Loss {
    this.check(x);
    this.tuning.settle();
    checkIdRows('label', labels, x.rows, this.units, 'Renumber the labels, or raise units.');
    const { training } = options;
    const { passes, settings, hashing } = this;
    const exact = options.exact || settings.retrieval === 'exact' || (!training && !hashing);
    const step = Math.max(16, Math.floor(MOST_LOGITS / this.units));
    if (exact && !training && x.rows > step) return this.lossInParts(x, labels, options, step);

    this.preserveLoss?.();
    this.preserveLoss = undefined;
    const { retrieved, shared } = exact
      ? { retrieved: NO_INTS, shared: passes.all() }
      : this.activeSet(x, labels, training);
    const { losses, gradients } = this.crossEntropy.compute(options, x, labels, retrieved, shared);

    let held: Active | undefined = gradients;
    // If the last step needed its input's gradient, other threads start on it while the caller
    // finds the rows' weights.
    const ahead = training && this.passesGradientOn;
    let unscaled = ahead ? passes.startInputGradient(x, gradients) : undefined;
    this.passesGradientOn &&= !training;
    this.preserveLoss = () => {
      held &&= detached(held, exact);
      unscaled = undefined;
    };
    const backward: Loss['backward'] = (scales, how, into) => {
      if (held === undefined)
        throw new Error('This loss has already updated the layer. Compute it again.');
      checkMatrix(this.kernels, "The loss's gradient", scales, x.rows, 1);
      const result = into ?? new Float32Array(how.inputGradient ? x.values.length : 0);
      if (how.inputGradient) {
        const gradient =
          unscaled ??
          passes.addInputGradient(
            x,
            held,
            passes.scratch.floats('unscaled', result.length).fill(0),
          );
        passes.scaleRows(gradient, scales, result);
        this.passesGradientOn = true;
      }
      if (how.update) {
        this.update(x, held, { scales, inBackground: how.inBackground });
        held = undefined;
      }
      return result;
    };
    return { losses, backward };
  }

  topK(x: Batch, k: number, options: TopKOptions & InTraining = {}): TopK {
    const { searcher } = this;
    if (options.training && !options.exact) {
      const effort = widened(this.trainingEffort(x), k, this.units);
      return searcher.uncounted(() => searcher.topK(x, k, { ...options, effort, exact: !effort }));
    }
    if (!options.exact) this.refresh();
    return searcher.topK(x, k, options);
  }

  /** One neuron for each input, drawn from the softmax over all of them. */
  sample(x: Batch, options: SampleOptions = {}, firstRow = 0): Int32Array {
    if (!options?.exact) this.refresh();
    return this.searcher.sample(x, options, firstRow);
  }

  /** The outputs of the retrieved neurons; of all, if the layer is not hashed. ReLU drops zeros. */
  activeOutputs(x: Batch, output: Output | 'relu', { training }: InTraining = {}): SparseRows {
    const { searcher } = this;
    if (training) {
      return searcher.uncounted(() => searcher.activeOutputs(x, output, this.trainingEffort(x)));
    }
    this.refresh();
    return searcher.activeOutputs(x, output);
  }

  /** Back-propagates dLoss/dlogit of some neurons a row. */
  backwardActive(x: Batch, gradients: SparseRows, how: BackwardOptions): Float32Array {
    this.check(x);
    checkIdRows('neuron', gradients, x.rows, this.units, 'Pass the ids that activeOutputs gave.');
    const size = gradients.offsets[x.rows];
    checkMatrix(this.kernels, 'The gradient', gradients.values.subarray(0, size), size, 1);
    return this.backward(x, { own: gradients, shared: NOTHING_SHARED, block: NO_FLOATS }, how);
  }

  /** Every logit: [rows × units]. */
  logits(x: Batch): Float32Array {
    this.check(x);
    return this.passes.allLogits(x);
  }

  /** Back-propagates dLoss/dlogit of every neuron. */
  backwardAll(x: Batch, gradients: Float32Array, how: BackwardOptions): Float32Array {
    this.check(x);
    checkMatrix(this.kernels, 'The gradient', gradients, x.rows, this.units);
    const own = { offsets: new Int32Array(x.rows + 1), ids: NO_INTS, values: NO_FLOATS };
    return this.backward(x, { own, shared: this.passes.all(), block: gradients }, how);
  }

  /** Fits the table to inputs like `sample`, and finds the stop that reaches the goal on them. */
  calibrate(sample: Batch, { agreement, k = 1 }: Omit<Goal, 'k'> & Partial<Goal>): void {
    finish(this.calibrateInSteps(sample, { agreement, k }));
  }

  *calibrateInSteps(sample: Batch, { agreement, k }: Goal): Steps {
    this.check(sample);
    checkInteger("The sample's row count", sample.rows, 1);
    checkNumber('agreement', agreement, 0, 1);
    checkInteger('k', k, 1, this.units);
    yield* this.tuning.calibrate(sample, { agreement, k });
  }

  /** The share of the exact top k that `topK` finds. `stats` does not count this work. */
  recall(x: Batch, k: number, { training }: InTraining = {}): number {
    if (!training) this.refresh();
    const effort = training ? this.trainingEffort(x) : undefined;
    return finish(this.searcher.agreement(x, k, { effort })).agreement;
  }

  /** Reading these changes nothing in the training. */
  stats(): LayerStats {
    const { hashing, computed } = this;
    const { rows, scan, rescore } = this.searcher.tally;
    const recall = (): number => {
      if (!hashing) return 1;
      return hashing.recent.rows > 0 ? this.recall(hashing.recent, 1, { training: true }) : NaN;
    };
    return {
      steps: this.optimizer.steps,
      activeShare:
        computed.rows > 0
          ? computed.neurons / computed.rows / this.units
          : hashing
            ? this.tuning.effort.rescore / this.units
            : 1,
      rehashes: hashing?.rehashes ?? 0,
      rehashSeconds: hashing?.seconds ?? 0,
      get recall() {
        return recall();
      },
      tableBytes: hashing?.bytes ?? 0,
      meanWork: { scan: scan / (rows || 1), rescore: rescore / (rows || 1) },
      unfamiliarShare: this.searcher.unfamiliarShare,
    };
  }

  /**
   * All but the weights and bias. Keys that start with 'optimizer.' matter only to more training.
   * A `checkpoint` taken while the layer is not stale leaves the course of training as it was.
   */
  exportState({ checkpoint = false }: { checkpoint?: boolean } = {}): State {
    if (!this.hashing) return this.optimizer.exportState();
    this.tuning.settle();
    if (checkpoint) finish(this.hashing.refresh());
    else this.refresh();
    return {
      ...this.optimizer.exportState(),
      ...this.hashing.exportState(),
      ...this.tuning.exportState(),
    };
  }

  /** Write the weights and bias first. */
  importState(state: State): void {
    checkSavedWeights(this.kernels, { weights: this.weights, bias: this.bias });
    finish(this.startImport(state));
  }

  /** Checks and adopts a state. The weights must be in place by the time that the steps run. */
  startImport(state: State): Steps {
    const adoptOptimizer = this.optimizer.prepareImport(state);
    const adoptTuning = this.hashing && this.tuning.prepareImport(state);
    const signing = this.hashing?.importState(state);
    adoptTuning?.();
    adoptOptimizer();
    return inOrder(signing ? [signing] : []);
  }

  dispose(): void {
    this.tuning.dispose();
    this.kernels.dispose();
  }

  private check(x: Batch): void {
    checkBatch(this.kernels, x, this.inputs);
  }

  /** Readies the table for outputs that are computed in the course of training. */
  private trainingEffort(x: Batch): Effort {
    this.tuning.settle();
    if (this.hashing?.builtAt === -1) this.check(x);
    this.hashing?.tableFor(x);
    return this.tuning.trainingEffort;
  }

  private backward(x: Batch, gradients: Active, how: BackwardOptions): Float32Array {
    const result = new Float32Array(how.inputGradient ? x.values.length : 0);
    if (how.inputGradient) this.passes.addInputGradient(x, gradients, result);
    if (how.update) this.update(x, gradients, { inBackground: how.inBackground });
    return result;
  }

  private update(x: Batch, gradients: Active, options: DescentOptions): void {
    if (x.rows === 0) return;
    this.tuning.settle();
    const { own, shared } = gradients;
    const changed = this.descent.step(x, gradients, options);
    this.hashing?.noteChanged(changed);
    this.searcher.softmax.forgetTail();
    this.computed.rows += x.rows;
    const computed = own.offsets[x.rows] + x.rows * shared.ids.length;
    this.computed.neurons += Math.min(computed, x.rows * this.units);
    const { hashing } = this;
    if (!hashing) return;
    this.optimizer.afterStep(() => {
      hashing.afterStep(x);
      if (!this.ownerKeepsUp) return finish(hashing.keepUp());
      // Otherwise the next step would begin by building the table.
      const needsTable = hashing.builtAt < 0 && hashing.worthSearching;
      this.tuning.putOff(needsTable ? hashing.refresh() : hashing.keepUp());
    });
  }

  private lossInParts(x: Batch, labels: Labels, options: LossOptions, step: number): Loss {
    const losses = new Float32Array(x.rows);
    for (let row = 0; row < x.rows; row += step) {
      const end = Math.min(x.rows, row + step);
      const part = this.loss(sliceBatch(x, row, end), sliceIdRows(labels, row, end), {
        ...options,
        training: false,
        exact: true,
      });
      this.preserveLoss = undefined;
      losses.set(part.losses, row);
    }
    return {
      losses,
      backward: (...args) =>
        this.loss(x, labels, { ...options, training: true, exact: true }).backward(...args),
    };
  }

  /** Each row's retrieved neurons, and the sample that stands for the rest. */
  private activeSet(
    x: Batch,
    labels: IdRows,
    training: boolean,
  ): { retrieved: Int32Array; shared: Gathered } {
    const { hashing, searcher, settings, units } = this;
    if (!training) {
      this.refresh();
      return { retrieved: searcher.active(x).ids, shared: searcher.softmax.tail };
    }
    const labelsPerRow = labels.offsets[x.rows] / Math.max(1, x.rows);
    const sizes = sizesOfStep(this.optimizer.recipe, settings, settings.namedSizes, labelsPerRow);
    const scan = Math.ceil(TRAINING_SCAN * Math.max(32, sizes.active) * Math.sqrt(units));
    const effort: Quota = { scan: Math.min(units, scan), rescore: sizes.active, capped: true };
    const table = hashing?.worthSearching ? hashing.tableFor(x) : undefined;
    const retrieved = table
      ? this.passes.scratch.ints('retrieved', x.rows * sizes.active)
      : NO_INTS;
    table?.retrieve(x.values, x.rows, effort, retrieved);
    const negatives = this.sampler.draw(
      sizes.negatives,
      this.optimizer.steps,
      table?.ranking,
      units / 32,
    );
    // The sample's own noise is far above that of rounding.
    return { retrieved, shared: { ...this.passes.gather(negatives, 'negatives'), rough: true } };
  }
}

/** A copy that outlives the scratch space. The whole layer, as a shared block, is not in it. */
function detached({ own, shared, block }: Active, exact: boolean): Active {
  return {
    own: { offsets: own.offsets.slice(), ids: own.ids.slice(), values: own.values.slice() },
    shared: exact ? shared : { ...shared, weights: shared.weights.slice() },
    block: block.slice(),
  };
}
