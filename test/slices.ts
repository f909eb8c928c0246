import { afterEach, beforeEach, vi } from 'vitest';

/** Makes each slice of work end after a step or two, by a clock that gains whenever it is read. */
export function useShortSlices() {
  let now = performance.now();
  beforeEach(() => void vi.spyOn(performance, 'now').mockImplementation(() => (now += 9)));
  afterEach(() => void vi.restoreAllMocks());
}

/** Calls `meddle` on each turn of the event loop until `work` is done, and returns how many there were. */
export async function between(work: Promise<unknown>, meddle: () => unknown) {
  let [turns, done] = [0, false];
  const ended = work.finally(() => (done = true)).catch(() => {});
  for (; !done; turns++) {
    await meddle();
    await new Promise(setImmediate);
  }
  await ended;
  await work;
  return turns;
}
