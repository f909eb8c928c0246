import { CALLS } from './calls.js';
import type { FlatCall, Loops } from './kernels.js';

/** Makes an engine's loops from its way to run each kernel on a flat call. */
export function bindLoops(runner: (name: keyof Loops) => (call: FlatCall) => void): Loops {
  const loops = Object.entries(CALLS).map(([name, kernel]) => {
    const run = runner(name as keyof Loops);
    const flatten = kernel.flatten as (...args: unknown[]) => FlatCall;
    return [name, (...args: unknown[]) => run(flatten(...args))];
  });
  return Object.fromEntries(loops) as Loops;
}
