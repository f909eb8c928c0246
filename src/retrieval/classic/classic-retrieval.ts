import { allocating } from '../../base/memory.js';
import { evenOffsets, type State } from '../../base/rows.js';
import { between, type Steps } from '../../base/steps.js';
import { mix } from '../../hash/mix.js';
import { type Kernels, Metric, NO_FLOATS, Scratch } from '../../kernels/index.js';
import { firstRows, meanRow } from '../../vectors/matrix.js';
import { BucketLists } from './bucket-lists.js';
import { meanNeuron } from '../ranked/groups.js';
import { type KeyOptions, type RowKeys, rowKeys } from './row-keys.js';
import { emptyTopK, type Found, type Inputs } from '../retrieval.js';
import type { Neurons, Quota, Retrieval, SearchRequest } from '../retrieval.js';

const BATCH_ROWS = 256;
/** A vote takes about as long as scanning this many signatures. */
const VOTE_COST = 4;
/** Tables whose keys are gathered in one pass: a cache line of each neuron's keys. */
const TABLES_AT_ONCE = 16;

/**
 * The K × L tables of SLIDE (Chen et al. 2020). A neuron gets a vote from each table in which it
 * shares the input's bucket, and those with most votes are retrieved. Weights and inputs are
 * centred on their means before hashing, or nearly all would share a few buckets.
 * The number of tables fixes the work, so `effort.scan` has no effect unless it is `capped`.
 */
export class ClassicRetrieval implements Retrieval {
  private readonly scratch: Scratch;
  private readonly rowKeys: RowKeys;
  private tables: BucketLists[] = [];
  /** [neurons × tables] */
  private keys = new Int32Array(0);
  private weightMean: Float32Array;
  private inputMean: Float32Array;
  private votes = new Uint16Array(0);
  /** The neurons that have a vote from the current input, with room for one more. */
  private voted = new Int32Array(0);

  constructor(
    private readonly kernels: Kernels,
    private readonly options: KeyOptions,
  ) {
    const { width } = options;
    this.scratch = new Scratch(kernels);
    this.rowKeys = rowKeys(kernels, this.scratch, options);
    this.weightMean = new Float32Array(width);
    this.inputMean = new Float32Array(width);
  }

  get bytes(): number {
    const arrays = this.keys.byteLength + this.votes.byteLength + this.voted.byteLength;
    return this.tables.reduce((total, table) => total + table.bytes, arrays);
  }

  *rebuild(neurons: Neurons, { rows, values }: Inputs): Steps {
    this.reset(neurons.count);
    this.weightMean = yield* between(0, 0, meanNeuron(this.kernels, neurons));
    if (rows > 0) this.inputMean = meanRow(values, rows, neurons.width);
    yield* this.rehash(neurons, firstRows(neurons.count));
  }

  *rehash(neurons: Neurons, ids: Int32Array): Steps {
    const { tables } = this.options;
    for (let first = 0; first < ids.length; first += BATCH_ROWS) {
      const part = ids.subarray(first, first + BATCH_ROWS);
      const keys = this.keysOf(neurons.weights, part, this.weightMean);
      for (let i = 0; i < part.length; i++) {
        for (let t = 0; t < tables; t++) this.keys[part[i] * tables + t] = keys[i * tables + t];
      }
      yield first / ids.length;
    }
    yield* this.fileAll();
  }

  retrieve(x: Float32Array, rows: number, { scan, rescore, capped }: Quota, out: Int32Array): void {
    const { tables } = this.options;
    // SLIDE caps its buckets too. A few are huge, as neurons that training has hardly moved look alike.
    const most = capped
      ? Math.ceil(Math.max(scan / VOTE_COST, 2 * rescore) / tables)
      : this.votes.length;
    const keys = this.keysOf(x, firstRows(rows), this.inputMean);
    const runs = this.runsOf(keys, most);
    for (let row = 0; row < rows; row++) {
      const voted = this.vote(runs.subarray(2 * row * tables, 2 * (row + 1) * tables));
      this.elect(voted, out.subarray(row * rescore, (row + 1) * rescore));
    }
  }

  /**
   * Votes set no bound on the neurons that got none, so these tables cannot judge a query's needs.
   * The margin only sets how many of the most voted neurons are scored.
   */
  search(
    { weights, bias, count: units, width }: Neurons,
    x: Inputs,
    request: SearchRequest,
  ): Found {
    const { k, count = k, stop, exclude, allowed } = request;
    const { rows, values } = x;
    const best = emptyTopK(rows, count);
    const rescore = Math.ceil(3 * count + 8 * Math.max(stop.margin, stop.leaning ?? 0) ** 3);
    if (rescore > units / 4) return { ...best, work: { scan: 0, rescore: 0, unfamiliar: 0 } };
    const ids = new Int32Array(rows * rescore);
    this.retrieve(values, rows, { scan: 0, rescore }, ids);
    for (let row = 0; exclude && row < rows; row++) {
      const banned = new Set(exclude.ids.subarray(exclude.offsets[row], exclude.offsets[row + 1]));
      for (let i = row * rescore; i < (row + 1) * rescore; i++) if (banned.has(ids[i])) ids[i] = -1;
    }
    if (allowed) ids.set(ids.map((id) => ((allowed[id >> 5] >> id) & 1 ? id : -1)));
    const offsets = evenOffsets(rows, rescore);
    const scores = new Float32Array(ids.length);
    this.kernels.pairScores(Metric.Dot, values, weights, bias, width, offsets, ids, scores);
    this.kernels.keepBest(scores, rows, rescore, NO_FLOATS, ids, 0, count, best.scores, best.ids);
    return { ...best, work: { scan: 0, rescore: ids.length, unfamiliar: 0 } };
  }

  exportState(): State {
    return {
      keys: this.keys.slice(),
      weightMean: this.weightMean.slice(),
      inputMean: this.inputMean.slice(),
    };
  }

  importState({ count, width }: Neurons, { keys, weightMean, inputMean }: State): Steps {
    const { tables } = this.options;
    const isMean = (mean?: State[string]) =>
      mean instanceof Float32Array && mean.length === width && mean.every(Number.isFinite);
    const fits = keys instanceof Int32Array && keys.length === count * tables;
    if (!fits || !isMean(weightMean) || !isMean(inputMean)) {
      throw new RangeError(
        `The saved state is not that of ${tables} tables over ${count} neurons of width ${width}.`,
      );
    }
    this.reset(count);
    this.weightMean.set(weightMean);
    this.inputMean.set(inputMean);
    this.keys.set(keys);
    return this.fileAll();
  }

  dispose(): void {
    this.reset(0);
    this.scratch.dispose();
  }

  private reset(count: number): void {
    const { tables } = this.options;
    if (this.tables.length > 0 && count === this.votes.length) return;
    const length = count * tables;
    const advice = 'Lower the number of tables.';
    this.keys = allocating(4 * length, 'hash tables', advice, () => new Int32Array(length));
    this.tables = Array.from({ length: tables }, () => new BucketLists(count));
    this.votes = new Uint16Array(count);
    this.voted = new Int32Array(count + 1);
  }

  /** Makes every table afresh from the keys. */
  private *fileAll(): Steps {
    const { keys, tables } = this;
    const count = this.votes.length;
    const columns = new Int32Array(Math.min(TABLES_AT_ONCE, tables.length) * count);
    for (let first = 0; first < tables.length; first += TABLES_AT_ONCE) {
      const group = tables.slice(first, first + TABLES_AT_ONCE);
      for (let id = 0; id < count; id++) {
        const start = id * tables.length + first;
        for (let t = 0; t < group.length; t++) columns[t * count + id] = keys[start + t];
      }
      for (const [t, table] of group.entries()) {
        table.file(columns.subarray(t * count, (t + 1) * count));
        yield 1;
      }
    }
  }

  private keysOf(matrix: Float32Array, rows: Int32Array, mean: Float32Array): Int32Array {
    const { kernels, scratch } = this;
    const { width, tables } = this.options;
    const keys = new Int32Array(rows.length * tables);
    const negated = mean.map((value) => -value);
    for (let first = 0; first < rows.length; first += BATCH_ROWS) {
      const batch = rows.subarray(first, first + BATCH_ROWS);
      const centred = scratch.floats('centred', batch.length * width);
      for (let i = 0; i < batch.length; i++) centred.set(negated, i * width);
      const ones = scratch.floats('ones', batch.length).fill(1);
      kernels.weightedSums(
        matrix,
        width,
        scratch.evenOffsets(batch.length, 1),
        batch,
        ones,
        centred,
      );
      keys.set(this.rowKeys(centred), first * tables);
    }
    return keys;
  }

  /**
   * For each key, where the part of its bucket that is read starts and ends. Going table by table
   * keeps a table's directory in the cache.
   */
  private runsOf(keys: Int32Array, most: number): Int32Array {
    const { tables } = this;
    const runs = new Int32Array(2 * keys.length);
    // All of an input's keys together pick the parts.
    const picks = new Int32Array(keys.length / tables.length);
    for (let row = 0, at = 0; row < picks.length; row++) {
      for (let t = 0; t < tables.length; t++) picks[row] = mix(picks[row] + keys[at++]);
    }
    tables.forEach((table, t) => {
      const { starts } = table;
      for (let row = 0, at = t; at < keys.length; row++, at += tables.length) {
        const bucket = table.find(keys[at]);
        if (bucket < 0) continue;
        const size = starts[bucket + 1] - starts[bucket];
        const read = Math.min(size, most);
        const pick = mix(picks[row] + t) >>> 1;
        runs[2 * at] = starts[bucket] + (pick % (size - read + 1));
        runs[2 * at + 1] = runs[2 * at] + read;
      }
    });
    return runs;
  }

  /** Counts the votes of one input's runs, and returns the neurons that got any. */
  private vote(runs: Int32Array): Int32Array {
    const { votes, voted, tables } = this;
    let count = 0;
    for (let t = 0; t < tables.length; t++) {
      const { members } = tables[t];
      for (let at = runs[2 * t], end = runs[2 * t + 1]; at < end; at++) {
        const id = members[at];
        // The neuron is kept only if this is its first vote. A branch would often be mispredicted.
        voted[count] = id;
        count += (votes[id]++ - 1) >>> 31;
      }
    }
    return voted.subarray(0, count);
  }

  /** Fills `out` with the neurons that have most votes, and clears the votes. */
  private elect(voted: Int32Array, out: Int32Array): void {
    const { votes } = this;
    const withVotes = new Int32Array(this.options.tables + 1);
    for (let i = 0; i < voted.length; i++) withVotes[votes[voted[i]]]++;
    let cut = this.options.tables;
    let room = out.length;
    while (cut > 0 && withVotes[cut] <= room) room -= withVotes[cut--];

    let elected = 0;
    for (let i = 0; i < voted.length; i++) {
      const id = voted[i];
      if (votes[id] > cut || (votes[id] === cut && room-- > 0)) out[elected++] = id;
      votes[id] = 0;
    }
    out.fill(-1, elected);
  }
}
