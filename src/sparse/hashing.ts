import type { State } from '../base/rows.js';
import { damaged, prefixed, savedFloats, savedInts, under } from '../base/state.js';
import { finish, type Steps } from '../base/steps.js';
import type { Kernels } from '../kernels/index.js';
import { ClassicRetrieval } from '../retrieval/classic/classic-retrieval.js';
import { RankedTable } from '../retrieval/ranked/ranked-table.js';
import type { Fit, Neurons, Retrieval } from '../retrieval/retrieval.js';
import { TABLE } from '../serving/saved-search.js';
import type { Batch } from '../vectors/batch.js';
import type { Settings } from './options.js';

/** Training inputs kept, to centre the table on and to measure it by. */
const RECENT_ROWS = 256;
const ROWS_PER_STEP = 8;
const RANDOM_STEPS = 32;

function retrievalFor(kernels: Kernels, settings: Settings): Retrieval {
  const { inputs: width, seed, retrieval, family, hashesPerTable, tables } = settings;
  if (retrieval === 'tables')
    return new ClassicRetrieval(kernels, { width, seed, family, hashesPerTable, tables });
  const buckets = retrieval === 'simhash' ? 'simhash' : 'learned';
  return new RankedTable(kernels, {
    width,
    seed,
    buckets,
    geometry: 'innerProduct',
    scannedWhole: settings.hidden,
  });
}

/** Keeps a layer's table in step with its weights: decides when to rehash and when to rebuild. */
export class Hashing {
  rehashes = 0;
  seconds = 0;
  steps = 0;
  readonly retrieval: Retrieval;
  /** The step of the last rebuild, or −1 while the table does not match the weights at all. */
  builtAt = -1;
  /** Set by `noteRandomWeights`. Readying the table to predict or to save clears it, so no state needs it. */
  private randomUntil = 0;
  private rebuildSeconds = 0;
  /** Steps between rebuilds, once the weights have settled. */
  private readonly longestGap: number;
  private readonly changed: Uint8Array;
  /** Room to list them in. */
  private changedIds: Int32Array | undefined;
  private anyChanged = false;
  private readonly ring: Float32Array;
  /** Rows ever written to the ring. */
  private seen = 0;

  constructor(
    private readonly kernels: Kernels,
    private readonly neurons: Neurons,
    private readonly settings: Settings,
  ) {
    this.retrieval = retrievalFor(kernels, settings);
    this.longestGap = Math.max(64, neurons.count / 256);
    this.changed = new Uint8Array(neurons.count);
    this.ring = new Float32Array(RECENT_ROWS * neurons.width);
  }

  get stale(): boolean {
    return this.anyChanged || this.builtAt < 0;
  }

  get bytes(): number {
    return this.retrieval.bytes + this.changed.byteLength + this.ring.byteLength;
  }

  /** What rebuilds like the last one add to each step of a long training. */
  get rebuildSecondsPerStep(): number {
    return this.rebuildSeconds / this.longestGap;
  }

  /** Some of the latest training inputs. */
  get recent(): Batch {
    const rows = Math.min(this.seen, RECENT_ROWS);
    return { rows, values: this.ring.subarray(0, rows * this.neurons.width) };
  }

  /** False for the first few steps from random weights, among which a table would find nothing. */
  get worthSearching(): boolean {
    return this.steps >= this.randomUntil;
  }

  noteRandomWeights(): void {
    this.randomUntil = this.steps + Math.min(RANDOM_STEPS, this.settings.rehashEvery);
  }

  invalidate(): void {
    this.builtAt = -1;
    this.randomUntil = 0;
  }

  /** The table as it stands, which in training may lag the weights. `x` is what it is wanted for. */
  tableFor(x: Batch): Retrieval {
    if (this.builtAt < 0) finish(this.rebuild(this.seen > 0 ? this.recent : x, 'training'));
    return this.retrieval;
  }

  /** Notes the neurons that a training step changes. */
  noteChanged(ids: Int32Array): void {
    const { changed } = this;
    for (let i = 0; i < ids.length; i++) changed[ids[i]] = 1;
    this.anyChanged = true;
  }

  /** Notes that a step on `x` has been taken. `keepUp` must follow. */
  afterStep(x: Batch): void {
    const { width } = this.neurons;
    const kept = Math.min(x.rows, Math.max(ROWS_PER_STEP, RECENT_ROWS - this.seen));
    for (let i = 0; i < kept; i++) {
      const row = Math.floor((i * x.rows) / kept);
      this.ring.set(
        x.values.subarray(row * width, (row + 1) * width),
        (this.seen++ % RECENT_ROWS) * width,
      );
    }
    // A metric may have had a table built from the random weights.
    if (++this.steps === this.randomUntil) this.invalidate();
  }

  /** Does the rehash or the rebuild that the last step has made due. */
  *keepUp(): Steps {
    if (this.steps % this.settings.rehashEvery !== 0 || this.builtAt < 0) return;

    // Weights move fastest at first. Later, rebuilds are spaced to take a small share of the time.
    const gap = Math.min(2 * this.builtAt, this.longestGap);
    if (this.steps - this.builtAt >= gap) yield* this.rebuild(this.recent, 'training');
    else yield* this.rehash();
  }

  /** Brings every signature up to date. */
  *refresh(): Steps {
    this.randomUntil = 0;
    if (this.builtAt < 0) yield* this.rebuild(this.recent, 'training');
    else if (this.anyChanged) yield* this.rehash();
  }

  /** Hashes everything afresh, for inputs like `sample`; like the last sample if this is empty. */
  *rebuild(sample: Batch, fit: Fit): Steps {
    this.kernels.wait();
    const start = performance.now();
    this.builtAt = -1;
    if (fit !== 'training') this.randomUntil = 0;
    yield* this.retrieval.rebuild(this.neurons, sample, fit);
    this.builtAt = this.steps;
    const seconds = this.caughtUp(start);
    if (fit === 'training') this.rebuildSeconds = seconds;
  }

  exportState(): State {
    return {
      ...prefixed(TABLE, this.retrieval.exportState()),
      schedule: Int32Array.of(this.steps, this.builtAt),
      // Only more training needs these, and they are derived from the user's data.
      'optimizer.recent': this.recent.values.slice(),
      'optimizer.seen': Int32Array.of(
        this.seen < RECENT_ROWS ? this.seen : RECENT_ROWS + (this.seen % RECENT_ROWS),
      ),
    };
  }

  /** Only the steps that it returns read the weights. */
  importState(state: State): Steps {
    const { width } = this.neurons;
    const [steps, builtAt] = savedInts(state, 'schedule', 2, 0);
    if (builtAt > steps) throw damaged('schedule');
    const seen = 'optimizer.seen' in state ? savedInts(state, 'optimizer.seen', 1, 0)[0] : 0;
    const recent =
      seen > 0 ? savedFloats(state, 'optimizer.recent', Math.min(seen, RECENT_ROWS) * width) : [];
    const signing = this.retrieval.importState(this.neurons, under(TABLE, state));
    this.steps = steps;
    this.builtAt = builtAt;
    this.randomUntil = 0;
    this.seen = seen;
    this.ring.set(recent);
    this.changed.fill(0);
    this.anyChanged = false;
    return signing;
  }

  private *rehash(): Steps {
    this.kernels.wait();
    const start = performance.now();
    const { changed } = this;
    const ids = (this.changedIds ??= new Int32Array(changed.length));
    let count = 0;
    for (let id = 0; id < changed.length; id++) {
      ids[count] = id;
      count += changed[id];
    }
    yield* this.retrieval.rehash(this.neurons, ids.subarray(0, count));
    this.caughtUp(start);
  }

  /** Notes that every signature is up to date, and returns the seconds since `start`. */
  private caughtUp(start: number): number {
    this.changed.fill(0);
    this.anyChanged = false;
    this.rehashes++;
    const seconds = (performance.now() - start) / 1000;
    this.seconds += seconds;
    return seconds;
  }
}
