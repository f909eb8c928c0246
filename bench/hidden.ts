/**
 * A hashed hidden layer on Fashion-MNIST: 784 inputs, 4,096 ReLU units and 10 outputs, trained by
 * `fitDataset` in batches of 256 on one thread, for two epochs of Adam with the rate falling to zero.
 * The dense model is stock layers on tfjs-node; accuracy is on the 10,000 test images. Each
 * side's rates did best on the last 5,000 training images, held out from a run of one epoch.
 */
import * as tf from '@tensorflow/tfjs';
import '@tensorflow/tfjs-backend-wasm';
import { predictTopK, slideDense, type SlideDenseArgs } from 'tfjs-slide';
import { loadFashionMnist, PIXELS, type Images } from '../examples/fashion-mnist-task.js';
import { Random } from '../src/base/random.js';
import { medianSeconds, options, saveResult, type Row } from './lib/part.js';
import { NOT_RUN, useTfjsNode } from './lib/peers.js';
import { range } from './lib/task.js';

const UNITS = 4096;
const BATCH_SIZE = 256;
const EPOCHS = options.quick ? 1 : 2;

process.env.SLIDE_THREADS = '1';

function batch({ pixels, labels }: Images, rows: ArrayLike<number>) {
  const x = new Float32Array(rows.length * PIXELS);
  for (let i = 0; i < rows.length; i++) {
    // Centred on the mean pixel.
    for (let j = 0; j < PIXELS; j++) x[i * PIXELS + j] = pixels[rows[i] * PIXELS + j] / 255 - 0.286;
  }
  return {
    xs: tf.tensor(x, [rows.length, PIXELS]),
    ys: tf.tensor(Array.from(rows, (row) => labels[row])),
  };
}

function stock(): tf.LayersModel {
  const model = tf.sequential({
    layers: [
      tf.layers.dense({ units: UNITS, activation: 'relu', inputShape: [PIXELS] }),
      tf.layers.dense({ units: 10, activation: 'softmax' }),
    ],
  });
  model.compile({ optimizer: tf.train.adam(0.004), loss: 'sparseCategoricalCrossentropy' });
  return model;
}

function ours(args: Partial<SlideDenseArgs>): tf.LayersModel {
  const hidden = slideDense({
    units: UNITS,
    activation: 'relu',
    inputDim: PIXELS,
    optimizer: 'adam',
    ...args,
  });
  const output = slideDense({
    units: 10,
    activation: 'softmax',
    optimizer: 'adam',
    learningRate: 0.012,
  });
  const model = tf.sequential({ layers: [hidden, output] });
  model.compile({ optimizer: 'sgd', loss: output.loss });
  return model;
}

async function measure(model: tf.LayersModel, train: Images, test: Images): Promise<Row> {
  const size = options.quick ? 2048 : train.labels.length;
  const random = new Random(1, 'shuffle');
  const batches = tf.data.generator(function* () {
    const order = random.permutation(size);
    for (let start = 0; start + BATCH_SIZE <= order.length; start += BATCH_SIZE) {
      yield batch(train, order.subarray(start, start + BATCH_SIZE));
    }
  });
  const start = performance.now();
  // Stock optimisers read this field at each step, as our layers do.
  const learners = [model.optimizer, ...model.layers] as unknown as { learningRate?: number }[];
  const rates = learners.map((learner) => learner.learningRate);
  let step = 0;
  const onBatchBegin = () => {
    const left = 1 - step++ / (EPOCHS * Math.floor(size / BATCH_SIZE));
    learners.forEach((learner, i) => rates[i] && (learner.learningRate = rates[i] * left));
  };
  await model.fitDataset(batches, { epochs: EPOCHS, verbose: 0, callbacks: { onBatchBegin } });
  const seconds = (performance.now() - start) / 1000;
  return tf.tidy(() => {
    const { xs } = batch(test, range(test.labels.length));
    const guesses = predictTopK(model, xs).indices.dataSync();
    const queries = range(256).map((row) => batch(test, [row]).xs);
    const query = (call: number) => tf.tidy(() => void predictTopK(model, queries[call % 256]));
    return {
      Accuracy: test.labels.filter((label, row) => label === guesses[row]).length / guesses.length,
      'Epoch (s)': seconds / EPOCHS,
      'One predictTopK (µs)': 1e6 * medianSeconds(query),
    };
  });
}

const data = loadFashionMnist(options.fashionMnist);
const hasNode = await useTfjsNode(1);
if (!hasNode) await tf.setBackend('wasm');
const models: [string, string, (() => tf.LayersModel) | undefined][] = [
  ['tf.layers.dense, tfjs-node', '100%', hasNode ? stock : undefined],
  ['slideDense', '5%', () => ours({})],
];
if (options.long) {
  models.push(
    ['slideDense', '2%', () => ours({ active: Math.floor(0.02 * UNITS) })],
    ['slideDense, exact', '100%', () => ours({ retrieval: 'exact' })],
  );
}
const rows: Row[] = [];
for (const [name, active, build] of models) {
  const result =
    data && build ? await measure(build(), data.train, data.test) : { Accuracy: NOT_RUN };
  rows.push({ 'Hidden layer': name, Active: active, ...result });
}
saveResult('hidden', { hidden: rows });
