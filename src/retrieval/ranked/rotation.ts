import { Random } from '../../base/random.js';
import type { Kernels } from '../../kernels/index.js';

/** The widest input that the kernels sign. */
export const MAX_WIDTH = 1 << 15;

/**
 * One pass leaves a vector with a few huge values far from evenly spread, and its signature's error
 * far from normal. That is good enough only to rank candidates in training.
 */
export const PASSES = { rough: 1, even: 2 };

/** A seeded orthogonal map. The signs of its outputs are SimHash bits on orthogonal hyperplanes. */
export class Rotation {
  /** Outputs for each input: one a dimension, and more for narrow inputs, which need them. */
  readonly bits: number;
  passes = PASSES.rough;
  private readonly signs: Float32Array;

  constructor(
    private readonly kernels: Kernels,
    private readonly width: number,
    seed: number,
  ) {
    this.bits = Math.max(64, 32 * Math.ceil(width / 32));
    this.signs = kernels.floats(2 * PASSES.even * this.bits);
    const random = new Random(seed, 'rotation');
    for (let i = 0; i < this.signs.length; i++) this.signs[i] = random.sign();
  }

  /** out[i] = R (x[ids[i]] − origin); the first `rows` rows if `ids` is empty. */
  apply(
    x: Float32Array,
    ids: Int32Array,
    rows: number,
    origin: Float32Array,
    out: Float32Array,
  ): Float32Array {
    const { width, signs, passes, bits } = this;
    this.kernels.rotate(x, width, ids, rows, origin, signs, passes, bits, out);
    return out;
  }

  dispose(): void {
    this.kernels.release(this.signs);
  }
}
