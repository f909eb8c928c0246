/** Our index and its peers, on one thread. A peer that is not installed gives `undefined`. */
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { LshIndex } from '../../src/ann.js';
import { crc32 } from '../../src/base/crc32.js';
import { secondsOf } from '../../src/comparison/timing.js';
import { splitRows } from '../../src/vectors/input.js';
import { halfOf, type Index, type Problem, type Setting, TEST, TUNING } from './neighbours.js';
import { cacheFolder, range } from './part.js';
import { hasPythonPeer, requirePeer, startPython, withArrayFiles } from './peers.js';

/** Whole numbers from `low` to `high`, about 5% apart. */
function rungs(name: string, low: number, high: number, fixed: Setting = {}): Setting[] {
  const steps = Math.ceil(Math.log(high / low) / Math.log(1.05));
  const values = range(steps + 1).map((i) => Math.round(low * (high / low) ** (i / steps)));
  return [...new Set(values)].map((value) => ({ [name]: value, ...fixed }));
}

/** From 0.1 to 0.999, each allowing a tenth fewer misses than the last. */
const RECALLS = range(65).map((i) => ({ recall: Number((1 - 0.9 ** (i + 1)).toFixed(4)) }));

/** Builds are in CPU seconds, so that one which is kept may be made on a busy machine. */
export function cpuSecondsOf(action: () => unknown): number {
  const before = process.cpuUsage();
  action();
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 1e6;
}

export function lshIndex(
  name: string,
  index: LshIndex,
  { queries, dimension, k }: Problem,
  buildSeconds: number | null,
): Index {
  return {
    name,
    shape: {},
    buildSeconds,
    ladders: [RECALLS],
    async search(setting, half, batch) {
      const rows = splitRows(halfOf(queries, half), dimension);
      const start = performance.now();
      const found = batch
        ? index.searchAll(rows, k, setting)
        : rows.map((query) => index.search(query, k, setting));
      const seconds = (performance.now() - start) / 1000 / rows.length;
      return { ids: found.flat().map(({ id }) => id as number), seconds };
    },
    close: () => index.dispose(),
  };
}

/** `LshIndex`, and a copy of it on the wasm engine. */
export function ourIndexes(problem: Problem): Index[] {
  const { metric, dimension, points } = problem;
  const index = new LshIndex({ metric, dimension, threads: 1 });
  const seconds = cpuSecondsOf(() => {
    index.addAll(points);
    index.prepare();
  });
  const { pointBytes, indexBytes } = index.stats();
  const added = Math.round((100 * (pointBytes + indexBytes)) / points.byteLength - 100);
  const wasm = LshIndex.fromBytes(index.toBytes(), { engine: 'wasm' });
  return [
    lshIndex(`\`LshIndex\` (${added}% more memory than its points)`, index, problem, seconds),
    lshIndex('The same on wasm', wasm, problem, null),
  ];
}

interface Hnsw {
  initIndex(capacity: number, m: number, efConstruction: number): void;
  addPoint(point: number[], label: number): void;
  setEf(ef: number): void;
  searchKnn(query: number[], k: number): { neighbors: number[] };
}

/** For Euclidean distance, with its default graph. It has no call for a batch. */
export function hnswlib({ points, queries, dimension, k }: Problem): Index | undefined {
  type Library = { HierarchicalNSW: new (space: string, dimension: number) => Hnsw };
  const library = requirePeer<Library>('hnswlib-node');
  if (!library) return undefined;
  // It takes only plain arrays. Making them is not timed.
  const plain = (matrix: Float32Array) =>
    splitRows(matrix, dimension).map((row) => Array.from(row));
  const stored = plain(points);
  const halves = [TUNING, TEST].map((half) => plain(halfOf(queries, half)));
  const shape = { M: 16, efConstruction: 200 };
  const index = new library.HierarchicalNSW('l2', dimension);
  const buildSeconds = cpuSecondsOf(() => {
    index.initIndex(stored.length, shape.M, shape.efConstruction);
    stored.forEach((point, label) => index.addPoint(point, label));
  });
  // Left on the heap, they would slow the collector for every side.
  stored.length = 0;
  return {
    name: 'hnswlib-node',
    shape,
    buildSeconds,
    ladders: [rungs('ef', k, 200)],
    async search({ ef }, half) {
      index.setEf(ef);
      const found: number[][] = [];
      const all = () => halves[half].forEach((x) => found.push(index.searchKnn(x, k).neighbors));
      return { seconds: secondsOf(all) / found.length, ids: found.flat() };
    },
    close() {},
  };
}

async function pythonIndex(
  module: string,
  { points, queries, metric, dimension, k }: Omit<Problem, 'truth'>,
  own: Pick<Index, 'name' | 'shape' | 'ladders'>,
  keepAs?: string,
): Promise<Index | undefined> {
  if (!hasPythonPeer(module)) return undefined;
  const settings = { module, metric, dimension, k, shape: own.shape, keepAs, threads: 1 };
  const peer = await withArrayFiles({ points, queries }, (folder) =>
    startPython('neighbours', { folder, ...settings }),
  );
  return {
    ...own,
    buildSeconds: await peer.call('build_seconds'),
    search: (...args) => peer.call('search', ...args),
    close: peer.close,
  };
}

const sizeOf = ({ points, dimension }: Problem) => points.length / dimension;

export function faissIvf(problem: Problem) {
  const lists = 2 ** Math.round(Math.log2(2 * Math.sqrt(sizeOf(problem))));
  const ladders = [rungs('nprobe', 1, lists / 4)];
  return pythonIndex('faiss', problem, { name: 'FAISS IVF', shape: { lists }, ladders });
}

export function faissHnsw(problem: Problem) {
  return pythonIndex('faiss', problem, {
    name: 'FAISS HNSW',
    shape: { M: 16, efConstruction: 100 },
    ladders: [rungs('efSearch', problem.k, 500)],
  });
}

/** For cosine, with anisotropic quantisation. With SOAR it puts each point in a second leaf. */
export function scann(problem: Problem, shape: { leaves: number; SOAR?: number }) {
  const ladders = [25, 50, 100, 200, 400].map((reorder) =>
    rungs('searched', 4, shape.leaves / 2, { reorder }),
  );
  return pythonIndex('scann', problem, { name: 'ScaNN', shape, ladders });
}

/** For Euclidean distance or cosine. Its graph is kept, under a name that depends on the points. */
export function symphonyQG(problem: Omit<Problem, 'truth'>, degree: number) {
  const { buffer, byteOffset, byteLength } = problem.points;
  const key = crc32(new Uint8Array(buffer, byteOffset, byteLength));
  mkdirSync(cacheFolder, { recursive: true });
  const own = { name: 'SymphonyQG', shape: { degree }, ladders: [rungs('ef', problem.k, 3000)] };
  return pythonIndex('rabitqlib', problem, own, join(cacheFolder, `symphonyqg-${key}-${degree}`));
}
