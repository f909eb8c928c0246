/** What the built-in families share. */
import { checkInteger } from '../base/check.js';
import { checkOptions } from '../base/options.js';
import { Random } from '../base/random.js';
import { checkSeed, checkVector, toMatrix } from '../vectors/input.js';
import type { DrawOptions, HashFamily, HashFunctions, RunnersUp } from './family.js';

export const MAX_FUNCTIONS = 2 ** 20;

/** What each built-in family was made from, so that a saved index can make it again. */
export const builtInOptions = new WeakMap<HashFamily, object>();

/** A family's dimension is the one among the options that it was made from. */
export function builtIn({ options, ...parts }: HashFamily & { options: object }): HashFamily {
  const family =
    'dimension' in options ? { ...parts, dimension: Number(options.dimension) } : parts;
  builtInOptions.set(family, options);
  return Object.freeze(family);
}

/** Checks the options of `draw` and gives its source of random numbers. */
export function startDraw(family: string, options: DrawOptions): Random {
  checkOptions('draw', options, ['count', 'seed', 'kernels']);
  checkInteger('count', options.count, 1, MAX_FUNCTIONS);
  return new Random(checkSeed(options.seed), family);
}

/** A family of vectors as two steps: a map that is quick in batches, then a rounding to codes. */
interface Steps {
  dimension: number;
  count: number;
  /** Maps vectors laid end to end to `width` floats each. Without it they are rounded as they are. */
  map?: { width: number; apply(vectors: Float32Array): Float32Array };
  round(values: Float32Array, codes: Int32Array, runnersUp?: RunnersUp): void;
}

/** Mapped values are rounded while they are still in the cache. */
const CHUNK_FLOATS = 2 ** 17;

export function vectorFunctions({ dimension, count, map, round }: Steps): Required<HashFunctions> {
  const width = map?.width ?? dimension;
  const chunkRows = Math.ceil(CHUNK_FLOATS / width);
  return {
    hash(point, runnersUp) {
      checkVector('point', point, dimension);
      const vector = toMatrix([point], dimension);
      const codes = new Int32Array(count);
      round(map?.apply(vector) ?? vector, codes, runnersUp);
      return codes;
    },
    hashAll(vectors) {
      const rows = checkInteger('vectors.length / dimension', vectors.length / dimension, 0);
      const codes = new Int32Array(rows * count);
      for (let first = 0; first < rows; first += chunkRows) {
        const end = Math.min(rows, first + chunkRows);
        const chunk = vectors.subarray(first * dimension, end * dimension);
        const values = map?.apply(chunk) ?? chunk;
        for (let row = first, at = 0; row < end; row++, at += width) {
          round(values.subarray(at, at + width), codes.subarray(row * count, (row + 1) * count));
        }
      }
      return codes;
    },
  };
}

/** Codes each run of values by the place of its largest; the second largest is the runner-up. */
export function roundToLargest(
  values: Float32Array,
  codes: Int32Array,
  runnersUp?: RunnersUp,
): void {
  const run = values.length / codes.length;
  for (let f = 0, start = 0; f < codes.length; f++, start += run) {
    let best = start;
    for (let i = start + 1; i < start + run; i++) if (values[i] > values[best]) best = i;
    codes[f] = best - start;
    if (!runnersUp || run < 2) continue;
    let second = best === start ? start + 1 : start;
    for (let i = second + 1; i < start + run; i++) {
      if (i !== best && values[i] > values[second]) second = i;
    }
    runnersUp.codes[f] = second - start;
    runnersUp.costs[f] = (values[best] - values[second]) ** 2;
  }
}
