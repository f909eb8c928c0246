/** Rows in groups: listing, averaging, scoring and sampling them. */
import type { Random } from '../../base/random.js';
import type { IdRows } from '../../base/rows.js';
import type { Steps } from '../../base/steps.js';
import type { Kernels, Metric, Scratch } from '../../kernels/index.js';
import { sliceIdRows } from '../../vectors/batch.js';
import { firstRows } from '../../vectors/matrix.js';
import type { Neurons } from '../retrieval.js';

/** Kernels share out their rows among threads, so one long row is given as this many. */
const PARTS = 8;

/** Weights that a pass over all of them reads in one step. */
const PASSED = 1 << 23;

/** Works through `count` items that hold so many weights. The parts are the same in every run. */
export function* inPasses(
  count: number,
  weights: number,
  work: (start: number, end: number) => void,
): Steps {
  const step = Math.ceil(count / Math.ceil(weights / PASSED));
  for (let start = 0; start < count; start += step) {
    work(start, Math.min(count, start + step));
    yield start / count;
  }
}

/** Rows handled at once: few enough to stay in the cache from one kernel to the next. */
export function* chunks(ids: Int32Array, bits: number): Generator<Int32Array> {
  const step = Math.max(264, Math.floor(2 ** 17 / bits));
  for (let i = 0; i < ids.length; i += step) yield ids.subarray(i, i + step);
}

/** The positions of each group's members, in order. */
export function groupBy(groupOf: Int32Array, groups: number): IdRows {
  const offsets = new Int32Array(groups + 1);
  for (let i = 0; i < groupOf.length; i++) offsets[groupOf[i] + 1]++;
  for (let group = 0; group < groups; group++) offsets[group + 1] += offsets[group];
  const cursors = offsets.slice();
  const ids = new Int32Array(groupOf.length);
  for (let i = 0; i < groupOf.length; i++) ids[cursors[groupOf[i]]++] = i;
  return { offsets, ids };
}

/** The mean row of each group; zero for an empty one. */
export function means(
  kernels: Kernels,
  rows: Float32Array,
  width: number,
  { offsets, ids }: IdRows,
): Float32Array {
  const shares = new Float32Array(ids.length);
  const groups = offsets.length - 1;
  for (let g = 0; g < groups; g++)
    shares.fill(1 / (offsets[g + 1] - offsets[g]), offsets[g], offsets[g + 1]);
  const out = new Float32Array(groups * width);
  kernels.weightedSums(rows, width, offsets, ids, shares, out);
  return out;
}

/** The mean neuron of each group. */
export function* meanNeurons(
  kernels: Kernels,
  { weights, width }: Neurons,
  { offsets, ids }: IdRows,
): Steps<Float32Array> {
  const groups = offsets.length - 1;
  const out = new Float32Array(groups * width);
  yield* inPasses(groups, ids.length * width, (start, end) => {
    out.set(
      means(kernels, weights, width, sliceIdRows({ offsets, ids }, start, end)),
      start * width,
    );
  });
  return out;
}

/** The offsets that cut `count` places into `PARTS` even runs. */
const inParts = (count: number): Int32Array =>
  Int32Array.from({ length: PARTS + 1 }, (_, part) => (part * count) / PARTS);

/** The mean of all the neurons' weights. */
export function* meanNeuron(kernels: Kernels, neurons: Neurons): Steps<Float32Array> {
  const { weights, count, width } = neurons;
  const sums = new Float32Array(PARTS * width);
  const shares = new Float32Array(count).fill(1 / count);
  const ids = firstRows(count);
  yield* inPasses(count, count * width, (start, end) => {
    const part = ids.subarray(start, end);
    kernels.weightedSums(
      weights,
      width,
      inParts(part.length),
      part,
      shares.subarray(start, end),
      sums,
    );
  });
  for (let i = width; i < sums.length; i++) sums[i % width] += sums[i];
  return sums.subarray(0, width);
}

/** out[i] = metric(vector, neuron ids[i]) + its bias. */
export function compareEach(
  { kernels, scratch }: { kernels: Kernels; scratch: Scratch },
  metric: Metric,
  vector: Float32Array,
  { weights, bias, width }: Pick<Neurons, 'weights' | 'bias' | 'width'>,
  ids: Int32Array,
  out: Float32Array,
): void {
  const copies = scratch.floats('copies', PARTS * width);
  for (let part = 0; part < PARTS; part++) copies.set(vector, part * width);
  kernels.pairScores(metric, copies, weights, bias, width, inParts(ids.length), ids, out);
}

/** The members of each group. */
export function membersOf({ offsets, ids }: IdRows): Int32Array[] {
  return Array.from(offsets.subarray(1), (end, group) => ids.subarray(offsets[group], end));
}

/** Up to `count` of the rows, in random order. */
export function sampleOf(rows: Int32Array, count: number, random: Random): Int32Array {
  const ids = rows.slice();
  const size = Math.min(ids.length, count);
  for (let i = 0; i < size; i++) {
    const j = i + random.below(ids.length - i);
    [ids[i], ids[j]] = [ids[j], ids[i]];
  }
  return ids.subarray(0, size);
}
