/** An epoch of training on the WordNet task, on each engine and against dense TF.js. */
import * as tf from '@tensorflow/tfjs';
import '@tensorflow/tfjs-backend-wasm';
import { denseCost } from '../src/comparison/dense.js';
import { median, options, saveResult } from './lib/part.js';
import { useTfjsNode } from './lib/peers.js';
import { wordNet } from './lib/task.js';
import { BATCH_SIZE, Trainer, type TrainerOptions, WIDTH } from './lib/trainer.js';
import { inTurns, ratio, type Side } from './lib/turns.js';

const task = wordNet();
const hasTfjsNode = await useTfjsNode(2);

/** Each turn is the next epoch of one training. Its tensors are on TF.js's plain backend. */
function ours(settings: TrainerOptions): Side {
  let trainer: Trainer | undefined;
  return async () => {
    await tf.setBackend('cpu');
    return (trainer ??= new Trainer(task, settings)).epoch();
  };
}

/** The output layer alone, extrapolated from a step, and from a narrower layer if a step is long. */
function dense(backend: string): Side {
  const shape = { units: task.labels, inputs: WIDTH, batchSize: BATCH_SIZE };
  return async () => {
    await tf.setBackend(backend);
    const { seconds } = denseCost('step', shape, options.quick ? 0.2 : 3);
    return seconds * Math.ceil(task.train.rows / BATCH_SIZE);
  };
}

const times = await inTurns(
  {
    one: ours({ engine: 'native', threads: 1 }),
    two: ours({ engine: 'native', threads: 2 }),
    denseNode: hasTfjsNode ? dense('tensorflow') : undefined,
    wasm: ours({ engine: 'wasm' }),
    denseWasm: dense('wasm'),
  },
  { rounds: 3, warmUp: false },
);

const row = (name: string, own: number[], against: string, other: number[]) => ({
  'tfjs-slide': name,
  'Epoch (s)': median(own),
  Against: against,
  'Its epoch (s)': median(other),
  'Speed-up': ratio(other, own),
});
saveResult('epoch', {
  epoch: [
    row('Native, two threads', times.two, 'Dense on tfjs-node, two threads', times.denseNode),
    row('Native, two threads', times.two, 'Native, one thread', times.one),
    row('Wasm', times.wasm, "Dense on TF.js's wasm backend", times.denseWasm),
  ],
});
