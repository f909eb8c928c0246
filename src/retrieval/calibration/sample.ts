/** Splits a sample into rows to calibrate on, and rows that decide nothing and measure the result. */
import { crc32 } from '../../base/crc32.js';
import type { Inputs } from '../retrieval.js';

const FEWEST_ROWS = 30;
/** One run of rows in so many is held out, so that a sorted sample still gives two like parts. */
const HELD_OUT = 4;
/** Neighbouring rows often come from one text, so they stay on one side. */
const LONGEST_RUN = 64;

export type Split<Part> = { fit: Part; check: Part };

export function checkSampleSize(rows: number): void {
  if (rows >= FEWEST_ROWS) return;
  throw new RangeError(
    `sample has ${rows} rows, too few to calibrate on. Give at least ${FEWEST_ROWS}; ` +
      'a few thousand are best.',
  );
}

/** The first of each set of equal rows, where a row has a part in each array. Repeats say nothing new. */
export function distinctRows(rows: number, arrays: ArrayBufferView[]): number[] {
  const seen = new Set<number>();
  return [...Array(rows).keys()].filter((row) => {
    const hash = arrays.reduce((soFar, { buffer, byteOffset, byteLength }) => {
      const size = byteLength / rows;
      return crc32(new Uint8Array(buffer, byteOffset + row * size, size), soFar);
    }, 0);
    return !seen.has(hash) && seen.add(hash);
  });
}

export function splitRows(rows: number[]): Split<number[]> {
  const run = Math.min(LONGEST_RUN, Math.ceil(rows.length / (8 * HELD_OUT)));
  const heldOut = (i: number): boolean => Math.floor(i / run) % HELD_OUT === HELD_OUT - 1;
  return { fit: rows.filter((_, i) => !heldOut(i)), check: rows.filter((_, i) => heldOut(i)) };
}

export function splitInputs(sample: Inputs): Split<Inputs> {
  const { fit, check } = splitRows(distinctRows(sample.rows, [sample.values]));
  return { fit: pickRows(sample, fit), check: pickRows(sample, check) };
}

/** A copy of some rows. */
export function pickRows({ rows, values }: Inputs, picks: ArrayLike<number>): Inputs {
  const width = values.length / rows;
  const picked = new Float32Array(picks.length * width || 0);
  for (let i = 0; i < picks.length; i++) {
    picked.set(values.subarray(picks[i] * width, (picks[i] + 1) * width), i * width);
  }
  return { rows: picks.length, values: picked };
}

/** Up to `most` rows, evenly spaced. */
export function spacedRows(sample: Inputs, most: number): Inputs {
  const length = Math.min(sample.rows, most);
  return pickRows(
    sample,
    Array.from({ length }, (_, i) => Math.floor((i * sample.rows) / length)),
  );
}
