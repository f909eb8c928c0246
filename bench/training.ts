/** Accuracy against training time on the WordNet task: ours, the controls and dense PyTorch. */
import {
  best,
  runWithControls,
  THREADS,
  toRow,
  trainHashed,
  type Checkpoint,
  type Run,
} from './lib/controls.js';
import { DENSE_SETTINGS } from './lib/dense-settings.js';
import { options, readResult, saveResult, comparison } from './lib/part.js';
import { hasPythonPeer, NOT_RUN, runPython } from './lib/peers.js';
import { exportTask, wordNet } from './lib/task.js';
import { MODEL_FOLDER } from './lib/trainer.js';

const GOAL = 0.3;
const task = wordNet();

/** The recorded curves of `dense-curves`, on the time axis of steps timed now. */
async function denseRuns(): Promise<Run[]> {
  const points = readResult('dense-curves')?.tables['dense-curves'];
  if (!points || !hasPythonPeer('torch')) return [];
  const folder = exportTask(task);
  const runs: Run[] = [];
  for (const settings of DENSE_SETTINGS) {
    const job = { ...settings, folder, threads: THREADS, timedSteps: 5 };
    const [timing] = await runPython<{ version: string; stepSeconds: number }>('dense_torch', job);
    const curve = points
      .filter((point) => point.Run === settings.name)
      .map((point) => ({
        seconds: Number(point.Steps) * timing.stepSeconds,
        epochs: Number(point.Epochs),
        validation: Number(point['Validation P@1']),
        test: Number(point['Test P@1']),
      }));
    const version = timing.version.split('+')[0];
    runs.push({
      method: `Dense PyTorch ${version}, ${settings.name} (time extrapolated)`,
      curve,
    });
  }
  return runs.filter(({ curve }) => curve.length > 0);
}

/** When test P@1 first reaches the goal, on the straight line between two checkpoints. */
function secondsToGoal(curve: Checkpoint[]): number {
  const at = curve.findIndex(({ test }) => test >= GOAL);
  if (at < 0) return Infinity;
  const [from, to] = [curve[at - 1] ?? { seconds: 0, test: 0 }, curve[at]];
  return from.seconds + ((to.seconds - from.seconds) * (GOAL - from.test)) / (to.test - from.test);
}

// The settings of examples/wordnet.ts. Of 2,048 and 4,096 negatives, the first validates better.
const SETTINGS = { dropout: 0.4, learningRate: 0.1, embeddingRate: 0.08 };
const { hashed, runs, lead } = await runWithControls('WordNet', task, SETTINGS, {
  checkpoints: options.quick ? [1] : [1, 1.5, 2, 3, 4],
  negatives: [2048],
  saveTo: MODEL_FOLDER,
});
// Seeds differ by about as much as we differ from dense.
const repeats: Run[] = [];
for (const seed of options.quick ? [] : [2, 3]) {
  const curve = await trainHashed(task, { ...SETTINGS, seed }, { checkpoints: [4] });
  repeats.push({ method: `tfjs-slide, seed ${seed}`, curve });
}
const tests = [hashed, ...repeats].map(({ curve }) => best(curve).test);
const meanTest = tests.reduce((sum, test) => sum + test) / tests.length;
// What a user in a hurry might try: less dropout, a smaller active set and constant rates.
const short = {
  method: 'tfjs-slide, short run',
  curve: await trainHashed(
    task,
    {
      dropout: 0.1,
      learningRate: 0.1,
      embeddingRate: 0.15,
      active: 32,
      negatives: 480,
      decayOver: {},
    },
    { checkpoints: options.quick ? [1] : [0.75, 1, 1.1] },
  ),
};
const dense = await denseRuns();
const all = [...runs, short, ...dense];
const soonest = (runs: Run[]) => Math.min(...runs.map(({ curve }) => secondsToGoal(curve)));

// A dense run that was stopped short of the goal would have needed at least the time that it had.
const reached = soonest(dense);
const denseSeconds = Number.isFinite(reached)
  ? reached
  : Math.max(...dense.map(({ curve }) => curve.at(-1)!.seconds));
const bound = Number.isFinite(reached) || dense.length === 0 ? '' : ' (a lower bound)';
// Dense gets its best test score, which can only flatter it.
const denseTests = dense.flatMap(({ curve }) => curve.map(({ test }) => test));
const denseBest = dense.length ? Math.max(...denseTests) : NaN;

saveResult('training', {
  training: [
    ...all.map(({ method, curve }) => ({
      ...toRow(method, best(curve)),
      'To P@1 0.30 (s)': Number.isFinite(secondsToGoal(curve)) ? secondsToGoal(curve) : null,
    })),
    ...repeats.map(({ method, curve }) => toRow(method, best(curve))),
    ...(dense.length ? [] : [{ Method: 'Dense PyTorch', 'Test P@1': NOT_RUN }]),
  ],
  'training-curves': all.flatMap(({ method, curve }) => curve.map((point) => toRow(method, point))),
  summary: [
    comparison(
      `Training time to P@1 0.30, our quickest run against dense PyTorch's${bound}`,
      dense.length ? denseSeconds / soonest([hashed, short]) : undefined,
    ),
    comparison(
      `The same with the settings of \`npm start\`${bound}`,
      dense.length ? denseSeconds / soonest([hashed]) : undefined,
    ),
    comparison(
      'P@1 above the best dense checkpoint, mean of three seeds',
      meanTest - denseBest,
      '',
    ),
    lead,
  ],
});
