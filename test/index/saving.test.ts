import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import {
  ExactIndex,
  type HashFamily,
  learnedFamily,
  LshIndex,
  type LshIndexOptions,
  pStableFamily,
} from '../../src/ann.js';
import { decodeContainer, encodeContainer } from '../../src/base/container.js';
import { INDEX_FORMAT } from '../../src/index/point-index.js';
import {
  drawings,
  FIXTURES,
  fixtureOf,
  IDS_FIXTURE,
  rankedFixture,
} from '../fixtures/make-indexes.js';
import { clusters, gaussian, METRICS, pointAt, recallOf, rng, spaceOf, times } from './data.js';

const folder = mkdtempSync(join(tmpdir(), 'slide-'));
afterAll(() => rmSync(folder, { recursive: true }));

test.each(METRICS)('a saved %s index answers as before, without a rebuild', async (metric) => {
  const next = clusters(metric, rng(1), 30);
  const index = new LshIndex(spaceOf(metric));
  index.addAll(times(2500, next));
  index.prepare();
  index.add('extra', next());
  index.remove(5);
  const path = join(folder, `${metric}.index`);
  await index.save(path);
  const loaded = await LshIndex.load(path);
  expect(loaded.stats().ladder).toEqual(index.stats().ladder);
  const queries = times(50, next);
  expect(loaded.searchAll(queries)).toEqual(index.searchAll(queries));
  expect(loaded.stats().rebuilds).toBe(0);
  expect(loaded.addAll([next()])).toEqual([2500]);
  expect((await ExactIndex.load(path)).size).toBe(2500);
});

test('a loaded index still knows its zero vectors, and the length of its longest', () => {
  const reloaded = (options: LshIndexOptions, points: number[][]) => {
    const index = new LshIndex(options);
    index.addAll(points);
    return LshIndex.fromBytes(index.toBytes());
  };
  expect(reloaded({ metric: 'cosine', dimension: 2 }, [[0, 0]]).search([1, 0])).toEqual([
    { id: 0, distance: 1 },
  ]);
  // Long vectors reach the product of 1 at a wide angle, where tables for short ones would miss them.
  const random = rng(3);
  const query = gaussian(random, 32);
  const points = times(200, () => pointAt('cosine', query, 0.8, random));
  const index = reloaded({ metric: 'innerProduct', dimension: 32, method: 'tables' }, points);
  expect(index.withinRadius(query, -1).length).toBeGreaterThan(180);
});

test('built-in families are saved, and one of your own has to be passed again', () => {
  const next = clusters('euclidean', rng(2), 30);
  const [points, queries] = [times(500, next), times(20, next)];
  const lines = pStableFamily({ dimension: 32, width: 10 });
  const own: HashFamily = {
    ...lines,
    name: 'own',
    draw: (options) => ({ hash: lines.draw(options).hash }),
  };
  for (const family of [lines, learnedFamily({ dimension: 32, sample: points, buckets: 8 }), own]) {
    const index = new LshIndex({ ...spaceOf('euclidean'), family, radius: 3 });
    index.addAll(points);
    const found = queries.map((query) => index.withinRadius(query));
    const loaded = LshIndex.fromBytes(index.toBytes(), family === own ? { family } : {});
    expect(loaded.stats().ladder).toMatchObject([{ family: family.name }]);
    expect(queries.map((query) => loaded.withinRadius(query))).toEqual(found);
    if (family === own) expect(() => LshIndex.fromBytes(index.toBytes())).toThrow(/family 'own'/);
  }
});

test('damaged files are refused, and other files are not overwritten', async () => {
  const index = new ExactIndex({ metric: 'cosine', dimension: 2 });
  index.add('a', [1, 2]);
  const bytes = index.toBytes();
  expect(LshIndex.fromBytes(bytes.slice().buffer).ids()).toEqual(['a']);
  expect(() => LshIndex.fromBytes(bytes.subarray(0, -1))).toThrow(/truncated/);
  expect(() => LshIndex.fromBytes(bytes.with(-6, bytes.at(-6) ^ 1))).toThrow(/checksum/);
  const path = join(folder, 'notes.txt');
  writeFileSync(path, 'mine');
  await expect(index.save(path)).rejects.toThrow(/will not be overwritten/);
  await expect(LshIndex.load(path)).rejects.toThrow(/not a tfjs-slide index/);
});

test.each(Object.keys(FIXTURES))(
  'the version 1 file of a %s index still opens and finds its points',
  async (name) => {
    const { path, queries } = fixtureOf(name);
    const index = await LshIndex.load(path);
    const { ladder } = index.stats();
    const search = (recall?: number) =>
      queries.map((query) =>
        ladder.length
          ? index.withinRadius(query, undefined, { recall })
          : index.search(query, 10, { recall }),
      );
    const found = search();
    expect(index.stats()).toMatchObject({ rebuilds: 0, ladder });
    expect(index.stats().distances).toBeLessThan(0.5 * queries.length * index.size);
    expect(recallOf(found, search(1))).toBeGreaterThan(0.9);
  },
);

test('the version 2 file with ids of every kind still opens', async () => {
  const index = await LshIndex.load(IDS_FIXTURE.path);
  expect(index.search([0]).map(({ id }) => id)).toEqual(IDS_FIXTURE.ids);
});

test.each([2, 3])(
  'version %i of a ranked index opens, with its table and queries',
  async (version) => {
    const index = await LshIndex.load(rankedFixture(version));
    const queries = fixtureOf('ranked').points.slice(1000, 1100);
    expect(index.measureRecall(queries).recall).toBeGreaterThan(0.93);
    index.searchAll(queries);
    expect(index.stats().rebuilds).toBe(0);
    expect(index.stats().meanWork.rescore).toBeLessThan(200);
    expect(index['ranked']['queries']).toHaveLength(40 * 6);
  },
);

test.each([
  'pointMisses',
  'queryMisses',
  'leastCloseness',
  'passes',
  'counts',
  'queries',
  'gains',
  'directions',
  'centreRows',
  'bucketOf',
])('a ranked index whose %s is cut short or wild is refused', (name) => {
  const key = `ranked.${name}`;
  const wild = (array) => array.with(0, array instanceof Float32Array ? NaN : -1);
  for (const change of name === 'centreRows' ? [(a) => a.slice(1)] : [(a) => a.slice(1), wild]) {
    const saved = decodeContainer(INDEX_FORMAT, readFileSync(rankedFixture()));
    saved.arrays[key] = change(saved.arrays[key]);
    expect(() => LshIndex.fromBytes(encodeContainer(INDEX_FORMAT, saved))).toThrow(/damaged/);
  }
});

test('seeds still draw the functions that saved indexes and sketches rely on', () => {
  const saved = JSON.parse(
    readFileSync(new URL('../fixtures/drawings-v1.json', import.meta.url), 'utf8'),
  );
  const close = (list: number[]) => list.map((value) => expect.closeTo(value, 3));
  expect(drawings()).toEqual(
    Object.fromEntries(
      Object.entries(saved).map(([name, list]) => [name, close(list as number[])]),
    ),
  );
});
