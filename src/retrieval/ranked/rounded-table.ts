/** A ranked table over neurons that are kept in 8 bits, in the table's own space. */
import type { State } from '../../base/rows.js';
import type { Steps } from '../../base/steps.js';
import { BLOCK, type Kernels, Metric, NO_FLOATS, NO_INTS } from '../../kernels/index.js';
import { sliceBatch } from '../../vectors/batch.js';
import { firstRows } from '../../vectors/matrix.js';
import { emptyTopK, type Inputs, type Neurons, type Rows, type TopK } from '../retrieval.js';
import { roundCentres } from './buckets.js';
import { chunks } from './groups.js';
import { RankedTable } from './ranked-table.js';

export type RoundedNeurons = Required<Neurons>;

/** Inputs whose scores are all held at once. */
const SCORED = 16;

/**
 * A few large inputs would magnify the error of rounding the weights as they stand. The stretch
 * spends the precision where inputs vary, the rotation evens out each row, and the score at the mean
 * input stays exact. The table cannot change once its state has been imported.
 */
export class RoundedTable extends RankedTable implements Rows {
  readonly neurons: RoundedNeurons;

  constructor(kernels: Kernels, shape: { count: number; width: number; seed: number }) {
    const { count, width, seed } = shape;
    super(kernels, { width, seed, geometry: 'innerProduct' });
    const rounded = {
      levels: kernels.bytes(count * this.space.bits),
      scales: kernels.floats(count),
    };
    this.neurons = { weights: NO_FLOATS, bias: kernels.floats(count), count, width, rounded };
  }

  override get ranking(): Int32Array {
    return this.slots.occupants();
  }

  /** Fills `neurons` from floats, in the space of the table that `state` describes. */
  *round(floats: Neurons, state: State): Steps {
    const { bits } = this.space;
    const { bias, rounded, count } = this.neurons;
    this.space.prepareImport(state)();
    let mapped: Float32Array | undefined;
    for (const ids of chunks(firstRows(count), bits)) {
      mapped ??= new Float32Array(ids.length * bits);
      const rows = super.mapped(floats, ids, mapped.subarray(0, ids.length * bits));
      const { levels, scales } = roundCentres(rows, bits);
      rounded.levels.set(levels, ids[0] * bits);
      rounded.scales.set(scales, ids[0]);
      bias.set(super.scoresAtMean(floats, ids), ids[0]);
      yield ids[0] / count;
    }
  }

  override importState(neurons: Neurons, state: State): Steps {
    return this.signOnce(super.importState(neurons, state));
  }

  /** Signs the rounded neurons, and lets go of all that only signing needs. */
  private *signOnce(signing: Steps): Steps {
    yield* signing;
    const { buckets, slots } = this;
    this.kernels.release(buckets.centres);
    buckets.centres = NO_FLOATS;
    slots.radii = NO_FLOATS;
    slots.slotOf = NO_INTS;
    slots.bucketOf = NO_INTS;
  }

  override exportState(): State {
    const { first, next, ids } = this.slots;
    const bucketOf = new Int32Array(this.neurons.count);
    first.forEach((start, bucket) => {
      for (let block = start; block >= 0; block = next[block]) {
        for (const id of ids.subarray(block * BLOCK, (block + 1) * BLOCK)) {
          if (id >= 0) bucketOf[id] = bucket;
        }
      }
    });
    return { ...super.exportState(), bucketOf };
  }

  best(x: Inputs, k: number): TopK {
    const { count } = this.neurons;
    const best = emptyTopK(x.rows, k);
    for (let row = 0; row < x.rows; row += SCORED) {
      const part = sliceBatch(x, row, Math.min(x.rows, row + SCORED));
      const [scores, ids] = [best.scores.subarray(row * k), best.ids.subarray(row * k)];
      const all = this.scores(part);
      this.kernels.keepBest(all, part.rows, count, NO_FLOATS, NO_INTS, 0, k, scores, ids);
    }
    return best;
  }

  scores({ rows, values }: Inputs, ids?: Int32Array): Float32Array {
    if (ids?.length === 0) return new Float32Array(0);
    const { kernels, space } = this;
    const { bias, rounded, count, width } = this.neurons;
    const shifts = new Float32Array(rows);
    const inputs = firstRows(rows);
    const offsets = Int32Array.of(0, rows);
    kernels.pairScores(Metric.Dot, space.origin, values, NO_FLOATS, width, offsets, inputs, shifts);
    const queries = space.mapInputs(values, rows);
    const out = new Float32Array(rows * (ids?.length ?? count));
    const { levels, scales } = rounded;
    kernels.roundedScores({
      queries,
      shifts,
      bits: space.bits,
      levels,
      scales,
      priors: bias,
      ids: ids ?? NO_INTS,
      out,
    });
    return out;
  }

  /** The rows are hardly longer than codes would be. */
  protected override get wantsCodes(): boolean {
    return false;
  }

  protected override mapped(_: Neurons, ids: Int32Array, out: Float32Array): Float32Array {
    const { bits } = this.space;
    const { levels, scales } = this.neurons.rounded;
    const signed = new Int8Array(levels.buffer, levels.byteOffset, levels.length);
    ids.forEach((id, row) => {
      const scale = scales[id];
      for (let i = 0; i < bits; i++) out[row * bits + i] = scale * signed[id * bits + i];
    });
    return out;
  }

  protected override scoresAtMean({ bias }: Neurons, ids: Int32Array): Float32Array {
    return Float32Array.from(ids, (id) => bias[id]);
  }
}
