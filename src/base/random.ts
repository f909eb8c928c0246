import seedrandom from 'seedrandom';

export const DEFAULT_SEED = 1;

/**
 * A seeded source of random numbers. Saved models and indexes redraw their hash functions from
 * their seeds, so what a (seed, stream) pair yields is part of every file format.
 */
export class Random {
  /** Uniform on [0, 1). */
  readonly uniform: () => number;

  /** Different `stream` names give independent sequences for one seed. */
  constructor(seed: number, stream: string) {
    this.uniform = seedrandom.alea(`${stream}:${seed}`);
  }

  /** Uniform on 0 … n − 1. */
  below(n: number): number {
    return Math.floor(this.uniform() * n);
  }

  sign(): number {
    return this.uniform() < 0.5 ? -1 : 1;
  }

  /** Standard normal, by the Box-Muller transform. */
  normal(): number {
    return Math.sqrt(-2 * Math.log(1 - this.uniform())) * Math.cos(2 * Math.PI * this.uniform());
  }

  /** 0 … n − 1 in random order. */
  permutation(n: number): Int32Array {
    const order = new Int32Array(n);
    for (let i = 0; i < n; i++) {
      const j = this.below(i + 1);
      order[i] = order[j];
      order[j] = i;
    }
    return order;
  }
}
