/** Trains the hashed layer, then gives each control the same settings and training time. */
import { fileHandler } from 'tfjs-slide';
import { rowCounts } from '../../src/data/tf-idf.js';
import { target, type Row } from './part.js';
import type { Task } from './task.js';
import { hiddenOf, precisionAt1, Trainer, type TrainerOptions } from './trainer.js';

export const THREADS = 2;
const NEGATIVES = [2048, 4096];
const EFFORTS = { 'default effort': {}, 'more effort': { active: 96, negatives: 1024 } };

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
  { epochs, every, saveTo }: Schedule,
): Promise<Checkpoint[]> {
  const trainer = new Trainer(task, { threads: THREADS, ...settings });
  const curve: Checkpoint[] = [];
  for (let until = every; until <= epochs; until += every) {
    await trainer.trainUntil({ epochs: until });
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
  epochs: number;
  /** Epochs between checkpoints. */
  every: number;
  saveTo?: string;
}

/** The layer at its defaults and with a larger active set, each against controls of equal time. */
export async function runWithControls(
  title: string,
  task: Task,
  settings: TrainerOptions,
  { saveTo, ...schedule }: Schedule,
) {
  const decayOver = { epochs: schedule.epochs };
  const [hashed, runs, leads] = [[] as Run[], [] as Run[], [] as Row[]];
  for (const [effort, args] of Object.entries(EFFORTS)) {
    const first = hashed.length === 0;
    const curve = await trainHashed(
      task,
      { ...settings, ...args, decayOver },
      { ...schedule, saveTo: first ? saveTo : undefined },
    );
    hashed.push({ method: `tfjs-slide, ${effort}`, curve });
    const control = (args: TrainerOptions) =>
      trainControl(task, { ...settings, ...args }, curve.at(-1)!.seconds);
    const random: Run[] = [];
    for (const negatives of NEGATIVES) {
      random.push({
        method: `${negatives.toLocaleString('en-US')} random negatives${first ? '' : ', longer'}`,
        curve: await control({ retrieval: 'random', negatives }),
      });
    }
    runs.push(hashed.at(-1)!, ...random);
    if (first)
      runs.push({
        method: 'Classic SimHash tables',
        curve: await control({ retrieval: 'tables' }),
      });
    const lead = best(curve).test - best(random.flatMap((run) => run.curve)).test;
    const measure = `P@1 above random negatives given the same time: ${title}, ${effort}`;
    leads.push(target(measure, lead, { atLeast: 0.02 }, ''));
  }
  return { hashed, runs: [...runs, commonestLabel(task)], leads };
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
