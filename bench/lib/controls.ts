/** Trains the hashed layer, then gives each control the same settings and training time. */
import { fileHandler } from 'tfjs-slide';
import { rowCounts } from '../../src/data/tf-idf.js';
import { comparison, type Row } from './part.js';
import type { Task } from './task.js';
import { hiddenOf, precisionAt1, Trainer, type TrainerOptions } from './trainer.js';

export const THREADS = 2;

export interface Checkpoint {
  seconds: number;
  epochs: number;
  validation: number;
  test: number;
}

export interface Run {
  method: string;
  curve: Checkpoint[];
}

/** Every method is judged at the checkpoint that did best on the validation rows. */
export function best(curve: Checkpoint[]): Checkpoint {
  return curve.reduce((a, b) => (b.validation > a.validation ? b : a));
}

export async function trainHashed(
  task: Task,
  settings: TrainerOptions,
  { checkpoints, saveTo }: Schedule,
): Promise<Checkpoint[]> {
  const decayOver = { epochs: checkpoints.at(-1) };
  const trainer = new Trainer(task, { threads: THREADS, decayOver, ...settings });
  const curve: Checkpoint[] = [];
  for (const epochs of checkpoints) {
    await trainer.trainUntil({ epochs });
    const { layer, seconds } = trainer.snapshot();
    const [validation, test] = [task.validation, task.test].map((split) =>
      precisionAt1(layer.topK(hiddenOf(trainer.model, split), 1).ids, split),
    );
    layer.dispose();
    curve.push({ seconds, epochs: trainer.epochs, validation, test });
  }
  if (saveTo) await trainer.model.save(fileHandler(saveTo));
  trainer.model.dispose();
  return curve;
}

/** Controls predict by the exact pass, so that only their training is on trial. */
async function trainControl(task: Task, settings: TrainerOptions, seconds: number) {
  const trainer = new Trainer(task, { threads: THREADS, ...settings, decayOver: { seconds } });
  const curve: Checkpoint[] = [];
  for (const share of [0.5, 1]) {
    await trainer.trainUntil({ seconds: share * seconds });
    const [validation, test] = [task.validation, task.test].map((split) =>
      trainer.exactPrecision(split),
    );
    curve.push({ seconds: trainer.seconds, epochs: trainer.epochs, validation, test });
  }
  trainer.model.dispose();
  return curve;
}

function commonestLabel(task: Task): Run {
  const counts = rowCounts(task.train.labels, task.labels);
  const label = counts.indexOf(counts.reduce((a, b) => Math.max(a, b)));
  const [validation, test] = [task.validation, task.test].map((split) =>
    precisionAt1(new Int32Array(split.rows).fill(label), split),
  );
  return { method: 'Commonest label', curve: [{ seconds: 0, epochs: 0, validation, test }] };
}

interface Schedule {
  /** In epochs. The rates decay towards the last, unless the settings say otherwise. */
  checkpoints: number[];
  saveTo?: string;
}

/** The layer, then SLIDE's tables and each count of random `negatives` for the same time. */
export async function runWithControls(
  title: string,
  task: Task,
  settings: TrainerOptions,
  { negatives: counts, ...schedule }: Schedule & { negatives: number[] },
) {
  const hashed: Run = { method: 'tfjs-slide', curve: await trainHashed(task, settings, schedule) };
  const control = (args: TrainerOptions) =>
    trainControl(task, { ...settings, ...args }, hashed.curve.at(-1)!.seconds);
  const random: Run[] = [];
  for (const negatives of counts) {
    random.push({
      method: `${negatives.toLocaleString('en-US')} random negatives`,
      curve: await control({ retrieval: 'random', negatives }),
    });
  }
  const tables = {
    method: 'Classic SimHash tables',
    curve: await control({ retrieval: 'tables' }),
  };
  const lead = comparison(
    `P@1 above random negatives given the same time: ${title}`,
    best(hashed.curve).test - best(random.flatMap((run) => run.curve)).test,
    '',
  );
  return { hashed, runs: [hashed, ...random, tables, commonestLabel(task)], lead };
}

export function toRow(method: string, point: Checkpoint): Row {
  return {
    Method: method,
    'Training (s)': point.seconds,
    Epochs: point.epochs,
    'Validation P@1': point.validation,
    'Test P@1': point.test,
  };
}
