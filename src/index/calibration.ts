/** Keeps an index's stop calibrated: on its own points, and on the queries that the user gave. */
import type { IdRows } from '../base/rows.js';
import { between, inGrowingParts, type Steps } from '../base/steps.js';
import { searchedBars } from '../retrieval/calibration/agreement.js';
import { MissRecord, type Subject } from '../retrieval/calibration/miss-record.js';
import { distinctRows, pickRows } from '../retrieval/calibration/sample.js';
import { leastStop, UNFAMILIAR, wider } from '../retrieval/calibration/stop.js';
import type { Geometry, Inputs, Stop, TopK } from '../retrieval/retrieval.js';
import { sliceBatch } from '../vectors/batch.js';
import { squaredDistance } from '../vectors/matrix.js';

/** Calibration is for the ten nearest. Shorter lists are cut from those, and longer ones are easier. */
export const CALIBRATED_K = 10;
/** The queries of each kind that are remembered. */
export const RECORD_SIZE = 512;
/** How many neighbours of a stored point are looked through for its copies. */
const DEPTH = 64;
/** A copy is nearer than this share of the distance of the last of those neighbours. */
const COPY_DISTANCE = 0.35;
/** Stands for no least closeness, since infinity could not be saved. */
const UNKNOWN = 2 ** 127;

/** The recalls of the latest queries of two kinds. The stop is wide enough for both. */
export class IndexCalibration {
  private readonly stops = new Map<number, Stop>();

  constructor(
    private readonly geometry: Geometry,
    readonly onPoints = new MissRecord(),
    readonly onQueries = new MissRecord(),
    /** Few of the calibration's queries had a lower `closeness`. */
    public leastCloseness = UNKNOWN,
  ) {}

  /** How many of these queries lie further from their neighbours than nearly all the calibration's. */
  countRemote(queries: Inputs, { scores }: TopK): number {
    const length = scores.length / queries.rows;
    let count = 0;
    if (this.leastCloseness === UNKNOWN) return count;
    for (let row = 0; row < queries.rows; row++) {
      const bar = scores[row * length + Math.min(length, CALIBRATED_K) - 1];
      if (this.closeness(queries, row, bar) < this.leastCloseness) count++;
    }
    return count;
  }

  stopFor(recall: number): Stop {
    let stop = this.stops.get(recall);
    if (!stop) {
      const records = [this.onPoints, this.onQueries].filter((record) => record.queries > 0);
      const stops = records.map((record) => record.stopFor(recall, CALIBRATED_K));
      stop = stops.reduce(wider, leastStop(recall));
      if (this.stops.size > 100) this.stops.clear();
      this.stops.set(recall, stop);
    }
    return stop;
  }

  /** A stored point stands in for a new query, which would have neither it nor its copies to find. */
  *addPoints(subject: Subject, sampled: Int32Array): Steps {
    const { neurons, retrieval } = subject;
    const { weights, width } = neurons;
    const points = { rows: weights.length / width, values: weights };
    const distinct = distinctRows(sampled.length, [pickRows(points, sampled).values]);
    const rows = Int32Array.from(distinct, (i) => sampled[i]);
    const queries = pickRows(points, rows);
    const offsets = new Int32Array(rows.length + 1);
    const copies: number[] = [];
    const findCopies = (start: number, end: number): void => {
      const request = { k: DEPTH, stop: leastStop(0.99) };
      const { ids } = retrieval.search(neurons, sliceBatch(queries, start, end), request);
      rows.subarray(start, end).forEach((row, i) => {
        const near = ids.subarray(i * DEPTH, (i + 1) * DEPTH).filter((id) => id >= 0);
        const squares = Array.from(near, (id) => squaredDistance(weights, row, weights, id, width));
        const limit = COPY_DISTANCE ** 2 * squares[DEPTH - 1];
        const own = near.filter((_, j) => squares[j] <= limit).slice(0, DEPTH - CALIBRATED_K);
        offsets[start + i + 1] = copies.push(...own);
      });
    };
    yield* between(0, 0.2, inGrowingParts(rows.length, findCopies));
    const exclude = { offsets, ids: Int32Array.from(copies) };
    yield* between(0.2, 1, this.add(this.onPoints, subject, queries, exclude));
  }

  addQueries(subject: Subject, values: Float32Array): Steps {
    const rows = values.length / subject.neurons.width;
    const queries = pickRows({ rows, values }, distinctRows(rows, [values]));
    return this.add(this.onQueries, subject, queries);
  }

  private *add(record: MissRecord, subject: Subject, queries: Inputs, exclude?: IdRows): Steps {
    const k = CALIBRATED_K;
    const bars = yield* between(0, 0.4, searchedBars(subject, queries, k, exclude));
    yield* between(0.4, 1, record.add(subject, { queries, k, bars, exclude }, RECORD_SIZE));
    this.stops.clear();
    if (queries.rows * UNFAMILIAR.remotest < 1) return;
    const rising = bars.map((bar, row) => this.closeness(queries, row, bar)).sort();
    const least = rising[Math.floor(queries.rows * UNFAMILIAR.remotest)];
    if (Number.isFinite(least)) this.leastCloseness = Math.min(this.leastCloseness, least);
  }

  /** The score of a query's tenth neighbour. An inner product is that of the query's direction. */
  private closeness({ rows, values }: Inputs, row: number, bar: number): number {
    if (this.geometry === 'euclidean') return bar;
    const width = values.length / rows;
    let square = 0;
    for (let i = row * width; i < (row + 1) * width; i++) square += values[i] ** 2;
    return bar / Math.sqrt(square);
  }
}
