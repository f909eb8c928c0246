/** The k-means that both ways of choosing buckets use. */
import type { Random } from '../../base/random.js';
import { finish, type Steps } from '../../base/steps.js';
import { type Kernels, NO_INTS, Product, type Scratch } from '../../kernels/index.js';
import type { Neurons } from '../retrieval.js';
import { groupBy, means } from './groups.js';
import type { Space } from './space.js';

/** What choosing buckets works with. */
export interface Fitting {
  kernels: Kernels;
  scratch: Scratch;
  neurons: Neurons;
  space: Space;
  random: Random;
  /** These neurons in the table's space, until the next call. */
  map(ids: Int32Array): Float32Array;
}

/** Each neuron's bucket, and how many buckets there are. */
export interface Partition {
  bucketOf: Int32Array;
  buckets: number;
}

type Tools = Pick<Fitting, 'kernels' | 'scratch'>;

/** Scores held at once: few enough to stay in the cache until they are read. */
const TILE = 2 ** 17;

/** For each row, the centre with the highest centre · row + offset. */
export function nearest(
  { kernels, scratch }: Tools,
  rows: Float32Array,
  centres: Float32Array,
  offsets: Float32Array,
  rough = false,
): Int32Array {
  const count = offsets.length;
  const width = centres.length / count;
  const best = new Int32Array(rows.length / width).fill(-1);
  const flags = Product.TransposeB | (rough ? Product.Rough : 0);
  const step = 264 * Math.ceil(TILE / 264 / count);
  for (let first = 0; first < best.length; first += step) {
    const part = best.subarray(first, first + step);
    const { length } = part;
    const scores = scratch.floats('nearest', length * count);
    const tile = rows.subarray(first * width, (first + length) * width);
    const bestScores = scratch.floats('nearest scores', length).fill(-Infinity);
    kernels.matmul(tile, centres, scores, length, count, width, flags);
    kernels.keepBest(scores, length, count, offsets, NO_INTS, 0, 1, bestScores, part);
  }
  // Only an overflow leaves a row without a best centre.
  for (let row = 0; row < best.length; row++) best[row] = Math.max(best[row], 0);
  return best;
}

/** Compares the first `angular` values of a row by angle, and the rest by distance. */
export class KMeans {
  centres: Float32Array = new Float32Array(0);
  offsets = new Float32Array(0);

  constructor(
    private readonly tools: Tools,
    private readonly width: number,
    private readonly angular: number,
  ) {}

  /** Starts from the first `count` rows, so give them in random order. Returns the last grouping. */
  fit(rows: Float32Array, count: number, rounds: number): Int32Array {
    return finish(this.fitInSteps(rows, count, rounds));
  }

  *fitInSteps(rows: Float32Array, count: number, rounds: number): Steps<Int32Array> {
    const { width } = this;
    this.centres = new Float32Array(count * width);
    this.offsets = new Float32Array(count);
    for (let centre = 0; centre < count; centre++) this.place(centre, rows);
    let groupOf: Int32Array = NO_INTS;
    for (let round = 0; round < rounds; round++) {
      yield round / rounds;
      groupOf = this.assign(rows);
      const groups = groupBy(groupOf, count);
      const moved = means(this.tools.kernels, rows, width, groups);
      for (let centre = 0; centre < count; centre++) {
        if (groups.offsets[centre + 1] > groups.offsets[centre]) this.place(centre, moved);
      }
    }
    return groupOf;
  }

  assign(rows: Float32Array): Int32Array {
    // Distances may be tiny beside the rows' lengths, but angles are not.
    return nearest(this.tools, rows, this.centres, this.offsets, this.angular > 0);
  }

  /** Moves a centre to that row of `from`. */
  place(centre: number, from: Float32Array): void {
    const { centres, width, angular } = this;
    const start = centre * width;
    let square = 0;
    for (let i = start; i < start + angular; i++) square += from[i] * from[i];
    const scale = square > 0 ? 1 / Math.sqrt(square) : 1;
    for (let i = start; i < start + angular; i++) centres[i] = scale * from[i];
    let rest = 0;
    for (let i = start + angular; i < start + width; i++) {
      centres[i] = from[i];
      rest += from[i] * from[i];
    }
    this.offsets[centre] = -rest / 2;
  }
}
