/**
 * `LshIndex` on GloVe's 341,479 words by cosine, on one thread: against ScaNN and SymphonyQG, after
 * it has grown a little at a time, and on queries unlike its points.
 */
import { LshIndex, type LshIndexOptions } from '../src/ann.js';
import { toMatrix } from '../src/vectors/input.js';
import { DIMENSION, loadGlove } from './lib/glove.js';
import { cpuSecondsOf, lshIndex, ourIndexes, scann, symphonyQG } from './lib/indexes.js';
import { compareIndexes, holdOut, withTruth } from './lib/neighbours.js';
import { options, type Row, saveResult } from './lib/part.js';

const K = 10;
const GOALS = [0.93, 0.99];
const QUERIES = options.quick ? 200 : 2000;
const COMMON_WORDS = options.quick ? 4000 : 40_000;
const LEAVES = options.quick ? 100 : 2000;
/** Of SymphonyQG's graphs. The denser one suits a higher recall. */
const DEGREES = [32, 64];
const SPACE = { metric: 'cosine', dimension: DIMENSION, threads: 1 } as const;

function indexOf(points: Float32Array[], more: Partial<LshIndexOptions> = {}): LshIndex {
  const index = new LshIndex({ ...SPACE, ...more });
  index.addAll(points);
  index.prepare();
  return index;
}

async function againstPeers(words: Float32Array[]): Promise<Row[]> {
  const { points, queries } = holdOut(words, QUERIES);
  const data = {
    ...SPACE,
    name: 'GloVe',
    k: K,
    points: toMatrix(points, DIMENSION),
    queries: toMatrix(queries, DIMENSION),
  };
  const graphs = [];
  for (const degree of DEGREES) graphs.push(await symphonyQG(data, degree));
  if (options.prepare) {
    for (const graph of graphs) await graph?.close();
    return [];
  }

  const problem = withTruth(data);
  const grown = indexOf(points.slice(0, 2000));
  const growing = cpuSecondsOf(() => {
    for (let first = 2000; first < points.length; first += 100) {
      grown.addAll(points.slice(first, first + 100));
      grown.search(points[first]);
    }
  });
  const indexes = [
    ...ourIndexes(problem),
    lshIndex('The same, grown by adds', grown, problem, growing),
    await scann(problem, { leaves: LEAVES }),
    await scann(problem, { leaves: LEAVES, SOAR: 1.5 }),
    ...graphs,
  ];
  return compareIndexes(problem, indexes, GOALS);
}

function unlikeQueries(words: Float32Array[]): Row[] {
  const { points, queries } = holdOut(words.slice(0, COMMON_WORDS), 500);
  const rare = holdOut(words.slice(words.length / 2), 500).queries;
  const differences = queries.map((query, i) => query.map((x, j) => x - queries.at(i - 1)![j]));
  const copies = points.slice(0, points.length / 12).flatMap((point) => Array(12).fill(point));
  const plain = indexOf(points);
  const products = indexOf(points, { metric: 'innerProduct' });
  const cases: [string, LshIndex, Float32Array[]][] = [
    ['Like the points', plain, queries],
    ['Rare words', plain, rare],
    ['Differences of two words', plain, differences],
    ['Each point stored 12 times', indexOf(copies), queries],
    ['Inner products', products, queries],
    ['Inner products, a tenth as long', products, queries.map((query) => query.map((x) => x / 10))],
  ];
  return cases.map(([name, index, asked]) => {
    const row: Row = { Queries: name };
    for (const recall of [0.95, 0.99]) {
      row[`Asked ${recall}`] = index.measureRecall(asked, K, { recall }).recall;
    }
    return row;
  });
}

const words = loadGlove();
const glove = words ? await againstPeers(words) : [];
if (!options.prepare) {
  saveResult('glove', { glove, 'unlike-queries': words ? unlikeQueries(words) : [] });
}
