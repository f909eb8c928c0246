/**
 * `LshIndex` on GloVe's 341,479 words by cosine, on one thread and one query a call: against ScaNN,
 * on queries unlike its points, and while it grows.
 */
import { ExactIndex, LshIndex, type LshIndexOptions } from '../src/ann.js';
import { Random } from '../src/base/random.js';
import { secondsOf } from '../src/comparison/timing.js';
import { toMatrix } from '../src/vectors/input.js';
import { DIMENSION, loadGlove } from './lib/glove.js';
import { meanSeconds, median, options, type Row, saveResult } from './lib/part.js';
import { hasPythonPeer, NOT_RUN, runPython, withArrayFiles } from './lib/peers.js';

const K = 10;
const RECALLS = [0.95, 0.99];
/** Half of them tune ScaNN, and the other half are the test. */
const QUERIES = options.quick ? 200 : 2000;
const COMMON_WORDS = options.quick ? 4000 : 40_000;
const SPACE = { metric: 'cosine', dimension: DIMENSION, threads: 1 } as const;

/** Takes `count` rows out at random, to be queries. The rest keep their order. */
function holdOut(rows: Float32Array[], count: number) {
  const picked = new Set(new Random(1, 'queries').permutation(rows.length).subarray(0, count));
  return {
    points: rows.filter((_, i) => !picked.has(i)),
    queries: Array.from(picked, (i) => rows[i]),
  };
}

function indexOf(points: Float32Array[], more: Partial<LshIndexOptions> = {}): LshIndex {
  const index = new LshIndex({ ...SPACE, ...more });
  index.addAll(points);
  index.prepare();
  return index;
}

/** The true neighbours' ids: [queries × K]. */
function truthFor(points: Float32Array[], queries: Float32Array[]): Int32Array {
  const exact = new ExactIndex({ ...SPACE, threads: undefined });
  exact.addAll(points);
  return Int32Array.from(exact.searchAll(queries, K).flat(), ({ id }) => id as number);
}

function timed(index: LshIndex, queries: Float32Array[], truth: Int32Array, recall: number) {
  const hits = index
    .searchAll(queries, K, { recall })
    .flatMap((found, q) =>
      found.filter(({ id }) => truth.subarray(q * K, (q + 1) * K).includes(id as number)),
    );
  const seconds = meanSeconds(queries, (query) => index.search(query, K, { recall }));
  return { 'Recall@10': hits.length / truth.length, 'Queries/s': 1 / seconds };
}

/** Adds a hundred points and then searches, from 2,000 points up to all. */
function grow(points: Float32Array[], queries: Float32Array[]) {
  const index = indexOf(points.slice(0, 2000));
  const [adds, searches]: number[][] = [[], []];
  for (let first = 2000; first < points.length; first += 100) {
    adds.push(secondsOf(() => index.addAll(points.slice(first, first + 100))));
    searches.push(secondsOf(() => index.search(queries[searches.length % queries.length])));
  }
  const row = (call: string, seconds: number[]): Row => ({
    Call: call,
    'Median (ms)': 1000 * median(seconds),
    'Longest (ms)': 1000 * Math.max(...seconds),
    'In all (s)': seconds.reduce((sum, each) => sum + each),
  });
  return { index, rows: [row('`search`', searches), row('`addAll` of 100 points', adds)] };
}

async function againstScann(words: Float32Array[]): Promise<{ glove: Row[]; growing: Row[] }> {
  const { points, queries } = holdOut(words, QUERIES);
  const truth = truthFor(points, queries);
  const tests = queries.slice(QUERIES / 2);
  const test = (index: LshIndex, recall: number) =>
    timed(index, tests, truth.subarray((K * QUERIES) / 2), recall);
  const ours = (method: string, index: LshIndex, build: number | null) =>
    RECALLS.map((recall) => ({
      Method: method,
      Setting: `recall ${recall}`,
      ...test(index, recall),
      'Build (s)': build,
    }));

  let index!: LshIndex;
  const build = secondsOf(() => (index = indexOf(points)));
  let peer: Row[] = [{ Method: 'ScaNN', Setting: NOT_RUN }];
  if (hasPythonPeer('scann')) {
    // ScaNN is tuned to the recall that LshIndex reaches on the tuning half.
    const recalls = RECALLS.map(
      (recall) =>
        timed(index, queries.slice(0, QUERIES / 2), truth.subarray(0, (K * QUERIES) / 2), recall)[
          'Recall@10'
        ],
    );
    const trees = options.quick
      ? [[100, false]]
      : [
          [2000, false],
          ...(options.long
            ? [
                [2000, true],
                [4000, false],
              ]
            : []),
        ];
    const arrays = {
      base: toMatrix(points, DIMENSION),
      queries: toMatrix(queries, DIMENSION),
      truth,
    };
    const found = await withArrayFiles(arrays, (folder) =>
      runPython<Row>('scann_search', {
        folder,
        threads: 1,
        dimension: DIMENSION,
        trees,
        recalls,
        reorders: [100, 200, 400],
      }),
    );
    peer = found.map(({ setting, recall, rate, build }) => ({
      Method: 'ScaNN',
      Setting: setting,
      'Recall@10': recall,
      'Queries/s': rate,
      'Build (s)': build,
    }));
  }
  const native = ours('LshIndex', index, build);
  const wasm = ours(
    'LshIndex, wasm',
    LshIndex.fromBytes(index.toBytes(), { engine: 'wasm' }),
    null,
  );
  const grown = grow(points, queries);
  return {
    glove: [...native, ...peer, ...wasm, ...ours('LshIndex, grown by adds', grown.index, null)],
    growing: grown.rows,
  };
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
    for (const recall of RECALLS) {
      row[`Asked ${recall}`] = index.measureRecall(asked, K, { recall }).recall;
      row[`µs at ${recall}`] =
        1e6 * meanSeconds(asked, (query) => index.search(query, K, { recall }));
    }
    return row;
  });
}

const words = loadGlove();
saveResult(
  'glove',
  words
    ? { ...(await againstScann(words)), 'unlike-queries': unlikeQueries(words) }
    : { glove: [{ Method: 'LshIndex', Setting: NOT_RUN }] },
);
