/** The time of one training epoch on the WordNet task, on each engine and against dense TF.js. */
import * as tf from '@tensorflow/tfjs';
import '@tensorflow/tfjs-backend-wasm';
import { denseCost } from '../src/comparison/dense.js';
import { options, saveResult, comparison, type Row } from './lib/part.js';
import { NOT_RUN, useTfjsNode } from './lib/peers.js';
import { wordNet } from './lib/task.js';
import { BATCH_SIZE, Trainer, type TrainerOptions, WIDTH } from './lib/trainer.js';

const task = wordNet();
const steps = Math.ceil(task.train.rows / BATCH_SIZE);
const rows: Row[] = [];

function report(method: string, threads: number, seconds: number, measured: string): number {
  rows.push({ Method: method, Threads: threads, 'Epoch (s)': seconds, Measured: measured });
  return seconds;
}

/** The output layer alone: the embedding is left out of the dense side's time. */
function dense(method: string, threads: number): number {
  const shape = { units: task.labels, inputs: WIDTH, batchSize: BATCH_SIZE };
  const { seconds, measuredUnits } = denseCost('step', shape, options.quick ? 0.5 : 8);
  const part =
    measuredUnits < task.labels ? ` on ${measuredUnits.toLocaleString('en-US')} units` : '';
  return report(method, threads, seconds * steps, `extrapolated from a step${part}`);
}

let denseNode = NaN;
if (await useTfjsNode(2)) denseNode = dense('Dense, tfjs-node', 2);
else rows.push({ Method: 'Dense, tfjs-node', Measured: NOT_RUN });

const exact = new Trainer(task, { engine: 'native', threads: 2, retrieval: 'exact' });
await exact.trainUntil({ epochs: 4 / steps });
report(
  'tfjs-slide, exact path',
  2,
  exact.seconds / exact.epochs,
  `extrapolated from ${exact.steps} steps`,
);
exact.model.dispose();

// Otherwise the first to run would pay alone for compiling the JavaScript that all of them use.
const warmUp = new Trainer(task, { engine: 'native', threads: 2 });
await warmUp.trainUntil({ epochs: 2 });
warmUp.model.dispose();

const variants: [method: string, TrainerOptions & { threads: number }][] = [
  ['tfjs-slide, native', { threads: 1 }],
  ['tfjs-slide, native', { threads: 2 }],
  ['tfjs-slide, classic SimHash tables', { threads: 2, retrieval: 'tables' }],
];
// They take turns, so that a change in the machine's speed falls on all.
const trainers = variants.map(([, args]) => new Trainer(task, { engine: 'native', ...args }));
for (const epochs of [0.25, 0.5, 0.75, 1]) {
  for (const trainer of trainers) await trainer.trainUntil({ epochs });
}
const [one, two, tables] = variants.map(([method, { threads }], i) => {
  trainers[i].model.dispose();
  return report(method, threads, trainers[i].seconds, 'the first epoch');
});

await tf.setBackend('wasm');
const denseWasm = dense('Dense, TF.js wasm', 1);
const wasm = new Trainer(task, { engine: 'wasm' });
await wasm.trainUntil({ epochs: 1 });
report('tfjs-slide, wasm', 1, wasm.seconds, 'the first epoch');

saveResult('epoch', {
  epoch: rows,
  summary: [
    comparison('Training epoch, against dense tfjs-node', denseNode / two),
    comparison('Training epoch on wasm, against dense TF.js wasm', denseWasm / wasm.seconds),
    comparison('Training on two threads, against one', one / two),
    comparison("An epoch with classic tables, over the default's", tables / two),
  ],
});
