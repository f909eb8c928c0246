/**
 * Each main kernel on one thread, beside what the core can do at most (peers/limits.c). The row
 * kernels gather from a matrix far larger than the cache, and count each byte of a row once.
 */
import { spawnSync } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { Random } from '../src/base/random.js';
import { fillSynthetic, syntheticInputs } from '../src/comparison/synthetic.js';
import { createKernels, engineInfo, Metric, Product, type Engine } from '../src/kernels/index.js';
import { finish } from '../src/base/steps.js';
import { RankedTable } from '../src/retrieval/ranked/ranked-table.js';
import { RowOptimizer } from '../src/sparse/optimizer.js';
import { medianSeconds, options, root, saveResult, type Row } from './lib/part.js';

const [UNITS, WIDTH, BATCH, ACTIVE] = [options.quick ? 20_000 : 200_000, 128, 256, 64];
const PAIRS = BATCH * ACTIVE;

function machineLimits(): { flops: number; bandwidth: number } | undefined {
  const program = join(root, '.cache/bench/limits');
  mkdirSync(join(root, '.cache/bench'), { recursive: true });
  const flags = ['-O3', '-march=native', '-ffp-contract=fast', '-o', program];
  if (spawnSync('cc', [...flags, join(root, 'bench/peers/limits.c')]).status !== 0)
    return undefined;
  return JSON.parse(spawnSync(program, { encoding: 'utf8' }).stdout);
}

/** Work a second, by kernel. */
function measure(
  engine: Engine,
  threads = 1,
): Record<string, { rate: number; limit: 'flops' | 'bandwidth' }> {
  const kernels = createKernels({ engine, threads });
  const [weights, bias] = [kernels.floats(UNITS * WIDTH), kernels.floats(UNITS)];
  const neurons = { weights, bias, count: UNITS, width: WIDTH };
  fillSynthetic(neurons, 1);
  const [x, sums] = [kernels.floats(BATCH * WIDTH), kernels.floats(BATCH * WIDTH)];
  x.set(syntheticInputs(neurons, BATCH, 1));
  const offsets = kernels.ints(BATCH + 1);
  offsets.forEach((_, row) => (offsets[row] = row * ACTIVE));
  const values = kernels.floats(PAIRS).fill(1e-3);
  const scores = kernels.floats(BATCH * BATCH);

  // Each call takes other rows, so that none is left in the cache from the last.
  const order = kernels.ints(UNITS);
  order.set(new Random(1, 'rows').permutation(UNITS));
  const idsOf = (call: number) =>
    order.subarray((call % Math.floor(UNITS / PAIRS)) * PAIRS).subarray(0, PAIRS);
  const perSecond = (work: number, action: (call: number) => void) =>
    work / medianSeconds(action, { seconds: 0.3 });
  const streaming = (bytes: number, action: (call: number) => void) =>
    ({ rate: perSecond(bytes, action), limit: 'bandwidth' }) as const;
  const rowBytes = 4 * WIDTH * PAIRS;

  const table = new RankedTable(kernels, { width: WIDTH, seed: 1, geometry: 'innerProduct' });
  finish(table.rebuild(neurons, { rows: BATCH, values: x }, 'training'));
  const effort = { scan: UNITS / 10, rescore: ACTIVE };
  const found = kernels.ints(PAIRS);
  const optimizer = new RowOptimizer(kernels, neurons, {});
  const product = () => kernels.matmul(x, weights, scores, BATCH, BATCH, WIDTH, Product.TransposeB);

  const rates = {
    'Matrix product, 256 × 256 × 128': {
      rate: perSecond(2 * BATCH * BATCH * WIDTH, product),
      limit: 'flops' as const,
    },
    'Gathered dot products': streaming(rowBytes, (call) =>
      kernels.pairScores(Metric.Dot, x, weights, bias, WIDTH, offsets, idsOf(call), scores),
    ),
    'Gathered weighted sums': streaming(rowBytes, (call) =>
      kernels.weightedSums(weights, WIDTH, offsets, idsOf(call), values, sums),
    ),
    // A neuron is a signature, a prior and a scale.
    'Table probe and signature scan': streaming(BATCH * effort.scan * (WIDTH / 8 + 8), () =>
      table.retrieve(x, BATCH, effort, found),
    ),
    'Adagrad row updates': streaming(rowBytes, (call) =>
      optimizer.step({ offsets, ids: idsOf(call), values }, x, { biasInputs: values }),
    ),
    Rehash: streaming(rowBytes, (call) => table.rehash(neurons, idsOf(call))),
  };
  kernels.dispose();
  return rates;
}

const limits = machineLimits();
const [native, twoThreads, wasm] = [measure('native'), measure('native', 2), measure('wasm')];
const kernels = Object.entries(native).map(([name, { rate, limit }]): Row => ({
  Kernel: name,
  Unit: limit === 'flops' ? 'GFLOP/s' : 'GB/s',
  [`Native (${engineInfo({ engine: 'native' }).simd})`]: rate / 1e9,
  Wasm: wasm[name].rate / 1e9,
  Machine: limits ? limits[limit] / 1e9 : 'not run',
  'Native / machine': limits ? rate / limits[limit] : null,
  'Two threads / one': twoThreads[name].rate / rate,
}));
saveResult('kernels', { kernels });
