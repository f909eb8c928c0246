/** Time against width, on one thread, with the synthetic weights and inputs of `slide bench`. */
import * as tf from '@tensorflow/tfjs';
import { predictTopK } from 'tfjs-slide';
import { syntheticSubject } from '../src/comparison/compare.js';
import { denseCost, type Job } from '../src/comparison/dense.js';
import { stepCost, topNeurons } from '../src/comparison/hashed.js';
import { median, options, range, saveResult, type Row } from './lib/part.js';
import { useTfjsNode } from './lib/peers.js';
import { BATCH_SIZE, WIDTH } from './lib/trainer.js';
import { eachOf, inTurns, ratio } from './lib/turns.js';

const WIDTHS = [1e3, 3e3, 1e4, 1e5, 1e6].slice(0, options.quick ? 2 : undefined);
/** The rows that calibrate, and the further ones that are queries. */
const ROWS = 1000;
const METHODS = {
  hashed: 'tfjs-slide, hashed',
  dense: 'Dense, tfjs-node',
  exact: 'tfjs-slide, exact pass',
};

const hasTfjsNode = await useTfjsNode(1);
const tables = { width: [] as Row[], 'width-curves': [] as Row[] };

for (const units of WIDTHS) {
  // Left to itself, a narrow layer would run exactly.
  const { layer, sample } = syntheticSubject(WIDTH, { units, retrieval: 'learned', threads: 1 });
  const take = (first: number, rows: number) => ({
    rows,
    values: sample.subarray(first * WIDTH, (first + rows) * WIDTH),
  });
  const tensorOf = (first: number, rows: number) =>
    tf.tensor(take(first, rows).values, [rows, WIDTH]);
  layer.core.calibrate(take(0, ROWS), { agreement: 0.98 });
  const agreement = layer.core.recall(take(ROWS, ROWS), 1);

  const singles = range(ROWS).map((row) => tensorOf(ROWS + row, 1));
  const batches = range(32).map((i) => tensorOf(i * BATCH_SIZE, BATCH_SIZE));
  const labels = topNeurons(layer, batches);
  const queries = (count: number, exact: boolean) =>
    eachOf(singles.slice(0, count), (x) => tf.dispose({ ...predictTopK(layer, x, 1, { exact }) }));
  const shape = { units, inputs: WIDTH, batchSize: BATCH_SIZE };
  const dense = (job: Job, seconds: number) =>
    hasTfjsNode ? () => denseCost(job, shape, seconds).seconds : undefined;

  const query = await inTurns(
    { hashed: queries(ROWS, false), dense: dense('query', 0.3), exact: queries(5e6 / units, true) },
    { rounds: 3 },
  );
  const step = await inTurns(
    { hashed: () => stepCost(layer, batches, labels, 0.2), dense: dense('step', 1) },
    { rounds: 3, warmUp: false },
  );
  layer.dispose();
  tf.dispose([singles, batches, labels]);

  tables.width.push({
    Units: units,
    Agreement: agreement,
    'Query, over our exact pass': ratio(query.exact, query.hashed),
    'Query, over dense': ratio(query.dense, query.hashed),
    'Training step, over dense': ratio(step.dense, step.hashed),
  });
  for (const [Job, times] of Object.entries({ 'One query': query, 'A training step': step })) {
    for (const [side, seconds] of Object.entries(times)) {
      const Method = METHODS[side as keyof typeof METHODS];
      tables['width-curves'].push({
        Job,
        Method,
        Units: units,
        Milliseconds: 1e3 * median(seconds),
      });
    }
  }
}
saveResult('width', tables);
