/** A query's time in nanoseconds, roughly. Counting work keeps a verdict the same on a busy machine. */
import type { Effort } from '../retrieval.js';

export function costOf({ scan, rescore }: Effort, width: number, planes = 1): number {
  return scan * (0.3 + (planes * Math.max(64, width)) / 300) + rescore * (20 + 0.4 * width);
}

/** The cost of scoring every neuron in order. */
export function exactCost(count: number, width: number): number {
  return count * (2 + 0.25 * width);
}
