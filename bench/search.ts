/** The ten nearest vectors by Euclidean distance, against hnswlib-node and FAISS on one thread. */
import { join } from 'node:path';
import { loadFashionMnist, PIXELS } from '../examples/fashion-mnist-task.js';
import { openPoints } from '../src/data/vectors/open.js';
import { toMatrix } from '../src/vectors/input.js';
import { faissHnsw, faissIvf, hnswlib, ourIndexes } from './lib/indexes.js';
import { compareIndexes, holdOut, withTruth } from './lib/neighbours.js';
import { options, type Row, saveResult } from './lib/part.js';

const GOAL = 0.95;

function fashionMnist() {
  const images = loadFashionMnist(options.fashionMnist);
  if (!images) return undefined;
  const [stored, asked] = options.quick ? [2000, 100] : [60_000, 2000];
  return {
    name: 'Fashion-MNIST',
    dimension: PIXELS,
    points: new Float32Array(images.train.pixels.subarray(0, stored * PIXELS)),
    queries: new Float32Array(images.test.pixels.subarray(0, asked * PIXELS)),
  };
}

/** Its own hundred queries are too few to tune on, so some of its points are held out. */
async function sift() {
  if (options.data === undefined) return undefined;
  const rows: Float32Array[] = [];
  const { items } = await openPoints(join(options.data, 'sift10k/base.bvecs'));
  for await (const { point } of items) rows.push(point as Float32Array);
  const dimension = rows[0].length;
  const { points, queries } = holdOut(rows, 1000);
  return {
    name: 'SIFT',
    dimension,
    points: toMatrix(points, dimension),
    queries: toMatrix(queries, dimension),
  };
}

const search: Row[] = [];
for (const load of [fashionMnist, sift]) {
  const data = await load();
  if (!data) continue;
  const problem = withTruth({ ...data, metric: 'euclidean', k: 10 });
  const ours = ourIndexes(problem);
  const peers = [hnswlib(problem), await faissHnsw(problem), await faissIvf(problem)];
  search.push(...(await compareIndexes(problem, [...ours, ...peers], [GOAL])));
}
saveResult('search', { search });
