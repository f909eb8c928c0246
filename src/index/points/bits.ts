import { show } from '../../base/check.js';
import type { Lengths, SavedArray } from '../../base/container.js';
import { allocating } from '../../base/memory.js';
import { eachInSteps, type Steps } from '../../base/steps.js';
import { countBits } from '../../hash/mix.js';
import { checkVector, checkVectors, isSparse, toMatrix } from '../../vectors/input.js';
import type { Vector, Vectors } from '../../vectors/input.js';
import { checkLength, GROWTH, isOversized, Points } from './points.js';
import type { Checked, Point, PointBatch } from './points.js';

/** Bit strings, 32 bits to a word, lowest first. */
export class BitPoints extends Points<Int32Array> {
  declare readonly dimension: number;
  readonly distanceCost: number;
  private readonly words: number;
  /** The bits in each value that a user passes. */
  private readonly valueBits: number;
  private readonly valueCount: number;
  private values = new Int32Array(0);

  constructor(dimension: number, packed: boolean) {
    super('hamming', dimension);
    this.words = Math.ceil(dimension / 32);
    this.valueBits = packed ? 8 : 1;
    this.valueCount = dimension / this.valueBits;
    this.distanceCost = 10 + 2 * this.words;
  }

  get bytes(): number {
    return this.values.byteLength;
  }

  encode(name: string, point: Point): Int32Array {
    checkVector(name, point as Vector, this.valueCount);
    const words = new Int32Array(this.words);
    this.pack(name, point as Vector, words, 0);
    return words;
  }

  checkAll(name: string, points: PointBatch): Checked {
    const { words } = this;
    const rows = checkVectors(name, points as Vectors, this.valueCount, { bits: true });
    const packed = this.allocate(rows.length);
    rows.forEach((row, i) => this.pack(`${name}[${i}]`, row, packed, i * words));
    return { length: rows.length, at: (i) => packed.subarray(i * words, (i + 1) * words) };
  }

  reserve(count: number): void {
    if (count * this.words <= this.values.length) return;
    const old = this.values;
    this.values = this.allocate(Math.max(count, Math.ceil(this.count * GROWTH)));
    this.values.set(old);
  }

  trim(): void {
    if (!isOversized(this.values.length / this.words, this.count)) return;
    this.values = this.values.slice(0, Math.ceil(this.count * GROWTH) * this.words);
  }

  decode(row: number): Uint8Array {
    const { valueBits } = this;
    const words = this.at(row);
    return new Uint8Array(this.valueCount).map((_, i) => {
      const bit = i * valueBits;
      return (words[bit >> 5] >>> (bit & 31)) & (2 ** valueBits - 1);
    });
  }

  at(row: number): Int32Array {
    return this.values.subarray(row * this.words, (row + 1) * this.words);
  }

  set(row: number, point: Int32Array): void {
    this.values.set(point, row * this.words);
    this.count = Math.max(this.count, row + 1);
  }

  export(): Record<string, SavedArray> {
    return { bits: this.values.subarray(0, this.count * this.words) };
  }

  destinations(count: number, lengths: Lengths): Record<string, SavedArray> {
    checkLength(lengths, 'bits', count * this.words);
    this.reserve(count);
    return { bits: this.values };
  }

  *import(count: number): Steps {
    const used = this.dimension % 32;
    yield* eachInSteps(used > 0 ? count : 0, (row) => {
      if (this.values[(row + 1) * this.words - 1] >>> used !== 0) {
        throw new RangeError(`row ${row} has more than ${this.dimension} bits.`);
      }
    });
    this.count = count;
  }

  override toHashed(point: Int32Array): Float32Array {
    const bits = new Float32Array(this.dimension);
    for (let i = 0; i < bits.length; i++) bits[i] = (point[i >> 5] >>> (i & 31)) & 1;
    return bits;
  }

  protected measure(queries: Int32Array[], rows: Int32Array, out: Float64Array): void {
    const { values, words } = this;
    const each = rows.length / queries.length;
    queries.forEach((query, q) => {
      for (let i = q * each; i < (q + 1) * each; i++) {
        let differing = 0;
        for (let w = 0, at = rows[i] * words; w < words; w++) {
          differing += countBits(query[w] ^ values[at + w]);
        }
        out[i] = differing;
      }
    });
  }

  private allocate(count: number): Int32Array<ArrayBuffer> {
    const length = count * this.words;
    const advice = 'Lower the number of points or their dimension.';
    return allocating(4 * length, `${count} points`, advice, () => new Int32Array(length));
  }

  private pack(name: string, vector: Vector, words: Int32Array, start: number): void {
    const { valueBits, valueCount } = this;
    const values = isSparse(vector) ? toMatrix([vector], valueCount) : vector;
    const largest = 2 ** valueBits - 1;
    for (let i = 0, bit = 0; i < valueCount; i++, bit += valueBits) {
      if ((values[i] & largest) !== values[i]) {
        const mend = largest > 1 ? 'bytes, 0 to 255' : '0s and 1s, or bytes with the option packed';
        throw new RangeError(
          `${name} holds ${show(values[i])} at position ${i}. Hamming distance takes ${mend}.`,
        );
      }
      words[start + (bit >> 5)] |= values[i] << (bit & 31);
    }
  }
}
