/** The defaults of a training run, which follow from the size of the data. */
import type { Corpus } from './corpus.js';
import { dilutionOf } from './long-documents.js';
import { defined, type EpochReport, type TrainOptions } from './options.js';
import { rowCount, rowOf, span } from './rerank/rows.js';
import type { Schema } from './schema.js';
import { NONE } from './unlabelled.js';

const VALIDATION_SHARE = 0.1;
export const MAX_VALIDATION = 5000;
/** Fewer examples than this tell epochs apart only by luck. */
export const MIN_VALIDATION = 20;

/** A score must exceed that of the last gain by this share of it to be a gain itself. */
export const LEAST_GAIN = 0.01;
/** Where epochs are this long, a second look makes up for what the last few would add. */
const LONG_EPOCHS = { rows: 50_000, labels: 10_000, leastGain: 0.03, patience: 1 };

/**
 * A trained model that is given a few corrections would forget the old for the new. So it learns them
 * slowly, and each only until its labels have this share of the score.
 */
export const LEARNT = 0.5;
/** Corrections are at most this share of the examples that the model had. */
const FEW = 0.2;
/** All vectors share the weights that one of them moves, where a text moves mostly its own words. */
const CORRECTING = { sparse: { pace: 0.3, epochs: 30 }, dense: { pace: 0.12, epochs: 10 } };

/** The choices that fix the result of a run. A checkpoint keeps them. */
export interface TrainingPlan {
  epochs: number;
  patience: number;
  learningRate: number;
  batchSize: number;
  dropout: number;
  /** How many of the examples are held out. */
  heldOut: number;
  /** Absent from a checkpoint of version 1. */
  leastGain?: number;
  /** Set if the examples are a few corrections to a trained model. */
  correcting?: boolean;
}

/** Where a run stands. */
export interface RunState {
  fingerprint: number;
  plan: TrainingPlan;
  /** Absent if there are none, and before version 3, when they were the first of a shuffle. */
  heldOutRows?: number[];
  /**
   * Those on which the second look and the confidences are fitted: a held-out row of each group of
   * copies, and a few training rows that have copies, since some inputs do come again.
   */
  fittingRows?: number[];
  /** One entry for each finished epoch. */
  history: EpochReport[];
  /** Steps made in the current epoch, and the sum of their rows' losses. */
  step: number;
  loss: number;
}

/** The part of the plan that the caller states. */
export function givenPlan(rows: number, options: TrainOptions): Partial<TrainingPlan> {
  const { epochs, patience, learningRate, batchSize, dropout, validation } = options;
  const share = typeof validation === 'number' ? validation : 0;
  const heldOut =
    validation === undefined ? undefined : Math.min(rows - 1, Math.ceil(share * rows));
  return defined({ epochs, patience, learningRate, batchSize, dropout, heldOut });
}

const clamp = (value: number, min: number, max: number): number =>
  Math.max(min, Math.min(max, Math.round(value)));

/** Whether the examples are few beside a model's own, and are not mainly there to teach new labels. */
function areCorrections({ labels, schema }: Corpus, base: Schema): boolean {
  const rows = rowCount(labels);
  if (rows > FEW * base.examples) return false;
  const isOld = (label: number): boolean =>
    label < base.labels.size || schema.labels.keys[label] === NONE;
  return 2 * span(0, rows).filter((row) => rowOf(labels, row).some(isOld)).length > rows;
}

/** `base` is the schema of the model that is being taught more. */
export function makePlan(corpus: Corpus, options: TrainOptions, base?: Schema): TrainingPlan {
  const { labels, schema } = corpus;
  const rows = labels.offsets.length - 1;
  const given = givenPlan(rows, options);
  const usual = Math.min(MAX_VALIDATION, Math.floor(VALIDATION_SHARE * rows));
  const heldOut = given.heldOut ?? (usual < MIN_VALIDATION ? 0 : usual);
  const validated = heldOut > 0 || typeof options.validation === 'object';
  const long = rows >= LONG_EPOCHS.rows && schema.labels.size >= LONG_EPOCHS.labels;
  const stopEarly = long && schema.settings.rerank;
  const plan = {
    epochs: validated ? 100 : clamp(20_000 / rows, 5, 50),
    patience: stopEarly ? LONG_EPOCHS.patience : clamp(20_000 / rows, 2, 10),
    learningRate: 0.07 * dilutionOf(corpus),
    batchSize: clamp(rows / 100, 16, 256),
    dropout: 0.35,
    heldOut,
    leastGain: stopEarly ? LONG_EPOCHS.leastGain : LEAST_GAIN,
  };
  if (!base || !areCorrections(corpus, base)) return { ...plan, ...given };
  const { pace, epochs } = CORRECTING[schema.weighting.scheme === 'standard' ? 'dense' : 'sparse'];
  return {
    ...plan,
    epochs: Math.min(plan.epochs, epochs),
    learningRate: pace * plan.learningRate,
    dropout: 0,
    correcting: true,
    ...given,
  };
}
