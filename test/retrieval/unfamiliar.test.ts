/** A user is told when inputs are unlike the sample, and when a sample cannot support its goal. */
import { afterEach, expect, test, vi } from 'vitest';
import { LshIndex } from '../../src/ann.js';
import { HashedHead } from '../../src/head.js';
import { normals } from '../engines.js';
import { rowsOf, sources, WIDTH } from './shifts.js';

afterEach(() => vi.restoreAllMocks());

test('a head reports the share of its inputs that are unlike its sample', async () => {
  const { clusters } = sources(1);
  const [home, abroad] = [clusters(10, 0.5), clusters(10, 0.5)];
  const weights = rowsOf(6000, (row) => (row % 2 ? home() : abroad()));
  const built = await HashedHead.build({ weights, inputs: WIDTH, sample: rowsOf(600, home) });
  const shareOf = (next) => {
    const head = HashedHead.fromBytes(built.toBytes());
    head.topK(rowsOf(100, next));
    return head.stats().unfamiliarShare;
  };
  expect(built.stats().unfamiliarShare).toBe(0);
  expect(shareOf(home)).toBeLessThan(0.2);
  expect(shareOf(abroad)).toBeGreaterThan(0.8);
});

test.each(['cosine', 'euclidean', 'innerProduct', 'manhattan'] as const)(
  'so does an index by %s, until it is prepared for them',
  (metric) => {
    const { clusters } = sources(2);
    const [home, abroad] = [clusters(20, 0.5), clusters(20, 0.5)];
    const built = new LshIndex({ metric, dimension: WIDTH });
    built.addAll(rowsOf(3000, home));
    const shareOf = (next) => {
      const index = LshIndex.fromBytes(built.toBytes());
      index.searchAll(rowsOf(100, next));
      return index.stats().unfamiliarShare;
    };
    built.prepare();
    expect(shareOf(home)).toBeLessThan(0.1);
    expect(shareOf(abroad)).toBeGreaterThan(0.8);
    built.prepare({ queries: rowsOf(200, abroad) });
    expect(shareOf(abroad)).toBeLessThan(0.1);
  },
);

test('repeated rows of a sample count once', async () => {
  vi.spyOn(console, 'warn').mockImplementation(() => {});
  const weights = normals(3000 * WIDTH, 1);
  const few = normals(40 * WIDTH, 2);
  const many = new Float32Array(25 * few.length).map((_, i) => few[i % few.length]);
  const [once, often] = await Promise.all(
    [few, many].map((sample) => HashedHead.build({ weights, inputs: WIDTH, sample })),
  );
  expect(often.stats()).toEqual(once.stats());
  expect(often.stats().standardError).toBeGreaterThan(0.05);
});

test('a head that needs the work of an exact pass does that work, and says so', async () => {
  const warn = vi.spyOn(console, 'warn').mockImplementation(() => {});
  // Inputs lie so near these neurons' one direction that floats can barely tell their scores apart.
  const far = (value) => 1000 + 1e-3 * value;
  const weights = normals(3000 * WIDTH, 1).map(far);
  const inputs = (rows, seed) => normals(rows * WIDTH, seed).map(far);
  const head = await HashedHead.build({ weights, inputs: WIDTH, sample: inputs(200, 2) });
  expect(head.measureAgreement(inputs(200, 3)).agreement).toBeGreaterThan(0.98);
  expect(head.stats().warning).toMatch(/as much work as an exact pass/);
  expect(warn).toHaveBeenCalledOnce();
});
