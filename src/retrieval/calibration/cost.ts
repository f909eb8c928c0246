import type { Effort, Neurons } from '../retrieval.js';

/**
 * The time of a search over that of an exact pass, from their rough costs in nanoseconds. Counting
 * work keeps a verdict the same on a busy machine.
 */
export function workShare(
  { scan, rescore }: Effort,
  { count, width }: Omit<Neurons, 'weights' | 'bias'>,
): number {
  const search = scan * (0.3 + Math.max(64, width) / 300) + rescore * (20 + 0.1 * width);
  return search / (count * (2 + 0.25 * width));
}
