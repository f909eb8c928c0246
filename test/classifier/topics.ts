import { Random } from '../../src/base/random.js';

/** Texts sorted by label. Each has two of its label's four words, and two that mean nothing. */
export function topics(labels: number, each: number, seed = 1, first = 0) {
  const random = new Random(seed, 'topics');
  return Array.from({ length: labels * each }, (_, row) => {
    const label = first + Math.floor(row / each);
    const own = () => `w${label}x${random.below(4)}`;
    const noise = () => `n${random.below(50)}`;
    return { input: [own(), noise(), own(), noise()].join(' '), labels: [`topic${label}`] };
  });
}
