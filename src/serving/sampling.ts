import { Random } from '../base/random.js';

/** Neurons that every row of a batch computes, each standing for `counts` neurons. */
export interface Shared {
  ids: Int32Array;
  /** Empty where each stands for itself alone. */
  counts: Float32Array;
}

/** Draws the neurons that stand for those not retrieved. The same draw number gives the same ones. */
export class Sampler {
  private shuffled: Int32Array | undefined;

  constructor(
    private readonly units: number,
    private readonly seed: number,
  ) {}

  /**
   * Without a ranking: runs of one random order, so that every neuron has its turn equally often.
   *
   * With the neurons ranked weakest first: one from each of `count` strata, which widen
   * geometrically from the strong end. Strong neurons hold most of the softmax's mass, so the
   * estimate of its total varies less. `evenness` is the rank at which strata have doubled.
   */
  draw(count: number, draw: number, ranking?: Int32Array, evenness = 256): Shared {
    const { units } = this;
    const ids = new Int32Array(count);
    const counts = new Float32Array(count);
    if (ranking === undefined) {
      const order = (this.shuffled ??= new Random(this.seed, 'negatives').permutation(units));
      for (let i = 0; i < count; i++) ids[i] = order[(draw * count + i) % units];
      return { ids, counts: counts.fill(units / count) };
    }
    const random = new Random(this.seed, `negatives ${draw}`);
    const growth = (1 + units / evenness) ** (1 / count);
    for (let i = 0, start = 0, edge = evenness * growth; i < count; i++, edge *= growth) {
      const end = i === count - 1 ? units : Math.max(start + 1, Math.floor(edge - evenness));
      ids[i] = ranking[units - 1 - start - random.below(end - start)];
      counts[i] = end - start;
      start = end;
    }
    return { ids, counts };
  }
}
