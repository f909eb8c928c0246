/** Test accuracy against training time: for the hashed layer, a control, and dense PyTorch. */
import { fileHandler } from 'tfjs-slide';
import { DENSE_SETTINGS } from './dense-settings.js';
import { readResult } from './part.js';
import { hasPythonPeer, startPython } from './peers.js';
import { exportTask, type Task } from './task.js';
import { hiddenOf, precisionAt1, Trainer, type TrainerOptions } from './trainer.js';

const THREADS = 2;

export type Curve = { seconds: number; epochs: number; precision: number }[];

/** The `checkpoints` are in epochs, and the rates decay towards the last. */
export async function hashedCurve(
  task: Task,
  settings: TrainerOptions,
  checkpoints: number[],
  saveTo?: string,
): Promise<Curve> {
  const decayOver = { epochs: checkpoints.at(-1) };
  const trainer = new Trainer(task, { threads: THREADS, decayOver, ...settings });
  const curve: Curve = [];
  for (const epochs of checkpoints) {
    await trainer.trainUntil({ epochs });
    const { layer, seconds } = trainer.snapshot();
    const guesses = layer.topK(hiddenOf(trainer.model, task.test), 1).ids;
    layer.dispose();
    curve.push({ seconds, epochs: trainer.epochs, precision: precisionAt1(guesses, task.test) });
  }
  if (saveTo) await trainer.model.save(fileHandler(saveTo));
  trainer.model.dispose();
  return curve;
}

/** A control predicts by the exact pass, so that only its training is on trial. */
export async function controlCurve(task: Task, settings: TrainerOptions, seconds: number) {
  const trainer = new Trainer(task, { threads: THREADS, ...settings, decayOver: { seconds } });
  const curve: Curve = [];
  for (const share of [0.5, 1]) {
    await trainer.trainUntil({ seconds: share * seconds });
    const precision = trainer.exactPrecision(task.test);
    curve.push({ seconds: trainer.seconds, epochs: trainer.epochs, precision });
  }
  trainer.model.dispose();
  return curve;
}

/** The runs that `dense-curves` recorded. Each turn times some steps, and gives the curve that pace. */
export async function denseRuns(task: Task) {
  const points = readResult('dense-curves')?.tables['dense-curves'] ?? [];
  if (points.length === 0 || !hasPythonPeer('torch')) return [];
  const folder = exportTask(task);
  const start = async (settings: (typeof DENSE_SETTINGS)[0]) => {
    const job = { ...settings, folder, threads: THREADS, timed: true };
    const peer = await startPython('dense_torch', job);
    const own = points.filter((point) => point.Run === settings.name);
    return {
      name: `PyTorch ${await peer.call('version')}, ${settings.name} (extrapolated)`,
      async curve(): Promise<Curve> {
        const step = await peer.call('step_seconds', 4);
        return own.map((point) => ({
          seconds: Number(point.Steps) * step,
          epochs: Number(point.Epochs),
          precision: Number(point['Test P@1']),
        }));
      },
      close: peer.close,
    };
  };
  const recorded = DENSE_SETTINGS.filter(({ name }) => points.some(({ Run }) => Run === name));
  return Promise.all(recorded.map(start));
}

/** When a curve first reaches the goal, on the straight line between two checkpoints; else NaN. */
export function secondsTo(goal: number, curve: Curve): number {
  const at = curve.findIndex(({ precision }) => precision >= goal);
  if (at < 0) return NaN;
  const [from, to] = [curve[at - 1] ?? { seconds: 0, precision: 0 }, curve[at]];
  const share = (goal - from.precision) / (to.precision - from.precision);
  return from.seconds + share * (to.seconds - from.seconds);
}
