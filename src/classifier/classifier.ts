// eslint-disable-next-line @typescript-eslint/ban-ts-comment
/** @ts-ignore TF.js is optional. In this form the comment reaches the declaration file too. */
import type { LayersModel } from '@tensorflow/tfjs';
import { nodeFiles } from '../base/atomic-file.js';
import { checkInteger, checkNumber, show } from '../base/check.js';
import { openBytes, openFile } from '../base/open.js';
import { checkOptions } from '../base/options.js';
import type { SparseRows } from '../base/rows.js';
import { finish, finishInSlices } from '../base/steps.js';
import type { Input, InputKind } from '../data/example.js';
import { Evaluation, type Metrics } from './evaluation.js';
import { eachAt, LabelRows, nameOf } from './examples.js';
import { checkFolder, checkpointPath, findModel, modelPath } from './folder.js';
import { checkUnlocked, FolderLock, mayBeLocked } from './folder-lock.js';
import { loadConverter } from './layers-bridge.js';
import type { Propensity } from './metrics.js';
import type { Inputs, Model, RankOptions } from './model.js';
import {
  checkExamples,
  checkRuntime,
  checkSwitches,
  checkTrainOptions,
  givenSettings,
  remembered,
} from './options.js';
import type { ClassifierOptions, Examples, RuntimeOptions, Settings } from './options.js';
import type { TrainingReport, TrainOptions, Unlabelled } from './options.js';
import {
  isUnknown,
  LARGEST_SET,
  predictBatch,
  type Prediction,
  type Threshold,
  thresholdOf,
} from './predictions.js';
import { encodeExamples, FeatureRows, type Schema } from './schema.js';
import { inScoredRuns } from './scored-runs.js';
import { start } from './start.js';
import { encodeModel, modelOpener, readied, writeModel } from './storage.js';
import { Training } from './training.js';
import { warnOfUnlabelled, withoutNone } from './unlabelled.js';
import { weigh } from './weighting.js';

const BATCH_ROWS = 256;
const USUAL_K = 5;
const ANSWER_OPTIONS = ['exact', 'rerank', 'threshold'];
const PREDICT_OPTIONS = ['exclude', ...ANSWER_OPTIONS];
const EVALUATE_OPTIONS = ['k', ...ANSWER_OPTIONS, 'perLabel', 'unlabelled', 'propensity', 'signal'];

interface AnswerOptions {
  /** Has the network score every label in place of those that hashing finds. Default false. */
  exact?: boolean;
  /** False gives the answers of the network alone, without the second look. */
  rerank?: boolean;
}

export interface PredictOptions<Excluded = Iterable<string | number>> extends AnswerOptions {
  /** Labels never to return, such as what a user already has. */
  exclude?: Excluded;
  /** Gives each label its `confidence`, and leaves out those below this. 0 leaves out none. */
  threshold?: Threshold;
}

export interface EvaluateOptions extends AnswerOptions {
  /** The cut-offs of the metrics. Default [1, 3, 5]. */
  k?: number | readonly number[];
  /** The confidence at which a label counts as given, for the F1 scores. Default 'auto'. */
  threshold?: Threshold;
  /** Also reports each label's precision and recall. Default false. */
  perLabel?: boolean;
  /** With 'none', a label given to an example that has none is a mistake. Default: as in training. */
  unlabelled?: Unlabelled;
  propensity?: Propensity;
  signal?: AbortSignal;
}

export interface LoadOptions extends RuntimeOptions {
  /** False makes the network answer alone, unless a call says otherwise. */
  rerank?: boolean;
}

export interface SaveOptions {
  /** Rounds the weights to 5 to 8 bits, for a file of a third of the size. Default false. */
  quantize?: boolean;
}

function checkSaveOptions(owner: string, options: SaveOptions): void {
  checkOptions(owner, options, ['quantize']);
  checkSwitches({ quantize: options.quantize });
}

function checkEvaluateOptions(options: EvaluateOptions): void {
  const { perLabel, propensity = {} } = options;
  checkSwitches({ perLabel });
  checkOptions('propensity', propensity, ['a', 'b']);
  if (propensity.a !== undefined) checkNumber('propensity.a', propensity.a, 0, 10);
  // At 0, a label that training never saw would have an infinite weight.
  if (propensity.b !== undefined) checkNumber('propensity.b', propensity.b, 0.001, 1e6);
}

function checkInputs(inputs: unknown): void {
  if (!Array.isArray(inputs)) throw new TypeError(`inputs must be an array, not ${show(inputs)}.`);
}

/** A classifier for text, sparse features or vectors, with up to millions of labels. */
export class SparseClassifier {
  readonly #settings: Partial<Settings>;
  readonly #runtime: RuntimeOptions;
  #model?: Model;
  #training = false;
  #lock?: FolderLock;

  constructor(options: ClassifierOptions = {}) {
    this.#settings = givenSettings(options);
    this.#runtime = { engine: options.engine, threads: options.threads };
  }

  /** Opens a model folder. If its training never finished, this gives the best epoch so far. */
  static async load(path: string, options: LoadOptions = {}): Promise<SparseClassifier> {
    checkRuntime('load', options, ['rerank']);
    const classifier = new SparseClassifier(options);
    const loaded = await openFile(findModel(path), modelOpener(classifier.#runtime));
    classifier.#model = await finishInSlices(readied(loaded));
    return classifier;
  }

  /** Opens what `toBytes` gave, or the contents of a `model.slide`. It needs no files. */
  static fromBytes(bytes: Uint8Array | ArrayBuffer, options: LoadOptions = {}): SparseClassifier {
    checkRuntime('fromBytes', options, ['rerank']);
    const classifier = new SparseClassifier(options);
    classifier.#model = finish(readied(openBytes(bytes, modelOpener(classifier.#runtime))));
    return classifier;
  }

  /** The names of the labels, in the order of the units of `toLayersModel()`. */
  get labels(): readonly string[] {
    // Frozen, since sorting them in place would rename every prediction.
    return Object.freeze(withoutNone(this.#trained.schema.labels));
  }

  /** What the model takes: the kind of its first training example. */
  get inputKind(): InputKind {
    return this.#trained.schema.shape.kind;
  }

  /** @internal */
  get model(): Model {
    return this.#trained;
  }

  /** @internal */
  get schema(): Schema {
    return this.#trained.schema;
  }

  /**
   * Shuffles the examples, holds some out, and trains until they stop improving. A trained
   * classifier carries on from its weights, and takes in new labels and features. If training
   * fails, the classifier keeps the run's best epoch, or with none stays as it was.
   */
  async train(examples: Examples, options: TrainOptions = {}): Promise<TrainingReport> {
    checkExamples('examples', examples);
    checkTrainOptions(options);
    this.#checkIdle();
    this.#training = true;
    const base = this.#model;
    try {
      options.signal?.throwIfAborted();
      // The folder comes first, so that a run which could not be saved never starts.
      if (options.saveTo !== undefined) {
        checkFolder(options.saveTo);
        this.#lock = await FolderLock.take(options.saveTo);
      }
      const origin = { settings: this.#settings, runtime: this.#runtime, base };
      const begun = await start(examples, origin, options);
      const { model, corpus, resumed } = begun;
      const training = new Training(begun, options);
      this.#model = model;
      const outcome = await training.run().catch((error: unknown) => {
        if (training.bestEpoch === 0) {
          model.dispose();
          this.#model = base;
        }
        throw error;
      });
      if (options.saveTo !== undefined && outcome.stopped !== 'aborted') {
        await writeModel(modelPath(options.saveTo), model);
        await nodeFiles().fs.promises.rm(checkpointPath(options.saveTo), { force: true });
      }
      return {
        ...outcome,
        bestEpoch: training.bestEpoch,
        examples: corpus.labels.offsets.length - 1,
        skipped: corpus.skipped,
        merged: corpus.merged,
        features: model.schema.features.size,
        labels: withoutNone(model.schema.labels).length,
        resumed,
        evidence: model.refinements.second?.look.names ?? [],
      };
    } finally {
      if (this.#model !== base) base?.dispose();
      this.#lock?.release();
      this.#lock = undefined;
      this.#training = false;
    }
  }

  /**
   * The `k` likeliest labels, best first; fewer if the model has no more, or by the `threshold`.
   * `k` is 5 by default, and 1,000 with a threshold.
   */
  predict(input: Input, k?: number, options: PredictOptions = {}): Prediction[] {
    checkOptions('predict', options, PREDICT_OPTIONS);
    const exclude = options.exclude === undefined ? undefined : [options.exclude];
    return this.predictAt([input], k, { ...options, exclude }, () => 'predict').predictions[0];
  }

  /** `predict` for many inputs, and faster. `exclude` has a list for each. */
  predictAll(
    inputs: readonly Input[],
    k?: number,
    options: PredictOptions<readonly Iterable<string | number>[]> = {},
  ): Prediction[][] {
    checkOptions('predictAll', options, PREDICT_OPTIONS);
    return this.predictAt(inputs, k, options, (i) => `Input ${i}`).predictions;
  }

  /** @internal `place` names an input in an error. `unknown` lists those with no known feature. */
  predictAt(
    inputs: readonly Input[],
    k: number | undefined,
    options: PredictOptions<readonly unknown[]>,
    place: (i: number) => string,
  ): { predictions: Prediction[][]; unknown: number[] } {
    const model = this.#trained;
    const { exclude, threshold } = options;
    const how = this.#rankOptions(options);
    const cut = threshold === undefined ? undefined : thresholdOf(model, threshold, how);
    const usualK = cut === undefined ? USUAL_K : LARGEST_SET;
    const most = k === undefined ? usualK : checkInteger('k', k, 1);
    checkInputs(inputs);
    if (exclude !== undefined && !(Array.isArray(exclude) && exclude.length === inputs.length)) {
      throw new RangeError(`exclude must be ${inputs.length} lists of labels, one for each input.`);
    }

    const predictions: Prediction[][] = [];
    const unknown: number[] = [];
    for (let at = 0; at < inputs.length; at += BATCH_ROWS) {
      const placeInBatch = (i: number): string => place(at + i);
      const part = inputs.slice(at, at + BATCH_ROWS);
      const batch = this.#encode(part, placeInBatch);
      if (exclude) {
        const excluded = new LabelRows('exclude', model.schema.labels);
        eachAt(exclude.slice(at, at + BATCH_ROWS), placeInBatch, (labels) => excluded.add(labels));
        batch.exclude = excluded.finish();
      }
      predictions.push(...predictBatch(model, batch, most, how, cut));
      for (let row = 0; row < part.length; row++) if (isUnknown(batch, row)) unknown.push(at + row);
    }
    return { predictions, unknown };
  }

  /** Streams the examples through the model. A label that training never saw counts as a miss. */
  async evaluate(examples: Examples, options: EvaluateOptions = {}): Promise<Metrics> {
    checkExamples('examples', examples);
    checkOptions('evaluate', options, EVALUATE_OPTIONS);
    checkEvaluateOptions(options);
    const cutoffs = [options.k ?? [1, 3, 5]].flat().map((k) => checkInteger('k', k, 1));
    if (cutoffs.length === 0) throw new RangeError('k must hold at least one cut-off.');
    const model = this.#trained;
    const how = this.#rankOptions(options);
    const threshold = thresholdOf(model, options.threshold ?? 'auto', how);
    const stated = remembered(options).unlabelled ?? this.#settings.unlabelled;
    const unlabelled = stated ?? model.schema.settings.unlabelled;
    const { propensity } = options;
    const evaluation = new Evaluation(model, { cutoffs, threshold, unlabelled, propensity }, how);
    for await (const run of inScoredRuns(examples, model.schema)) {
      const batch = await encodeExamples(model.schema, [run]);
      const ready = (): void => {
        options.signal?.throwIfAborted();
        if (this.#model !== model)
          throw new Error('The model was replaced or disposed of during evaluate.');
        if (this.#training) model.work.hurry();
      };
      await finishInSlices(evaluation.add(run, batch, ready));
    }
    const metrics = evaluation.result(options.perLabel);
    if (metrics.examples === 0) {
      throw new RangeError(`${nameOf(examples)} cannot be scored: it has no example with a label.`);
    }
    if (!stated) warnOfUnlabelled(examples, metrics.skipped, metrics.examples + metrics.skipped);
    return metrics;
  }

  /** Saves atomically into a folder that is new, empty or a model's, and that no other run is using. */
  async save(folder: string, options: SaveOptions = {}): Promise<void> {
    checkSaveOptions('save', options);
    let model = this.#trained;
    checkFolder(folder);
    // Where there is no lock to look into, what is saved is the model as it is at this call.
    if (mayBeLocked(folder, this.#lock)) {
      await checkUnlocked(folder, this.#lock);
      model = this.#trained;
    }
    await writeModel(modelPath(folder), model, options);
  }

  /** What `save` writes to `model.slide`. */
  toBytes(options: SaveOptions = {}): Uint8Array {
    checkSaveOptions('toBytes', options);
    return encodeModel(this.#trained, options);
  }

  /** The weighted features of the inputs. `padRows` of them is what `toLayersModel()` takes. */
  encode(inputs: readonly Input[]): SparseRows {
    return weigh(this.#encode(inputs, (i) => `Input ${i}`).features, this.schema.weighting);
  }

  /** A copy of the network alone as a TF.js model: `sparseEmbedding`, then `slideDense`. */
  async toLayersModel(): Promise<LayersModel> {
    const convert = await loadConverter();
    const model = this.#trained;
    return (await model.work.run(convert(model, this.#runtime))) as LayersModel;
  }

  /** Frees the weights now, and leaves the classifier untrained. */
  dispose(): void {
    this.#checkIdle();
    this.#model?.dispose();
    this.#model = undefined;
  }

  get #trained(): Model {
    // Training may be half-way through a change.
    if (this.#training) this.#model?.work.hurry();
    if (this.#model) return this.#model;
    throw new Error(
      'This classifier is not trained. Await train(), or use SparseClassifier.load().',
    );
  }

  #checkIdle(): void {
    if (this.#training) throw new Error('This classifier is training. Await or abort that first.');
  }

  #rankOptions({ exact, rerank }: AnswerOptions): RankOptions {
    checkSwitches({ rerank });
    return { exact, rerank: rerank ?? this.#settings.rerank };
  }

  #encode(inputs: readonly Input[], place: (i: number) => string): Inputs {
    checkInputs(inputs);
    const rows = new FeatureRows(this.#trained.schema);
    eachAt(inputs, place, (input) => rows.add(input));
    return { features: rows.finish(), texts: rows.texts };
  }
}
