import { setTimeout } from 'node:timers/promises';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { noteGarbage } from '../../src/base/memory.js';
import { Random } from '../../src/base/random.js';
import { createKernels, NO_FLOATS, NO_INTS } from '../../src/kernels/index.js';
import { Heap } from '../../src/kernels/wasm/heap.js';
import { MAIN_ENGINES, range } from '../engines.js';
import { collectGarbage } from '../garbage.js';

afterEach(() => {
  vi.restoreAllMocks();
  vi.unstubAllGlobals();
});

test('wasm arrays start as zeros, never overlap, and outlive growth', () => {
  const kernels = createKernels({ engine: 'wasm' });
  const random = new Random(1, 'heap');
  const live = [];
  for (let mark = 1; mark <= 400; mark++) {
    const array = kernels.ints(random.below(20_000));
    expect(array.every((value) => value === 0)).toBe(true);
    live.push([array.fill(mark), mark]);
    if (random.uniform() < 0.45) kernels.release(live.splice(random.below(live.length), 1)[0][0]);
  }
  expect(live.every(([array, mark]) => array.every((value) => value === mark))).toBe(true);
});

test('freed wasm memory is joined and used again', () => {
  const heap = new Heap();
  const addresses = range(5).map(() => heap.take(1024));
  for (const i of [0, 2, 3, 1]) heap.free(addresses[i]);
  expect(heap.take(4096)).toBe(addresses[0]);
});

describe.each(MAIN_ENGINES)('on $engine', (options) => {
  test('a failed allocation says how much was needed and what to lower', () => {
    const kernels = createKernels(options);
    expect(() => kernels.floats(2 ** 48)).toThrow(/Cannot allocate 1048576.0 GiB .* Lower .*units/);
    expect(kernels.floats(3)).toEqual(new Float32Array(3));
  });

  test('disposing of large arrays has them collected, though nothing else is allocated', async () => {
    const kernels = createKernels(options);
    let collected = false;
    const registry = new FinalizationRegistry(() => (collected = true));
    (() => registry.register(kernels.bytes(20 * 2 ** 20).buffer, 0))();
    kernels.dispose();
    for (let waits = 0; waits < 300 && !collected; waits++) await setTimeout(10);
    expect([collected, registry]).toEqual([true, registry]);
  });
});

test('prompting the collector leaves no memory of its own behind', async () => {
  await collectGarbage();
  const before = process.memoryUsage().arrayBuffers;
  for (let round = 0; round < 4; round++) {
    noteGarbage(2 ** 30);
    await Promise.resolve();
    expect(process.memoryUsage().arrayBuffers - before).toBeLessThan(2 ** 24);
  }
});

test('wasm kernels work on arrays above 2 GiB, and go on after memory has run out', () => {
  const kernels = createKernels({ engine: 'wasm' });
  // These pages are never touched.
  kernels.bytes(2 ** 31);
  const [scores, best, ids] = [kernels.floats(3), kernels.floats(1), kernels.ints(1)];
  expect(scores.byteOffset).toBeGreaterThan(2 ** 31);
  scores.set([1, 3, 2]);
  const keepBest = (k, bestScores, bestIds) =>
    kernels.keepBest(scores, 1, 3, NO_FLOATS, NO_INTS, 0, k, bestScores, bestIds);
  const k = 2 ** 27;
  const large = [kernels.floats(k), kernels.ints(k)];
  // The kernel's own heap of k keys would pass 4 GiB.
  for (let i = 0; i < 3; i++) expect(() => keepBest(k, ...large)).toThrow(/Cannot allocate/);
  keepBest(1, best, ids);
  expect([best[0], ids[0]]).toEqual([3, 1]);
  kernels.dispose();
});

test('a wasm kernel that refuses halfway gives back what it had allocated', () => {
  const kernels = createKernels({ engine: 'wasm' });
  const top = () => {
    const array = kernels.floats(1000);
    kernels.release(array);
    return array.byteOffset;
  };
  const before = top();
  const x = { offsets: Int32Array.of(0, 1), ids: Int32Array.of(9), values: Float32Array.of(1) };
  const svm = { x, members: { ...x, ids: Int32Array.of(0) }, cost: 1, biasScale: 1, cutoff: 0 };
  const w = { wOffsets: x.offsets, wIds: new Int32Array(1), wValues: new Float32Array(1) };
  const rest = { passes: 1, counts: new Int32Array(1), biases: new Float32Array(1) };
  const call = { ...svm, ...w, ...rest, workspace: new Float32Array(4), width: 4 };
  // Often enough to use up the stack, if that were not given back too.
  for (let i = 0; i < 500; i++) expect(() => kernels.fitSvms(call)).toThrow(/out of range/);
  expect(top()).toBe(before);
});

describe('many live wasm engines', () => {
  /** Fresh engines on a system that has room for only so many memories. */
  async function limitedTo(most: number) {
    const { Memory } = WebAssembly;
    let made = 0;
    vi.spyOn(WebAssembly, 'Memory').mockImplementation(function (shape) {
      if (++made > most) throw new RangeError('could not allocate memory');
      return new Memory(shape);
    });
    vi.resetModules();
    const fresh = await import('../../src/kernels/index.js');
    return () => fresh.createKernels({ engine: 'wasm' });
  }

  test.each([125, 12])('fit in %i memories, and keep their arrays apart', async (most) => {
    const create = await limitedTo(most);
    const users = range(400).map((mark) => {
      const kernels = create();
      return { kernels, mark, array: kernels.floats(100).fill(mark) };
    });
    const kept = users.filter(({ mark }) => mark % 2);
    for (const { kernels, mark } of users) {
      // Releasing the array of another is a mistake that must harm nobody.
      if (mark % 2 === 0) kernels.release(users[mark + 1].array);
      if (mark % 2 === 0) kernels.dispose();
    }
    for (const { kernels, mark, array } of kept) {
      const square = kernels.floats(100);
      kernels.matmul(array, array, square, 1, 1, 100, 0);
      expect(square[0]).toBe(100 * mark ** 2);
    }
  });

  test('leave their room in a shared memory when disposed or collected', async () => {
    const create = await limitedTo(125);
    const others = range(65).map(create);
    for (const kernels of others) kernels.floats(1);
    const disposed = create();
    const { byteOffset } = disposed.floats(1000);
    disposed.dispose();
    expect((() => create().floats(1000).byteOffset)()).toBe(byteOffset);
    await collectGarbage();
    expect(create().floats(1000).byteOffset).toBe(byteOffset);
    for (const kernels of others) kernels.dispose();
  });

  test('are refused clearly where there is no memory to share', async () => {
    const create = await limitedTo(0);
    expect(() => create().floats(1)).toThrow(/cannot reserve another memory. Dispose/);
  });
});
