/**
 * Prediction with the trained WordNet model on one thread. Effort is calibrated on validation rows;
 * agreement and time are measured on test rows, a different one in each call.
 */
import * as tf from '@tensorflow/tfjs';
import { padRows, predictTopK, toDense } from 'tfjs-slide';
import { SparseLayer } from '../src/sparse/layer.js';
import { agreement } from '../src/hash/simulate.js';
import { medianSeconds, saveResult, target, type Row } from './lib/part.js';
import { hasPythonPeer, NOT_RUN, runPython, useTfjsNode, withArrayFiles } from './lib/peers.js';
import { range } from './lib/task.js';
import { loadTrained, slice } from './lib/trained.js';
import { BATCH_SIZE, precisionAt1, WIDTH } from './lib/trainer.js';

const GOAL = 0.98;
const hasTfjsNode = await useTfjsNode(1);
const { task, model, core, validation, test } = await loadTrained();
const rows: Row[] = [];

function time(layer: SparseLayer, exact = false) {
  const perQuery = (size: number) => {
    const batches = Math.floor(test.rows / size);
    const call = (i: number) => layer.topK(slice(test, (i % batches) * size, size), 1, { exact });
    return medianSeconds(call, { calls: 3, seconds: exact ? 1 : 3 }) / size;
  };
  return { single: perQuery(1), batch: perQuery(BATCH_SIZE) };
}

function report(method: string, seconds: { single: number; batch: number }, more: Row = {}): void {
  const [single, batch] = [seconds.single * 1e6, seconds.batch * 1e6];
  rows.push({
    Method: method,
    'One query (µs)': single,
    'In batches (µs a query)': batch,
    ...more,
  });
}

/** Calibrates for a little more each time, until the test rows too agree as the goal asks. */
function atGoal(layer: SparseLayer, truth: Int32Array) {
  for (const asked of [0.98, 0.9825, 0.985, 0.99, 0.995]) {
    layer.calibrate(validation, { agreement: asked, k: 1 });
    const { ids } = layer.topK(test, 1);
    if (agreement(ids, truth) >= GOAL) return { ids, ...time(layer) };
  }
  throw new Error(`No calibration reached an agreement of ${GOAL}.`);
}

const truth = core.topK(test, 1, { exact: true }).ids;
const quality = (ids: Int32Array): Row => ({
  Agreement: agreement(ids, truth),
  'P@1': precisionAt1(ids, task.test),
});

report('tfjs-slide, default effort', time(core), quality(core.topK(test, 1).ids));
const hashed = atGoal(core, truth);
report('tfjs-slide, calibrated', hashed, quality(hashed.ids));
report('tfjs-slide, exact path', time(core, true), quality(truth));

let blas = { name: NOT_RUN, single: NaN, batch: NaN };
if (hasPythonPeer('numpy')) {
  const arrays = { weights: core.weights, bias: core.bias, x: test.values };
  [blas] = await withArrayFiles(arrays, (folder) =>
    runPython<typeof blas>('blas', { folder, threads: 1 }),
  );
}
report(`NumPy, ${blas.name}`, blas);

const inputs = range(500).map((row) => padRows(task.test.features, [row]));
const wholeModel = (predict: (x: tf.Tensor) => tf.Tensor) =>
  medianSeconds((i) => tf.tidy(() => predict(inputs[i % inputs.length]).dataSync()), {
    seconds: 2,
  });
const ours = wholeModel((x) => predictTopK(model, x, 1).indices);
const dense = toDense(model);
const stock = hasTfjsNode
  ? wholeModel((x) => (dense.predictOnBatch(x) as tf.Tensor).argMax(-1))
  : NaN;

const tenth = new SparseLayer({
  units: Math.floor(task.labels / 10),
  inputs: WIDTH,
  retrieval: 'learned',
});
tenth.bias.forEach((_, id) => {
  tenth.weights.set(core.weights.subarray(10 * id * WIDTH, (10 * id + 1) * WIDTH), id * WIDTH);
  tenth.bias[id] = core.bias[10 * id];
});
tenth.weightsChanged();
const tenthTruth = tenth.topK(test, 1, { exact: true }).ids;
const narrow = atGoal(tenth, tenthTruth);
report('tfjs-slide, every tenth neuron', narrow, { Agreement: agreement(narrow.ids, tenthTruth) });

saveResult('prediction', {
  prediction: rows,
  'whole-model': [
    { Method: '`predictTopK`, calibrated', 'One input (µs)': ours * 1e6 },
    {
      Method: 'Dense on tfjs-node, and `argMax`',
      'One input (µs)': hasTfjsNode ? stock * 1e6 : NOT_RUN,
    },
  ],
  targets: [
    target('One query at agreement ≥ 0.98, against BLAS', blas.single / hashed.single, {
      atLeast: 50,
    }),
    target('Batches of 256 at agreement ≥ 0.98, against BLAS', blas.batch / hashed.batch, {
      atLeast: 12,
    }),
    target('`predictTopK` on the whole model, against dense tfjs-node', stock / ours, {
      atLeast: 30,
    }),
    target('Query time at ten times the units', hashed.single / narrow.single, { atMost: 5 }),
  ],
});
