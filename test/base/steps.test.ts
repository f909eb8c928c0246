import { afterEach, describe, expect, it, vi } from 'vitest';
import { finishInSlices, pause, type Steps } from '../../src/base/steps.js';

/** Work whose steps each take 10 ms of a clock that the test sets. */
async function clockedWork() {
  let now = 0;
  vi.spyOn(performance, 'now').mockImplementation(() => now);
  await pause();
  const cleanUp = vi.fn();
  function* work(steps: number): Steps<string> {
    try {
      for (let done = 1; done <= steps; done++) {
        now += 10;
        yield done / steps;
      }
      return 'result';
    } finally {
      cleanUp();
    }
  }
  return { work, cleanUp };
}

describe('finishInSlices', () => {
  afterEach(() => void vi.restoreAllMocks());

  it('reports after each slice, and gives the result', async () => {
    const { work } = await clockedWork();
    const shares: number[] = [];
    expect(await finishInSlices(work(10), (share) => shares.push(share))).toBe('result');
    expect(shares).toEqual([0.3, 0.6, 0.9]);
  });

  it('gives the event loop a turn among jobs that are each shorter than a slice', async () => {
    const { work } = await clockedWork();
    let turned = false;
    setImmediate(() => (turned = true));
    for (let job = 0; job < 3; job++) await finishInSlices(work(1));
    expect(turned).toBe(true);
  });

  it('lets the work clean up when the listener throws', async () => {
    const { work, cleanUp } = await clockedWork();
    const stop = () => Promise.reject(new Error('stop'));
    await expect(finishInSlices(work(10), stop)).rejects.toThrow('stop');
    expect(cleanUp).toHaveBeenCalledOnce();
  });
});
