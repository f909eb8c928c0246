/**
 * The top neuron of the trained WordNet layer, on one thread. Calibration and tuning are on
 * validation rows; agreement and time are measured on test rows.
 */
import * as tf from '@tensorflow/tfjs';
import { padRows, predictTopK, toDense } from 'tfjs-slide';
import { concatenate } from '../src/base/arrays.js';
import { Random } from '../src/base/random.js';
import { agreement } from '../src/hash/simulate.js';
import type { Engine } from '../src/kernels/index.js';
import { pickRows } from '../src/retrieval/calibration/sample.js';
import { type Batch, SparseLayer } from '../src/sparse/layer.js';
import { sliceBatch } from '../src/vectors/batch.js';
import { startBlas } from './lib/blas.js';
import { faissHnsw } from './lib/indexes.js';
import { tune, withTruth } from './lib/neighbours.js';
import { median, options, range, saveResult, type Row } from './lib/part.js';
import { useTfjsNode } from './lib/peers.js';
import { loadTrained } from './lib/trained.js';
import { BATCH_SIZE, WIDTH } from './lib/trainer.js';
import { eachOf, inTurns, ratio, type Side } from './lib/turns.js';

const ROWS = (options.quick ? 2 : 16) * BATCH_SIZE;

interface Method {
  name: string;
  agreement: number;
  single: Side;
  batch: Side;
}

const hasTfjsNode = await useTfjsNode(1);
const { task, model, core, ...splits } = await loadTrained();
// WordNet is sorted by topic, and inputs that are alike would share their buckets.
const picks = (rows: number) => [...new Random(1, 'rows').permutation(rows).subarray(0, ROWS)];
const [validation, test] = [splits.validation, splits.test].map((x) => pickRows(x, picks(x.rows)));
const truth = core.topK(test, 1, { exact: true }).ids;

/** A copy of the layer, with its table and calibration. */
function copyOn(engine: Engine): SparseLayer {
  const copy = new SparseLayer({ units: core.units, inputs: WIDTH, engine, threads: 1 });
  copy.weights.set(core.weights);
  copy.bias.set(core.bias);
  const state = Object.entries(core.exportState());
  copy.importState(Object.fromEntries(state.filter(([key]) => !key.startsWith('optimizer.'))));
  return copy;
}

function ours(name: string, layer: SparseLayer, exact = false): Method {
  const inBatchesOf = (size: number): Side => {
    // The exact pass takes the same time for any row.
    const count = exact ? Math.ceil(30 / size) : ROWS / size;
    const batches = range(count).map((i) => sliceBatch(test, i * size, (i + 1) * size));
    const side = eachOf(batches, (batch) => layer.topK(batch, 1, { exact }));
    return async (round) => (await side(round)) / size;
  };
  return {
    name,
    agreement: agreement(exact ? truth : layer.topK(test, 1).ids, truth),
    single: inBatchesOf(1),
    batch: inBatchesOf(BATCH_SIZE),
  };
}

/** A graph gets the bias as one more coordinate, [w, b] · [x, 1], and zeros up to a multiple of 16. */
async function tunedGraph(goal: number) {
  const dimension = WIDTH + 16;
  const extend = ({ rows, values }: Batch, last: (row: number) => number) => {
    const extended = new Float32Array(rows * dimension);
    for (let row = 0; row < rows; row++) {
      extended.set(values.subarray(row * WIDTH, (row + 1) * WIDTH), row * dimension);
      extended[row * dimension + WIDTH] = last(row);
    }
    return extended;
  };
  const { weights, bias, units } = core;
  const problem = withTruth({
    name: 'WordNet',
    metric: 'innerProduct',
    dimension,
    k: 1,
    points: extend({ rows: units, values: weights }, (id) => bias[id]),
    queries: concatenate(
      [validation, test].map((x) => extend(x, () => 1)),
      Float32Array,
    ),
  });
  const index = await faissHnsw(problem);
  return index && tune(problem, [index], goal);
}

async function layerAlone(): Promise<Row[]> {
  const relaxed = copyOn('native');
  relaxed.calibrate(validation, { agreement: 0.95 });
  const methods = [
    ours('Default settings', core),
    ours('The same on wasm', copyOn('wasm')),
    ours('Calibrated for 0.95', relaxed),
    ours('Our exact pass', core, true),
  ];
  const graph = await tunedGraph(core.recall(validation, 1));
  if (graph) {
    const name = `${graph.index.name}: ${graph.description}`;
    methods.push({ ...graph, name, agreement: graph.recall });
  }
  const blas = await startBlas(core, test.values);
  if (blas) {
    const [single, batch] = [blas.side(1, 30), blas.side(BATCH_SIZE, 2)];
    methods.push({ name: blas.name, agreement: 1, single, batch });
  }
  const timed = (kind: 'single' | 'batch') =>
    inTurns(Object.fromEntries(methods.map((method) => [method.name, method[kind]])));
  const [single, batch] = [await timed('single'), await timed('batch')];
  await Promise.all([graph?.index.close(), blas?.close()]);
  return methods.map(({ name, agreement }) => {
    const overBlas = (times: typeof single) =>
      name === blas?.name ? null : ratio(blas ? times[blas.name] : [], times[name]);
    return {
      Method: name,
      Agreement: agreement,
      'One query (µs)': 1e6 * median(single[name]),
      'Over BLAS': overBlas(single),
      'In batches (µs)': 1e6 * median(batch[name]),
      'Batches over BLAS': overBlas(batch),
    };
  });
}

async function wholeModel(): Promise<Row> {
  const inputs = picks(task.test.rows).map((row) => padRows(task.test.features, [row]));
  const side = (count: number, predict: (x: tf.Tensor) => tf.Tensor) =>
    eachOf(inputs.slice(0, count), (x) => tf.tidy(() => void predict(x).dataSync()));
  const stock = toDense(model);
  const { hashed, dense } = await inTurns({
    hashed: side(2000, (x) => predictTopK(model, x, 1).indices),
    dense: side(30, (x) => (stock.predictOnBatch(x) as tf.Tensor).argMax(-1)),
  });
  return {
    '`predictTopK` (µs)': 1e6 * median(hashed),
    'Dense on tfjs-node, and `argMax` (µs)': 1e6 * median(dense),
    'Speed-up': ratio(dense, hashed),
  };
}

saveResult('prediction', {
  prediction: await layerAlone(),
  'whole-model': hasTfjsNode ? [await wholeModel()] : [],
});
