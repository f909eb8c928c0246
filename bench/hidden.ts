/**
 * A hashed hidden layer on Fashion-MNIST: 784 inputs, 4,096 ReLU units and 10 outputs, trained by
 * `fitDataset` in batches of 256 on one thread, by Adam with the rate falling to zero. The dense
 * model is stock layers on tfjs-node, and the two take turns at each epoch. Each side's rates did
 * best on the last 5,000 training images, held out from a run of one epoch.
 */
import * as tf from '@tensorflow/tfjs';
import { predictTopK, slideDense } from 'tfjs-slide';
import { loadFashionMnist, PIXELS, type Images } from '../examples/fashion-mnist-task.js';
import { Random } from '../src/base/random.js';
import { median, options, range, saveResult } from './lib/part.js';
import { useTfjsNode } from './lib/peers.js';
import { eachOf, inTurns, ratio, type Side } from './lib/turns.js';

const UNITS = 4096;
const BATCH_SIZE = 256;
const EPOCHS = options.quick ? 1 : 3;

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

function ours(): tf.LayersModel {
  const hidden = slideDense({
    units: UNITS,
    activation: 'relu',
    inputDim: PIXELS,
    optimizer: 'adam',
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

/** Each turn trains for one more epoch. */
function epochsOf(model: tf.LayersModel, train: Images): Side {
  const size = options.quick ? 2048 : train.labels.length;
  const random = new Random(1, 'shuffle');
  const batches = tf.data.generator(function* () {
    const order = random.permutation(size);
    for (let start = 0; start + BATCH_SIZE <= order.length; start += BATCH_SIZE) {
      yield batch(train, order.subarray(start, start + BATCH_SIZE));
    }
  });
  // Stock optimisers read this field at each step, as our layers do.
  const learners = [model.optimizer, ...model.layers] as unknown as { learningRate?: number }[];
  const rates = learners.map((learner) => learner.learningRate);
  let step = 0;
  const onBatchBegin = () => {
    const left = 1 - step++ / (EPOCHS * Math.floor(size / BATCH_SIZE));
    learners.forEach((learner, i) => rates[i] && (learner.learningRate = rates[i] * left));
  };
  return async () => {
    const start = performance.now();
    await model.fitDataset(batches, { epochs: 1, verbose: 0, callbacks: { onBatchBegin } });
    return (performance.now() - start) / 1000;
  };
}

async function compare({ train, test }: Record<'train' | 'test', Images>) {
  const models = { dense: stock(), hashed: ours() };
  const epochs = await inTurns(
    { dense: epochsOf(models.dense, train), hashed: epochsOf(models.hashed, train) },
    { rounds: EPOCHS, warmUp: false },
  );
  const inputs = range(500).map((row) => batch(test, [row]).xs);
  const queriesOf = (model: tf.LayersModel) =>
    eachOf(inputs, (x) => tf.tidy(() => void predictTopK(model, x)));
  const queries = await inTurns({
    dense: queriesOf(models.dense),
    hashed: queriesOf(models.hashed),
  });
  const { xs } = batch(test, range(test.labels.length));
  return (['dense', 'hashed'] as const).map((side) => {
    const guesses = predictTopK(models[side], xs).indices.dataSync();
    const gain = (times: typeof epochs) =>
      side === 'dense' ? null : ratio(times.dense, times.hashed);
    return {
      'Hidden layer': side === 'dense' ? 'Dense, tfjs-node' : '`slideDense`',
      Accuracy: test.labels.filter((label, row) => label === guesses[row]).length / guesses.length,
      'Epoch (s)': median(epochs[side]),
      'Training speed-up': gain(epochs),
      'Query (µs)': 1e6 * median(queries[side]),
      'Query speed-up': gain(queries),
    };
  });
}

const data = loadFashionMnist(options.fashionMnist);
saveResult('hidden', { hidden: data && (await useTfjsNode(1)) ? await compare(data) : [] });
