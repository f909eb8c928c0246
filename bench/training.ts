/**
 * Accuracy against training time. In each round the hashed layer trains from a new seed, dense
 * PyTorch's steps are timed, and each control trains for as long as the hashed layer did.
 */
import { join } from 'node:path';
import { controlCurve, type Curve, denseRuns, hashedCurve, secondsTo } from './lib/curves.js';
import { median, options, saveResult, type Row } from './lib/part.js';
import { citeULike, type Task, wordNet } from './lib/task.js';
import { EPOCHS, MODEL_FOLDER, type TrainerOptions, WORDNET_SETTINGS } from './lib/trainer.js';
import { inTurns, ratio, type Side, spread } from './lib/turns.js';

const OURS = 'tfjs-slide';
const GOAL = options.quick ? 0.05 : 0.3;

interface Plan {
  settings: TrainerOptions;
  checkpoints: number[];
  /** Of 2,048 and 4,096, the count of random negatives that did better on the validation rows. */
  negatives: number;
  saveTo?: string;
  peers?: Record<string, Side<Curve>>;
}

function race(task: Task, { settings, checkpoints, negatives, saveTo, peers }: Plan) {
  let seconds = 0;
  const control = (args: TrainerOptions) => (round: number) =>
    controlCurve(task, { ...settings, ...args, seed: round + 1 }, seconds);
  const sides: Record<string, Side<Curve>> = {
    async [OURS](round) {
      const seeded = { ...settings, seed: round + 1 };
      const curve = await hashedCurve(task, seeded, checkpoints, round ? undefined : saveTo);
      seconds = curve.at(-1)!.seconds;
      return curve;
    },
    ...peers,
    [`${negatives.toLocaleString('en-US')} random negatives`]: control({
      retrieval: 'random',
      negatives,
    }),
    'Classic SimHash tables': control({ retrieval: 'tables' }),
  };
  return inTurns(sides, { rounds: 3, warmUp: false });
}

function rowOf(method: string, curves: Curve[]): Row {
  const ends = curves.map((curve) => curve.at(-1)!);
  const precisions = ends.map(({ precision }) => precision);
  return {
    Method: method,
    Epochs: median(ends.map(({ epochs }) => epochs)),
    'Training (s)': spread(ends.map(({ seconds }) => seconds)),
    // A dense run was recorded once.
    'Test P@1': new Set(precisions).size === 1 ? precisions[0] : spread(precisions),
  };
}

async function onWordNet() {
  const task = wordNet();
  const dense = await denseRuns(task);
  const runs = await race(task, {
    settings: WORDNET_SETTINGS,
    checkpoints: options.quick ? [EPOCHS] : [1, 1.5, 2, 3, EPOCHS],
    negatives: 2048,
    saveTo: MODEL_FOLDER,
    peers: Object.fromEntries(dense.map(({ name, curve }) => [name, curve])),
  });
  for (const { close } of dense) await close();

  const toGoal = (method: string) => runs[method].map((curve) => secondsTo(GOAL, curve));
  const reaches = (method: string) => !toGoal(method).some(Number.isNaN);
  return {
    training: Object.entries(runs).map(([method, curves]) => ({
      ...rowOf(method, curves),
      'To P@1 0.30 (s)': reaches(method) ? median(toGoal(method)) : 'not in every round',
      'Our lead to 0.30':
        method !== OURS && [method, OURS].every(reaches)
          ? ratio(toGoal(method), toGoal(OURS))
          : null,
    })),
    'training-curves': Object.entries(runs).flatMap(([method, curves]) =>
      curves[0].map((_, at) => ({
        Method: method,
        'Training (s)': median(curves.map((curve) => curve[at].seconds)),
        'Test P@1': median(curves.map((curve) => curve[at].precision)),
      })),
    ),
  };
}

async function onCiteULike(folder: string): Promise<Row[]> {
  const task = await citeULike(join(folder, 'citeulike-t'));
  const runs = await race(task, { settings: {}, checkpoints: [EPOCHS], negatives: 4096 });
  return Object.entries(runs).map(([method, curves]) => rowOf(method, curves));
}

saveResult('training', {
  ...(await onWordNet()),
  citeulike: options.data ? await onCiteULike(options.data) : [],
});
