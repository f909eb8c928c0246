/** Keeps an index's stop calibrated: on its own points, and on the queries that the user gave. */
import type { IdRows } from '../base/rows.js';
import { finish } from '../base/steps.js';
import { MissRecord, type Subject } from '../retrieval/calibration/miss-record.js';
import { stopFor } from '../retrieval/calibration/stop.js';
import { EXHAUSTIVE, type Inputs, type Stop } from '../retrieval/retrieval.js';
import { squaredDistance } from '../vectors/matrix.js';

/** Calibration is for the ten nearest. Shorter lists are cut from those, and longer ones are easier. */
export const CALIBRATED_K = 10;
/** The queries of each kind that are remembered. */
export const RECORD_SIZE = 512;
/** How many neighbours of a stored point are looked through for its copies. */
const DEPTH = 64;
/** A copy is nearer than this share of the distance of the last of those neighbours. */
const COPY_DISTANCE = 0.35;

/** The recalls of the latest queries of two kinds. The stop is wide enough for both. */
export class IndexCalibration {
  private readonly stops = new Map<number, Stop>();

  constructor(
    readonly onPoints = new MissRecord(),
    readonly onQueries = new MissRecord(),
  ) {}

  stopFor(recall: number): Stop {
    let stop = this.stops.get(recall);
    if (!stop) {
      const records = [this.onPoints, this.onQueries].filter((record) => record.queries > 0);
      const margins = records.map((record) => record.marginFor(recall, CALIBRATED_K));
      stop = stopFor(recall, Math.max(0, ...margins));
      if (this.stops.size > 100) this.stops.clear();
      this.stops.set(recall, stop);
    }
    return stop;
  }

  /** A stored point stands in for a new query, which would have neither it nor its copies to find. */
  addPoints(subject: Subject, rows: Int32Array): void {
    const { weights, width } = subject.neurons;
    const values = new Float32Array(rows.length * width);
    rows.forEach((row, i) =>
      values.set(weights.subarray(row * width, (row + 1) * width), i * width),
    );
    const queries = { rows: rows.length, values };
    const best = subject.retrieval.search(subject.neurons, queries, { k: DEPTH, stop: EXHAUSTIVE });
    const bars = new Float32Array(rows.length);
    const offsets = new Int32Array(rows.length + 1);
    const copies: number[] = [];
    rows.forEach((row, i) => {
      const near = best.ids.subarray(i * DEPTH, (i + 1) * DEPTH).filter((id) => id >= 0);
      const squares = Array.from(near, (id) => squaredDistance(weights, row, weights, id, width));
      const limit = COPY_DISTANCE ** 2 * squares[DEPTH - 1];
      const own = near.filter((_, j) => squares[j] <= limit).slice(0, DEPTH - CALIBRATED_K);
      const others = best.scores
        .subarray(i * DEPTH, (i + 1) * DEPTH)
        .filter((_, j) => !own.includes(near[j]));
      bars[i] = others[CALIBRATED_K - 1];
      offsets[i + 1] = copies.push(...own.sort());
    });
    this.add(this.onPoints, subject, queries, bars, { offsets, ids: Int32Array.from(copies) });
  }

  addQueries(subject: Subject, values: Float32Array): void {
    const k = CALIBRATED_K;
    const queries = { rows: values.length / subject.neurons.width, values };
    const { scores } = subject.retrieval.search(subject.neurons, queries, { k, stop: EXHAUSTIVE });
    this.add(
      this.onQueries,
      subject,
      queries,
      scores.filter((_, i) => i % k === k - 1),
    );
  }

  private add(
    record: MissRecord,
    subject: Subject,
    queries: Inputs,
    bars: Float32Array,
    exclude?: IdRows,
  ): void {
    finish(record.add(subject, { queries, k: CALIBRATED_K, bars, exclude }, RECORD_SIZE));
    this.stops.clear();
  }
}
