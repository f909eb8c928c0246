import { describe, expect, test } from 'vitest';
import { createKernels, Product, Scratch } from '../../src/kernels/index.js';
import { loadAddon } from '../../src/kernels/native/engine.js';
import { MAIN_ENGINES, normals, range } from '../engines.js';
import { collectGarbage } from '../garbage.js';

const SIZE = 192;

/** Each product needs the one before, so any change of order would show. */
function chain(kernels, seed: number) {
  const factor = normals(SIZE * SIZE, seed, SIZE ** -0.5);
  const powers = [factor, ...range(4).map(() => new Float32Array(SIZE * SIZE))];
  for (let i = 1; i < powers.length; i++) {
    kernels.matmul(powers[i - 1], factor, powers[i], SIZE, SIZE, SIZE, Product.Plain);
  }
  return powers.at(-1)!;
}

function startChain(kernels, seed: number) {
  let last;
  kernels.inBackground(() => (last = chain(kernels, seed)));
  return last;
}

const same = (a, b) => Buffer.from(a.buffer).equals(Buffer.from(b.buffer));

describe.each(MAIN_ENGINES)('on $engine', (options) => {
  const expected = range(3).map((seed) => chain(createKernels({ ...options, threads: 1 }), seed));

  test.each([1, 2, 5])('loops in the background give the same results on %i threads', (threads) => {
    const engines = range(3).map(() => createKernels({ ...options, threads }));
    for (let round = 0; round < 10; round++) {
      const results = engines.slice(0, 2).map(startChain);
      results.push(chain(engines[2], 2));
      for (const kernels of round % 2 ? engines : engines.toReversed()) kernels.wait();
      expect(results.map((result, seed) => same(result, expected[seed]))).not.toContain(false);
    }
  });

  test.each([
    ['another loop', (kernels) => kernels.hadamard(new Float32Array(2), 2)],
    ['more work in the background', (kernels) => kernels.inBackground(() => {})],
    ['scratch space', (kernels) => new Scratch(kernels).floats('any', 1)],
    ['disposal', (kernels) => kernels.dispose()],
  ])('%s waits for them', (_, act) => {
    const kernels = createKernels({ ...options, threads: 2 });
    const result = startChain(kernels, 0);
    act(kernels);
    expect(same(result, expected[0])).toBe(true);
  });
});

describe.skipIf(MAIN_ENGINES.length < 2)('on native', () => {
  test('a refusal is thrown once, by the wait, and stops the calls after it', () => {
    const kernels = createKernels({ engine: 'native', threads: 2 });
    const values = Float32Array.of(1, 1);
    kernels.inBackground(() => {
      kernels.hadamard(new Float32Array(3), 3);
      kernels.hadamard(values, 2);
    });
    expect(() => kernels.wait()).toThrow(/power of two/);
    expect([...values]).toEqual([1, 1]);
    kernels.hadamard(values, 2);
    expect([...values]).toEqual([expect.closeTo(Math.SQRT2), 0]);
  });

  test('the addon refuses a backlog out of turn, and a ticket that is not current', () => {
    const { addon } = loadAddon();
    expect(() => addon.startBacklog()).toThrow(/no backlog is open/);
    const ticket = addon.openBacklog();
    expect(() => addon.openBacklog()).toThrow(/open already/);
    expect(() => addon.finishBacklog(ticket)).toThrow(/ticket/);
    addon.startBacklog();
    addon.finishBacklog(ticket);
    for (const wrong of [ticket, 0, 2 ** 30]) {
      expect(() => addon.finishBacklog(wrong)).toThrow(/ticket/);
    }
  });

  test('the arrays are let go of in the end, even if nobody waits', async () => {
    const start = () => new WeakRef(startChain(createKernels({ engine: 'native', threads: 2 }), 0));
    const result = start();
    const isKept = async () => (await collectGarbage(), result.deref() !== undefined);
    await expect.poll(isKept, { timeout: 10_000 }).toBe(false);
  });
});
