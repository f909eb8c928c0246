/** Bulk randomness, where a call to the seeded generator for each value would be too slow. */
import { Random } from '../base/random.js';
import { inGrowingParts, type Steps } from '../base/steps.js';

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
): Steps {
  const scale = limit / 2 ** 31;
  const carried = Int32Array.of(start(seed, stream));
  return inGrowingParts(values.length, (first, end) => {
    let state = carried[0];
    for (let i = first; i < end; i++) values[i] = (state = advance(state)) * scale;
    carried[0] = state;
  });
}
