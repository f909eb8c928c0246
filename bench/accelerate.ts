/**
 * `accelerate` on weights that our layer did not train: a ReLU layer and a dense softmax, trained
 * in PyTorch on the first 26,000 WordNet synsets and loaded into stock TF.js layers. Agreement is
 * with the stock model on inputs that neither training nor calibration saw, and times are means
 * for one input on one thread.
 */
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import * as tf from '@tensorflow/tfjs';
import { accelerate, predictTopK } from 'tfjs-slide';
import { loadWordNetTask, readDefinitions } from '../examples/wordnet-task.js';
import { median, options, range, saveResult, type Row } from './lib/part.js';
import { hasPythonPeer, runPython, useTfjsNode } from './lib/peers.js';
import { exportTask, takeSplit } from './lib/task.js';
import { eachOf, inTurns, ratio } from './lib/turns.js';

const WIDTH = 128;
const RUNS = [
  ['native', 0.95],
  ['native', 0.99],
  ['wasm', 0.99],
] as const;

process.env.SLIDE_THREADS = '1';

/** The folder of the trained weights, which are kept for the next run. */
async function train(): Promise<string | undefined> {
  const synsets = options.quick ? 6000 : 26_000;
  const { train, test, vectorizer, labelNames } = loadWordNetTask(
    readDefinitions().slice(0, synsets),
  );
  const part = (sample: boolean) =>
    takeSplit(
      train,
      range(train.rows).filter((row) => (row % 6 === 0) === sample),
    );
  const folder = exportTask({
    name: `relu${synsets}`,
    features: vectorizer.features,
    labels: labelNames.length,
    train: part(false),
    validation: part(true),
    test,
  });
  if (existsSync(join(folder, 'output-bias.f32'))) return folder;
  if (!hasPythonPeer('torch')) return undefined;
  console.log(await runPython('relu_torch', { folder, threads: 1, epochs: options.quick ? 1 : 6 }));
  return folder;
}

async function measure(folder: string): Promise<Row[]> {
  const read = (name: string) =>
    tf.tensor(new Float32Array(new Uint8Array(readFileSync(join(folder, `${name}.f32`))).buffer));
  const dense = (name: string, activation: 'relu' | 'softmax') => {
    const weights = [read(`${name}-kernel`).reshape([WIDTH, -1]), read(`${name}-bias`)];
    return tf.layers.dense({ units: weights[1].size, activation, inputShape: [WIDTH], weights });
  };
  const stock = tf.sequential({ layers: [dense('hidden', 'relu'), dense('output', 'softmax')] });
  const [sample, test] = ['validation', 'test'].map((name) => read(name).reshape([-1, WIDTH]));
  const truth = tf.tidy(() => (stock.predict(test) as tf.Tensor).argMax(1).dataSync());
  const queries = range(Math.min(1000, truth.length)).map((row) => test.slice(row, 1));
  const timed = (rows: number, query: (x: tf.Tensor) => tf.Tensor) =>
    eachOf(queries.slice(0, rows), (x) => tf.tidy(() => void query(x).dataSync()));

  const rows: Row[] = [];
  for (const [engine, agreement] of RUNS) {
    process.env.SLIDE_ENGINE = engine;
    const { model, report } = await accelerate(stock, { sample, agreement });
    const found = predictTopK(model, test).indices.dataSync();
    const { before, after } = await inTurns({
      before: timed(100, (x) => stock.predict(x) as tf.Tensor),
      after: timed(1000, (x) => predictTopK(model, x).indices),
    });
    const layer = report.layers[1];
    if (layer.reason) console.log(layer.reason);
    rows.push({
      Engine: engine,
      Units: layer.units,
      Asked: agreement,
      Reported: report.agreement,
      'On unseen inputs':
        range(truth.length).filter((i) => found[i] === truth[i]).length / truth.length,
      '`predictTopK` (µs)': 1e6 * median(after),
      'Over the stock model': ratio(before, after),
    });
    model.dispose();
  }
  return rows;
}

const folder = await train();
if (!options.prepare) {
  const accelerate = folder && (await useTfjsNode(1)) ? await measure(folder) : [];
  saveResult('accelerate', { accelerate });
}
