import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { describe, expect, it, onTestFinished } from 'vitest';
import { type Container, decodeContainer, encodeContainer } from '../../src/base/container.js';
import { HashedHead, type HeadOptions } from '../../src/head.js';
import { HEAD_FORMAT } from '../../src/head/storage.js';
import { ENGINES, MAIN_ENGINES, range, worstError } from '../engines.js';
import { exactDistribution, misfit, plainLogits, repeated } from '../sparse/distribution.js';
import { type TestLayer, testLayer } from './layer.js';

const STORAGES = ['float32', 'int8'] as const;
const layer = testLayer(2500, 40);
const { weights, bias, inputs } = layer;

function build(from: TestLayer, options: Partial<HeadOptions> = {}): Promise<HashedHead> {
  const { inputsFor, ...arrays } = from;
  return HashedHead.build({ ...arrays, sample: inputsFor(400, 3), threads: 1, ...options });
}

/** Every logit of each input, by plain arithmetic. */
function logitsOf(from: TestLayer, x: Float32Array): number[][] {
  return range(x.length / from.inputs).map((row) =>
    plainLogits(from.weights, from.bias, x.subarray(row * from.inputs, (row + 1) * from.inputs)),
  );
}

function shareOfBest(ids: Int32Array, logits: number[][]): number {
  return logits.filter((row, i) => row[ids[i]] === Math.max(...row)).length / logits.length;
}

const x = layer.inputsFor(200, 4);
const logits = logitsOf(layer, x);
const heads = { float32: await build(layer), int8: await build(layer, { storage: 'int8' }) };

describe.each(STORAGES)('a %s head', (storage) => {
  const head = heads[storage];
  const bytes = head.toBytes();

  it.each(ENGINES)('finds the best neurons and their logits on $engine $simd', (engine) => {
    const loaded = HashedHead.fromBytes(bytes, engine);
    for (const exact of [false, true]) {
      expect(shareOfBest(loaded.topK(x, 1, { exact }).ids, logits)).toBeGreaterThan(0.96);
      const { ids, scores } = loaded.topK(x, 3, { exact });
      const errors = Array.from(ids, (id, at) =>
        Math.abs(logits[Math.floor(at / 3)][id] - scores[at]),
      );
      expect(Math.max(...errors)).toBeLessThan(storage === 'int8' ? 0.2 : 0.002);
    }
    loaded.dispose();
  });

  it('reports its agreement with the float layer', () => {
    const { agreement } = head.measureAgreement(x, 1, { weights, bias });
    expect(agreement).toBeCloseTo(shareOfBest(head.topK(x).ids, logits), 6);
    expect(head.stats()).toMatchObject({ k: 1, hashed: true });
    expect(head.stats().agreement).toBeGreaterThan(0.95);
    const other = { weights, bias: bias.map((value) => -5 * value) };
    expect(head.measureAgreement(x, 1, other).agreement).toBeLessThan(0.5);
  });

  it.each([{}, { temperature: 1.5, topP: 0.8 }])('draws from the softmax with %o', (options) => {
    const ids = head.sample(repeated(x.subarray(0, inputs), 500).values, { ...options, seed: 1 });
    expect(misfit(ids, exactDistribution(logits[0], options)).deviations).toBeLessThan(4);
  });

  it('answers zeros, a list of every neuron, plain arrays and no input', () => {
    const zeros = new Float32Array(inputs);
    expect(head.topK(zeros).ids).toEqual(head.topK(zeros, 1, { exact: true }).ids);
    expect(new Set(head.topK(zeros, head.units).ids).size).toBe(head.units);
    expect(head.topK([...x.subarray(0, inputs)], 2)).toEqual(head.topK(x.subarray(0, inputs), 2));
    expect(head.topK([]).ids).toHaveLength(0);
    expect(head.sample([])).toHaveLength(0);
  });

  it('is the same after saving, and overwrites no other file', async () => {
    const folder = mkdtempSync(join(tmpdir(), 'slide-head-'));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    await head.save(join(folder, 'a.head'));
    const loaded = await HashedHead.load(join(folder, 'a.head'));
    expect(loaded.topK(x, 5)).toEqual(head.topK(x, 5));
    expect(loaded.sample(x, { seed: 2 })).toEqual(head.sample(x, { seed: 2 }));
    expect(loaded.stats()).toEqual({ ...head.stats(), unfamiliarShare: expect.any(Number) });
    expect(Buffer.from(loaded.toBytes()).equals(bytes)).toBe(true);
    writeFileSync(join(folder, 'notes'), 'keep');
    await expect(head.save(join(folder, 'notes'))).rejects.toThrow(/will not be overwritten/);
  });

  it('refuses a damaged or newer file', () => {
    type Saved = Container<Record<string, unknown>>;
    const changed = (change: (saved: Saved) => unknown, format = HEAD_FORMAT) => {
      const saved = decodeContainer<Saved['meta']>(HEAD_FORMAT, bytes);
      change(saved);
      return () => HashedHead.fromBytes(encodeContainer(format, saved));
    };
    expect(() => HashedHead.fromBytes(bytes.subarray(0, -9))).toThrow(/truncated/);
    expect(changed(() => {}, { ...HEAD_FORMAT, version: 99 })).toThrow(/Upgrade/);
    expect(changed(({ meta }) => (meta.units = 2 ** 30))).toThrow(/damaged/);
    expect(changed(({ meta }) => delete meta.seed)).toThrow(/damaged/);
    expect(changed(({ arrays }) => delete arrays.stop)).toThrow(/damaged/);
    expect(changed(({ arrays }) => (arrays['table.bucketOf'][3] = 1e6))).toThrow(/damaged/);
    expect(changed(({ arrays }) => ((arrays.scales ?? arrays.weights)[3] = NaN))).toThrow(
      /damaged/,
    );
  });

  it.each(MAIN_ENGINES.flatMap((engine) => [1, 2].map((version) => [version, engine])))(
    'opens the fixture of version %i on %o',
    (version, engine) => {
      const file = fileURLToPath(
        new URL(`../fixtures/${storage}-v${version}.head`, import.meta.url),
      );
      const saved = HashedHead.fromBytes(readFileSync(file), engine);
      const original = testLayer(saved.units, saved.inputs);
      const queries = original.inputsFor(60, 5);
      expect(shareOfBest(saved.topK(queries).ids, logitsOf(original, queries))).toBeGreaterThan(
        0.95,
      );
    },
  );
});

describe('HashedHead', () => {
  it('keeps 8-bit weights in at most 0.35 of the size of the floats', async () => {
    const wide = testLayer(4096, 320);
    const head = await build(wide, { storage: 'int8', sample: wide.inputsFor(60, 3) });
    expect(head.stats().bytes / wide.weights.byteLength).toBeLessThan(0.35);
    expect(head.toBytes().length / wide.weights.byteLength).toBeLessThan(0.35);
    expect(() => head.measureAgreement(wide.inputsFor(1, 1))).toThrow(/keeps no floats/);
  });

  it.each(STORAGES)('builds a small %s layer without a bias, on wasm', async (storage) => {
    const small = { ...testLayer(7, 5), bias: new Float32Array(7) };
    const built = await build(small, { bias: undefined, storage, engine: 'wasm' });
    const head = HashedHead.fromBytes(built.toBytes());
    const queries = small.inputsFor(50, 4);
    expect(shareOfBest(head.topK(queries).ids, logitsOf(small, queries))).toBeGreaterThan(0.95);
    expect(Math.max(...head.sample(queries))).toBeLessThan(7);
  });

  it('copies its arguments at once, and reports progress up to 1', async () => {
    const shares: number[] = [];
    const own = weights.slice();
    const building = build(layer, { weights: own, onProgress: (share) => shares.push(share) });
    own.fill(0);
    expect(worstError((await building).topK(x).scores, heads.float32.topK(x).scores)).toBe(0);
    expect(shares).toEqual(shares.toSorted((a, b) => a - b));
    expect(shares.at(-1)).toBe(1);
  });

  it.each<[object, RegExp]>([
    [{ weights: weights.subarray(1) }, /weights has .* no multiple of inputs/],
    [{ weights: [1, 2] }, /weights must be a Float32Array/],
    [{ weights: weights.with(41, NaN) }, /weights holds NaN at row 1, column 1/],
    [{ bias: bias.subarray(1) }, /bias has 2499 values/],
    [{ sample: x.subarray(0, inputs) }, /too few/],
    [{ storage: 'int4' }, /storage must be one of/],
    [{ agreement: 99 }, /agreement/],
    [{ recall: 0.9 }, /no option 'recall'/],
  ])('refuses bad options (%#)', async (options, message) => {
    await expect(build(layer, options)).rejects.toThrow(message);
  });

  it('refuses bad inputs, and use after dispose', () => {
    const head = HashedHead.fromBytes(heads.int8.toBytes());
    expect(() => head.topK(x.subarray(1))).toThrow(/x has .* no multiple of inputs, 40/);
    expect(() => head.topK(new Uint16Array(inputs) as never)).toThrow(/not Uint16Array/);
    expect(() => head.sample(x.with(0, Infinity))).toThrow(/x holds Infinity/);
    expect(() => head.topK(x, 2501)).toThrow(/k must be/);
    head.dispose();
    expect(() => head.topK(x)).toThrow(/disposed/);
  });
});
