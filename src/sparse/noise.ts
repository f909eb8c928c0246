/** Bulk randomness, where a call to the seeded generator for each value would be too slow. */
import { Random } from '../base/random.js';

/** A non-zero start for a xorshift generator. */
function start(seed: number, stream: string): number {
  return 1 + new Random(seed, stream).below(2 ** 31 - 1);
}

function advance(state: number): number {
  state ^= state << 13;
  state ^= state >>> 17;
  return state ^ (state << 5);
}

/** Fills `values` uniformly from (−limit, limit). */
export function fillUniform(
  values: Float32Array,
  limit: number,
  seed: number,
  stream: string,
): void {
  const scale = limit / 2 ** 31;
  for (let i = 0, state = start(seed, stream); i < values.length; i++) {
    values[i] = (state = advance(state)) * scale;
  }
}

/**
 * Zeroes a share `rate` of the values in place, and scales the rest to keep their mean. One seed
 * and step give one mask, so the same call serves the gradient.
 */
export function dropout(values: Float32Array, rate: number, seed: number, step: number): void {
  if (rate === 0) return;
  const bar = Math.floor(rate * 2 ** 16);
  const scale = 1 / (1 - rate);
  for (let i = 0, state = start(seed, `dropout ${step}`); i < values.length; i++) {
    // The sign bit stands in for a branch, which would be mispredicted.
    values[i] *= ((bar - 1 - ((state = advance(state)) >>> 16)) >>> 31) * scale;
  }
}
