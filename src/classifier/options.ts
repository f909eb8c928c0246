import { checkBoolean, checkChoice, checkInteger, checkNumber, show } from '../base/check.js';
import { checkOptions } from '../base/options.js';
import { DEFAULT_SEED } from '../base/random.js';
import type { Example } from '../data/example.js';
import { MAX_NGRAMS } from '../data/text-vectorizer.js';
import { engineInfo } from '../kernels/index.js';

export type EvidenceName = 'labelFrequency' | 'labelNames' | 'sparseWeights' | 'nearestExamples';

/** A list, a generator, or a file from `readDataset`. It is read once. */
export type Examples = Iterable<Example> | AsyncIterable<Example>;

/** Where a classifier runs. Not saved with it. */
export interface RuntimeOptions {
  /** Default: `SLIDE_ENGINE`, else native where the addon loads. */
  engine?: 'native' | 'wasm';
  /** Default: `SLIDE_THREADS`, else one for each core up to 8. Results do not depend on it. */
  threads?: number;
}

/** What an example with no label means: nothing, or that none of the labels applies to it. */
export type Unlabelled = 'skip' | 'none';

/** Given to the constructor or to `train`, and remembered by the model when it is taught more. */
export interface RememberedOptions {
  /** Whether the network's best labels get a second look, with more evidence. Default true. */
  rerank?: boolean;
  /** Whether the second look may keep the training examples in the model. Default true. */
  keepExamples?: boolean;
  /** With 'none', examples with no label are taught and scored. Default 'skip'. */
  unlabelled?: Unlabelled;
}

export interface ClassifierOptions extends RuntimeOptions, RememberedOptions {
  /** The width of the hidden layer. Default 128. */
  dimension?: number;
  /** For text, the longest run of words that counts as a feature. Default 1. */
  ngrams?: number;
  /** For text, also learns from the runs of 3 and 4 characters in words. Default false. */
  charNgrams?: boolean;
  /** Only this many features are kept, the commonest. Default 1,000,000. */
  maxFeatures?: number;
  /**
   * How many of the network's best labels get a second look. Default 16, which suits the top few. For
   * a long list, as of recommendations, give about ten times its length.
   */
  shortlist?: number;
  /** Seeds the weights, the validation part and the shuffling. Default 1. */
  seed?: number;
}

/** @internal The options that are saved with a model. */
export type Settings = Required<Omit<ClassifierOptions, keyof RuntimeOptions>>;

/** @internal The usual shortlist. A longer one gains nothing at the top of a ranking. */
export const SHORTLIST = 16;
const LONGEST_SHORTLIST = 1000;

/** @internal */
export const DEFAULT_SETTINGS: Settings = {
  dimension: 128,
  ngrams: 1,
  charNgrams: false,
  maxFeatures: 1_000_000,
  shortlist: SHORTLIST,
  seed: DEFAULT_SEED,
  rerank: true,
  keepExamples: true,
  unlabelled: 'skip',
};

/** What `onProgress` is told, several times a second. */
export type Progress =
  | { phase: 'reading'; examples: number }
  | { phase: 'training'; epoch: number; share: number; loss: number }
  | { phase: 'finishing'; share: number };

export interface EpochReport {
  /** Counts from 1. */
  epoch: number;
  /** The mean cross-entropy of the epoch's training examples. */
  loss: number;
  /** Absent when there are no validation examples. The best epoch has the highest `ndcgAt5`. */
  validation?: { precisionAt1: number; ndcgAt5: number };
}

export interface TrainOptions extends RememberedOptions {
  /** The most passes over the data. By default validation decides. */
  epochs?: number;
  /** The share to hold out (0 for none), or examples of your own. Default 0.1, at most 5,000. */
  validation?: number | Examples;
  /** Training stops after this many epochs in a row with next to no gain in validation. */
  patience?: number;
  /** Adagrad's rate at the start. It falls as validation stops improving. Usually 0.07. */
  learningRate?: number;
  /** Examples a step. The default grows with the data, from 16 to 256. */
  batchSize?: number;
  /** The share of hidden units zeroed in training. */
  dropout?: number;
  /** A model folder that gets checkpoints while training, and the model at the end. */
  saveTo?: string;
  /** Carries on from the checkpoint in `saveTo`, if it has one. Pass the same examples. */
  resume?: boolean;
  /** Ends training early. It then resolves with `stopped: 'aborted'`, once a step has been made. */
  signal?: AbortSignal;
  /** Awaited, like `onEpoch`. */
  onProgress?: (progress: Progress) => unknown;
  onEpoch?: (report: EpochReport) => unknown;
}

export interface TrainingReport {
  /** 'converged': validation stopped improving. 'epochs': the last epoch was reached. */
  stopped: 'converged' | 'epochs' | 'aborted';
  /** The epoch that was kept; 0 if training was aborted in the first. */
  bestEpoch: number;
  history: EpochReport[];
  /** Examples used, with those held out. */
  examples: number;
  /** Examples with no feature, and those with no label unless `unlabelled` is 'none'. */
  skipped: number;
  /** Rows that only added a label to an earlier one with the same input. */
  merged: number;
  validationExamples: number;
  features: number;
  labels: number;
  /** Whether a checkpoint was found and carried on from. */
  resumed: boolean;
  /** The kinds of evidence that the second look uses. With none, the network answers alone. */
  evidence: EvidenceName[];
}

const RUNTIME_OPTIONS = ['engine', 'threads'];

/** @internal */
export function checkRuntime(owner: string, options: RuntimeOptions, others: string[] = []): void {
  checkOptions(owner, options, [...others, ...RUNTIME_OPTIONS]);
  engineInfo({ engine: options.engine, threads: options.threads });
}

/** @internal Checks the options, and returns the settings that they state. */
export function givenSettings(options: ClassifierOptions): Partial<Settings> {
  checkRuntime('SparseClassifier', options, Object.keys(DEFAULT_SETTINGS));
  const { dimension, ngrams, charNgrams, maxFeatures, shortlist, seed } = options;
  checkSwitches({ charNgrams });
  if (dimension !== undefined) checkInteger('dimension', dimension, 1, 4096);
  if (ngrams !== undefined) checkInteger('ngrams', ngrams, 1, MAX_NGRAMS);
  if (maxFeatures !== undefined) checkInteger('maxFeatures', maxFeatures, 1);
  if (shortlist !== undefined) checkInteger('shortlist', shortlist, 1, LONGEST_SHORTLIST);
  if (seed !== undefined) checkInteger('seed', seed, 0);
  return {
    ...defined({ dimension, ngrams, charNgrams, maxFeatures, shortlist, seed }),
    ...remembered(options),
  };
}

/** @internal Checks the options that any run may change, and returns those that are stated. */
export function remembered(options: RememberedOptions): RememberedOptions {
  const { rerank, keepExamples, unlabelled } = options;
  checkSwitches({ rerank, keepExamples });
  if (unlabelled !== undefined) checkChoice('unlabelled', unlabelled, ['skip', 'none']);
  return defined({ rerank, keepExamples, unlabelled });
}

/** @internal Refuses a value such as 'false', which would count as true. */
export function checkSwitches(switches: Record<string, unknown>): void {
  for (const [name, value] of Object.entries(defined(switches))) checkBoolean(name, value);
}

/** @internal Without the entries that are undefined, so that spreading keeps the defaults. */
export function defined<T extends object>(object: T): Partial<T> {
  return Object.fromEntries(Object.entries(object).filter(([, v]) => v !== undefined)) as T;
}

/** @internal */
export function checkExamples(name: string, examples: unknown): void {
  const object = typeof examples === 'object' && examples !== null;
  if (object && (Symbol.iterator in examples || Symbol.asyncIterator in examples)) return;
  throw new TypeError(
    `${name} must be a list of { input, labels }, or readDataset(path), not ${show(examples)}.`,
  );
}

/** @internal */
export function checkTrainOptions(options: TrainOptions): void {
  checkOptions('train', options, [
    'epochs',
    'validation',
    'patience',
    'learningRate',
    'batchSize',
    'dropout',
    'rerank',
    'keepExamples',
    'unlabelled',
    'saveTo',
    'resume',
    'signal',
    'onProgress',
    'onEpoch',
  ]);
  const { epochs, validation, patience, learningRate, batchSize, dropout, saveTo, resume } =
    options;
  for (const [name, value] of Object.entries(defined({ epochs, patience }))) {
    checkInteger(name, value, 1);
  }
  remembered(options);
  if (batchSize !== undefined) checkInteger('batchSize', batchSize, 1, 8192);
  if (dropout !== undefined) checkNumber('dropout', dropout, 0, 0.9);
  if (learningRate !== undefined && checkNumber('learningRate', learningRate, 0) === 0) {
    throw new RangeError('learningRate must be above 0.');
  }
  if (typeof validation === 'number') checkNumber('validation', validation, 0, 0.5);
  else if (validation !== undefined) checkExamples('validation', validation);
  if (resume && saveTo === undefined) {
    throw new TypeError('resume needs saveTo, the folder that holds the checkpoint.');
  }
}
