import type { IdRows, Labels } from '../base/rows.js';
import { Normalizer } from '../kernels/index.js';
import type { Active, Gathered } from '../serving/float-rows.js';
import type { Batch } from '../vectors/batch.js';
import { IdSet } from '../serving/id-set.js';
import type { Passes } from './passes.js';

export type LossKind = 'softmax' | 'sigmoid';

function activationOf(kind: LossKind): Normalizer {
  return kind === 'softmax' ? Normalizer.Softmax : Normalizer.Sigmoid;
}

/** A number for each of a batch's own neurons, and for each place in its shared block. */
interface Shares {
  own: Float32Array;
  block: Float32Array;
}

/** Each row's Σ share · logit. The logits in the block lack their bias. */
function weightedLogits(shares: Shares, { own, shared, block }: Active): Float64Array {
  const columns = shared.ids.length;
  return new Float64Array(own.offsets.length - 1).map((_, row) => {
    let sum = 0;
    for (let p = own.offsets[row]; p < own.offsets[row + 1]; p++) {
      if (shares.own[p] > 0) sum += shares.own[p] * own.values[p];
    }
    for (let c = 0, at = row * columns; c < columns; c++, at++) {
      if (shares.block[at] > 0) sum += shares.block[at] * (block[at] + shared.bias[c]);
    }
    return sum;
  });
}

/** A softmax's probabilities and log total count as often as a row's targets add up to. */
function weighByTargets(
  { offsets, targets }: Labels,
  smoothing: number,
  { own, shared, block }: Active,
  totals: Float32Array,
): void {
  const columns = shared.ids.length;
  for (let row = 0; row < totals.length; row++) {
    let weight = smoothing;
    for (let p = offsets[row]; p < offsets[row + 1]; p++) weight += (1 - smoothing) * targets![p];
    totals[row] *= weight;
    for (let p = own.offsets[row]; p < own.offsets[row + 1]; p++) own.values[p] *= weight;
    for (let at = row * columns; at < (row + 1) * columns; at++) block[at] *= weight;
  }
}

/** Cross-entropy on labels, retrieved neurons and a shared block. */
export class CrossEntropy {
  /** Some neurons of the row in hand. It is empty between rows. */
  private readonly marked: IdSet;

  constructor(
    private readonly passes: Passes,
    units: number,
  ) {
    this.marked = new IdSet(units);
  }

  /** Each row's loss, and its gradient by each active logit. `retrieved` is [rows × any]. */
  compute(
    { kind, smoothing = 0 }: { kind: LossKind; smoothing?: number },
    x: Batch,
    labels: Labels,
    retrieved: Int32Array,
    shared: Gathered,
  ): { losses: Float32Array; gradients: Active } {
    const { passes } = this;
    const { scratch } = passes;
    const room = {
      offsets: scratch.ints('lossOffsets', x.rows + 1),
      ids: scratch.ints('lossIds', labels.offsets[x.rows] + retrieved.length),
    };
    const block = scratch.floats('lossBlock', x.rows * shared.ids.length);
    passes.startSharedLogits(x, shared, block);
    const { labelCounts, ...pairs } = this.join(labels, retrieved, room);
    const own = passes.ownLogits(x, pairs, scratch.floats('lossValues', pairs.ids.length));
    const { offsets, values } = own;

    const { targets } = labels;
    const targetOf = (row: number, i: number): number => targets?.[labels.offsets[row] + i] ?? 1;
    const losses = new Float32Array(x.rows);
    for (let row = 0; row < x.rows; row++) {
      for (let i = 0; i < labelCounts[row]; i++) {
        losses[row] -= targetOf(row, i) * values[offsets[row] + i];
        const id = own.ids[offsets[row] + i];
        if (losses[row] === Infinity && passes.neurons.bias[id] === -Infinity) {
          throw new RangeError(
            `Row ${row} has label ${id}, which a bias of -Infinity bans. Leave it out.`,
          );
        }
      }
    }
    const active = { own, shared, block };
    const evenShares = smoothing > 0 ? this.evenShares(kind, smoothing, active) : undefined;
    const evenLogits = evenShares && weightedLogits(evenShares, active);
    const totals = passes.normalize(activationOf(kind), active);
    if (targets && kind === 'softmax') weighByTargets(labels, smoothing, active, totals);
    if (evenShares) {
      for (let p = 0; p < evenShares.own.length; p++) values[p] -= evenShares.own[p];
      for (let i = 0; i < block.length; i++) block[i] -= evenShares.block[i];
    }
    for (let row = 0; row < x.rows; row++) {
      const count = labelCounts[row];
      if (kind === 'softmax' && count === 0) {
        values.fill(0, offsets[row], offsets[row + 1]);
        block.fill(0, row * shared.ids.length, (row + 1) * shared.ids.length);
        continue;
      }
      const share = (1 - smoothing) / (kind === 'softmax' && !targets ? count : 1);
      for (let i = 0; i < count; i++) values[offsets[row] + i] -= share * targetOf(row, i);
      losses[row] = totals[row] + share * losses[row] - (evenLogits?.[row] ?? 0);
      if (!Number.isFinite(losses[row])) {
        throw new DivergenceError(
          `The loss of row ${row} is ${losses[row]}: training has diverged. Lower learningRate, or scale the inputs down.`,
        );
      }
    }
    return { losses, gradients: active };
  }

  /**
   * The target that label smoothing adds to each active neuron: `smoothing` / units under a softmax
   * and `smoothing` / 2 under a sigmoid, times the number of neurons that it stands for. A softmax's
   * shares are scaled to sum to `smoothing`, so that adding to every logit still changes nothing.
   * A neuron that is banned, by a bias of −∞, gets none.
   */
  private evenShares(kind: LossKind, smoothing: number, { own, shared, block }: Active): Shares {
    const { marked } = this;
    const { scratch } = this.passes;
    const columns = shared.ids.length;
    const shares = {
      own: scratch.floats('ownShares', own.ids.length),
      block: scratch.floats('blockShares', block.length),
    };
    for (let row = 0; row + 1 < own.offsets.length; row++) {
      const [start, end] = [own.offsets[row], own.offsets[row + 1]];
      for (let p = start; p < end; p++) marked.add(own.ids[p]);
      const counts = shares.block.subarray(row * columns, (row + 1) * columns);
      let neurons = 0;
      for (let p = start; p < end; p++)
        neurons += shares.own[p] = Number(own.values[p] > -Infinity);
      for (let c = 0; c < columns; c++) {
        const count = shared.counts.length > 0 ? shared.counts[c] : 1;
        counts[c] = marked.has(shared.ids[c]) || shared.bias[c] === -Infinity ? 0 : count;
        neurons += counts[c];
      }
      marked.clear(own.ids, start, end);
      const share = smoothing / (kind === 'softmax' ? neurons : 2);
      for (let p = start; p < end; p++) shares.own[p] *= share;
      for (let c = 0; c < columns; c++) counts[c] *= share;
    }
    return shares;
  }

  /** Each row's distinct labels, followed by its retrieved neurons that are not labels. */
  private join(
    labels: IdRows,
    retrieved: Int32Array,
    { offsets, ids }: IdRows,
  ): IdRows & { labelCounts: Int32Array } {
    const { marked } = this;
    const rows = labels.offsets.length - 1;
    const each = retrieved.length / rows;
    const labelCounts = new Int32Array(rows);
    let size = 0;
    for (let row = 0; row < rows; row++) {
      for (let p = labels.offsets[row]; p < labels.offsets[row + 1]; p++) {
        const id = labels.ids[p];
        if (marked.has(id)) continue;
        marked.add(id);
        ids[size++] = id;
      }
      labelCounts[row] = size - offsets[row];
      for (let p = row * each, end = p + each; p < end; p++) {
        const id = retrieved[p];
        if (id >= 0 && !marked.has(id)) ids[size++] = id;
      }
      marked.clear(ids, offsets[row], offsets[row] + labelCounts[row]);
      offsets[row + 1] = size;
    }
    return { offsets, ids: ids.subarray(0, size), labelCounts };
  }
}

/** Thrown, before any weight changes, when a loss is not finite. */
export class DivergenceError extends RangeError {}
