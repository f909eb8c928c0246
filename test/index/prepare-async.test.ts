import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { ExactIndex, LshIndex } from '../../src/ann.js';
import { between, useShortSlices } from '../slices.js';
import { gaussian, rng, times } from './data.js';

useShortSlices();

const SPACE = { metric: 'cosine', dimension: 8 } as const;
const random = rng(1);
const point = () => gaussian(random, 8);
const points = times(1500, point);

describe.each([
  ['the ranked table', {}],
  ['classic tables', { method: 'tables' }],
] as const)('prepareAsync with %s', (_, method) => {
  function filled() {
    const index = new LshIndex({ ...SPACE, ...method });
    index.addAll(points);
    return index;
  }

  test('builds what prepare builds, however the calls overlap', async () => {
    const [atOnce, sliced, hurried] = times(3, filled);
    atOnce.prepare();
    const preparing = [sliced.prepareAsync(), sliced.prepareAsync(), hurried.prepareAsync()];
    hurried.prepare();
    await Promise.all(preparing);
    const expected = Buffer.from(atOnce.toBytes());
    expect([sliced, hurried].map((index) => expected.equals(index.toBytes()))).toEqual([
      true,
      true,
    ]);
  });

  test('takes in the changes that come meanwhile, and answers all the while', async () => {
    const [index, exact] = [filled(), new ExactIndex(SPACE)];
    exact.addAll(points);
    let turn = 0;
    const turns = await between(index.prepareAsync(), () => {
      if (turn++ > 40) return;
      const [moved, added] = [turn % 9 ? point() : times(8, () => 0), times(20, point)];
      for (const each of [index, exact]) {
        each.remove(3 * turn);
        each.add(3 * turn + 1, moved);
        each.addAll(added);
      }
      expect(index.search(added[0], 1)).toEqual(exact.search(added[0], 1));
    });
    expect(turns).toBeGreaterThan(3);
    const before = index.stats().distances;
    const own = exact.ids().filter((id, i) => i % 7 === 0 && exact.get(id)!.some(Boolean));
    const found = index.searchAll(
      own.map((id) => exact.get(id)!),
      1,
    );
    expect(found.map(([{ id }]) => id)).toEqual(own);
    expect(index.stats().distances - before).toBeLessThan((own.length * index.size) / 3);
    expect(index.measureRecall(times(40, point)).recall).toBeGreaterThan(0.9);
  });

  test('fails clearly if the index is disposed', async () => {
    const index = filled();
    const preparing = [index.prepareAsync(), index.prepareAsync()];
    index.dispose();
    for (const each of preparing) await expect(each).rejects.toThrow(/disposed/);
  });
});

test('a save holds the index as it was at the call, and the later of two saves stays', async () => {
  const folder = mkdtempSync(join(tmpdir(), 'slide-async-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const [first, last] = [join(folder, 'first'), join(folder, 'last')];
  const index = new ExactIndex(SPACE);
  index.addAll(points);
  const expected = index.get(0);
  const saves = [index.save(first), index.save(last)];
  index.remove(0);
  saves.push(index.save(last));
  index.dispose();
  await Promise.all(saves);
  const [older, newer] = [await ExactIndex.load(first), await ExactIndex.load(last)];
  expect([older.get(0), older.size, newer.size]).toEqual([expected, 1500, 1499]);
});
