import { checkInteger } from '../base/check.js';
import type { State } from '../base/rows.js';
import { damaged, prefixed, under } from '../base/state.js';
import type { Steps } from '../base/steps.js';
import { createKernels, type Kernels, NO_FLOATS, NO_INTS } from '../kernels/index.js';
import { RoundedTable } from '../retrieval/ranked/rounded-table.js';
import { emptyTopK, type TopK } from '../retrieval/retrieval.js';
import { type Batch, checkMatrix, sliceBatch } from '../vectors/batch.js';
import { drawIds } from '../serving/draw/draw.js';
import type { SampleOptions } from '../serving/draw/options.js';
import { LONGEST_SEARCH } from '../serving/draw/scorer.js';
import { TABLE } from './hashing.js';
import type { SparseLayer } from './layer.js';
import { settingsOf, type SparseLayerOptions } from './options.js';
import { checkSavedWeights } from '../serving/saved-weights.js';
import { Tuning } from './tuning.js';

/** Rows searched at once, and given an exact pass at once. Both bound the scratch space. */
const SEARCHED = 256;
const SCORED = 16;

/** A calibrated sparse layer with its weights rounded to 8 bits. It predicts, and cannot learn. */
export class RoundedLayer {
  readonly kernels: Kernels;
  readonly units: number;
  readonly inputs: number;
  private readonly table: RoundedTable;
  private readonly tuning: Tuning;

  /** Follow this with `round`, or fill `arrays` and call `importState`. */
  constructor(options: SparseLayerOptions) {
    const settings = settingsOf(options);
    const { units, inputs, seed } = settings;
    this.units = units;
    this.inputs = inputs;
    this.kernels = createKernels(options);
    this.table = new RoundedTable(this.kernels, { count: units, width: inputs, seed });
    this.tuning = new Tuning(this.kernels, this.table.neurons, settings);
  }

  /** What stands for the weights and the bias. */
  get arrays(): { levels: Uint8Array; scales: Float32Array; priors: Float32Array } {
    const { rounded, bias } = this.table.neurons;
    return { ...rounded, priors: bias };
  }

  get bytes(): number {
    return this.table.bytes;
  }

  /** Takes over the weights, buckets and stop of a layer that was made with the same options. */
  *round(layer: SparseLayer): Steps {
    const { weights, bias, units: count, inputs: width } = layer;
    const state = layer.exportState();
    // A second plane saves exact scores, which are cheap here, and would take a quarter more memory.
    delete state[`${TABLE}planes`];
    yield* this.table.round({ weights, bias, count, width }, under(TABLE, state));
    this.importState(state);
  }

  topK(x: Batch, k: number, { exact = false } = {}): TopK {
    checkMatrix(this.kernels, "The layer's input", x.values, x.rows, this.inputs);
    checkInteger('k', k, 1, this.units);
    const scoresAll = exact || k > LONGEST_SEARCH * this.units;
    const step = scoresAll ? SCORED : SEARCHED;
    const all = emptyTopK(x.rows, k);
    for (let row = 0; row < x.rows; row += step) {
      const part = sliceBatch(x, row, Math.min(x.rows, row + step));
      const { ids, scores } = scoresAll ? this.exactTopK(part, k) : this.search(part, k);
      all.ids.set(ids, row * k);
      all.scores.set(scores, row * k);
    }
    return all;
  }

  sample(x: Batch, options: SampleOptions = {}): Int32Array {
    checkMatrix(this.kernels, "The layer's input", x.values, x.rows, this.inputs);
    const { table, units } = this;
    return drawIds(
      {
        units,
        best: (x, k, exact) => this.topK(x, k, { exact }),
        logits: (x) => table.scores(x, NO_INTS),
        logitsOf: (x, ids) => table.scores(x, ids),
        atLeast: (x, least, most) => this.search(x, most, least),
      },
      x,
      options,
    );
  }

  /** All but `arrays`. */
  exportState(): State {
    return { ...prefixed(TABLE, this.table.exportState()), ...this.tuning.exportState() };
  }

  importState(state: State): void {
    const { scales, priors } = this.arrays;
    checkSavedWeights(this.kernels, { scales, priors });
    if (!('stop' in state)) throw damaged('stop');
    this.tuning.prepareImport(state)();
    this.table.importState(this.table.neurons, under(TABLE, state));
  }

  dispose(): void {
    this.kernels.dispose();
  }

  /** Makes an exact pass for each row that the table gives up on. */
  private search(x: Batch, k: number, leastScore?: number): TopK {
    const { table, tuning } = this;
    const found = table.search(table.neurons, x, { k, leastScore, stop: tuning.stop! });
    const best = { ids: found.ids.slice(), scores: found.scores.slice() };
    // With a least score, a short list is a whole answer.
    const last = leastScore === undefined ? k - 1 : 0;
    for (let row = 0; row < x.rows; row++) {
      if (best.ids[row * k + last] >= 0) continue;
      const { ids, scores } = this.exactTopK(sliceBatch(x, row, row + 1), k);
      best.ids.set(ids, row * k);
      best.scores.set(scores, row * k);
    }
    return best;
  }

  private exactTopK(x: Batch, k: number): TopK {
    const best = emptyTopK(x.rows, k);
    const all = this.table.scores(x, NO_INTS);
    this.kernels.keepBest(all, x.rows, this.units, NO_FLOATS, NO_INTS, 0, k, best.scores, best.ids);
    return best;
  }
}
