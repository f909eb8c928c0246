/**
 * The longest time that each async call holds the event loop, on one thread: for the WordNet model
 * of 147,478 × 128, and for an index of GloVe's 341,479 words.
 */
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import * as tf from '@tensorflow/tfjs';
import { accelerate, fileHandler, padRows, predictTopKAsync, sampleIdsAsync } from 'tfjs-slide';
import { LshIndex } from 'tfjs-slide/ann';
import { HashedHead } from 'tfjs-slide/head';
import { loadGlove } from './lib/glove.js';
import { range, type Row, saveResult } from './lib/part.js';
import { loadTrained } from './lib/trained.js';
import { MODEL_FOLDER, WIDTH } from './lib/trainer.js';

const rows: Row[] = [];
const folder = mkdtempSync(join(tmpdir(), 'slide-pauses-'));
const turn = () => new Promise(setImmediate);

async function watch<Result>(Call: string, call: () => Promise<Result>): Promise<Result> {
  await turn();
  const start = performance.now();
  let [longest, done] = [0, false];
  const watching = (async () => {
    for (let last = start; !done; last = performance.now()) {
      await turn();
      longest = Math.max(longest, performance.now() - last);
    }
  })();
  const result = await call().finally(() => (done = true));
  await watching;
  rows.push({ Call, 'Longest pause (ms)': longest, 'Whole call (ms)': performance.now() - start });
  return result;
}

const { task, model, core, validation } = await loadTrained();
const x = padRows(task.test.features, range(1000));
await watch('loadLayersModel, and a first prediction', async () => {
  const loaded = await tf.loadLayersModel(fileHandler(MODEL_FOLDER));
  await predictTopKAsync(loaded, x.slice(0, 1));
  loaded.dispose();
});
// New weights make a layer refit its table, as training does.
core.weightsChanged();
await watch('predictTopKAsync of 1,000 rows, with a refit', () => predictTopKAsync(model, x, 5));
await watch('predictTopKAsync, exact', () => predictTopKAsync(model, x, 5, { exact: true }));
await watch('sampleIdsAsync', () => sampleIdsAsync(model, x, { topP: 0.9 }));
core.weightsChanged();
await watch('model.save, with a refit', () => model.save(fileHandler(join(folder, 'model'))));

const { units, weights, bias } = core;
const sample = validation.values.slice(0, 2000 * WIDTH);
const given = model.layers[1]
  .getWeights()
  .map((weight) => tf.tensor(weight.dataSync(), weight.shape));
const args = { units, inputDim: WIDTH, kernelInitializer: 'zeros', weights: given };
const dense = tf.sequential({ layers: [tf.layers.dense({ ...args, activation: 'softmax' })] });
const inputs = tf.tensor(sample, [sample.length / WIDTH, WIDTH]);
await watch('accelerate', () => accelerate(dense, { sample: inputs }));

for (const storage of ['float32', 'int8'] as const) {
  const file = join(folder, storage);
  const build = () => HashedHead.build({ weights, bias, inputs: WIDTH, sample, storage });
  const head = await watch(`HashedHead.build, ${storage}`, build);
  await watch(`head.save, ${storage}`, () => head.save(file));
  await watch(`HashedHead.load, ${storage}`, () => HashedHead.load(file));
}

const words = loadGlove();
if (words) {
  const file = join(folder, 'index');
  const index = new LshIndex({ metric: 'cosine', dimension: words[0].length });
  index.addAll(
    words,
    words.map((_, i) => `word ${i}`),
  );
  await watch('index.prepareAsync', () => index.prepareAsync());
  await watch('index.save', () => index.save(file));
  await watch('LshIndex.load', () => LshIndex.load(file));
}
rmSync(folder, { recursive: true });
saveResult('pauses', { pauses: rows });
