/**
 * The arrays of a quantized model, as bytes.
 *
 * Weights go in blocks of 32. A block is its step, as the upper half of a 32-bit float, and then
 * each weight's number of steps plus 2^(bits − 1), lowest bit first.
 * Integers are each one's difference from the one before, zigzag-coded, seven bits to a byte.
 */
import type { SavedArray } from '../base/container.js';
import type { State } from '../base/rows.js';
import { damaged } from '../base/state.js';
import { inGrowingParts, type Steps } from '../base/steps.js';

const BLOCK = 32;
const STEP_BYTES = 2;
export const FEWEST_BITS = 5;
export const MOST_BITS = 8;
/** A packed model gets the most bits that keep it within this share of its size. */
const GOAL = 0.33;
/** The arrays that make up nearly all of a model, and that bear rounding. */
const ROUNDED = /^(embedding|output)\.weights$|^rerank\.(basis|.*\.values)$/;

/** How a file's arrays were packed. Those that it does not name are saved as they are. */
export interface Packing {
  bits: number;
  /** The number of values in each packed array of weights, and of integers. */
  weights: Record<string, number>;
  integers: Record<string, number>;
}

const FLOAT = new Float32Array(1);
const FLOAT_BITS = new Uint32Array(FLOAT.buffer);

function stepOf(upperHalf: number): number {
  FLOAT_BITS[0] = upperHalf << 16;
  return FLOAT[0];
}

const packedBytes = (length: number, bits: number): number =>
  Math.ceil(length / BLOCK) * (STEP_BYTES + (BLOCK * bits) / 8);

/** Converts between weights and their bytes, some whole blocks at a time. */
function byBlocks(
  convert: (values: Float32Array, bytes: Uint8Array, bits: number) => void,
  ...[values, bytes, bits]: Parameters<typeof convert>
): Steps {
  return inGrowingParts(Math.ceil(values.length / BLOCK), (start, end) => {
    const part = values.subarray(start * BLOCK, end * BLOCK);
    convert(part, bytes.subarray(packedBytes(start * BLOCK, bits)), bits);
  });
}

function packWeights(values: Float32Array, bytes: Uint8Array, bits: number): void {
  const zero = 1 << (bits - 1);
  for (let first = 0, at = 0; first < values.length; first += BLOCK) {
    const end = Math.min(values.length, first + BLOCK);
    let largest = 0;
    for (let i = first; i < end; i++) largest = Math.max(largest, Math.abs(values[i]));
    FLOAT[0] = largest / (zero - 1);
    // Rounded up, so that the largest weight stays in range.
    const upperHalf = (FLOAT_BITS[0] >>> 16) + 1;
    const scale = 1 / stepOf(upperHalf);
    bytes[at++] = upperHalf;
    bytes[at++] = upperHalf >> 8;
    for (let i = first, waiting = 0, held = 0; i < first + BLOCK; i++) {
      waiting |= (zero + (i < end ? Math.round(values[i] * scale) : 0)) << held;
      held += bits;
      if (held < 8) continue;
      bytes[at++] = waiting;
      waiting >>= 8;
      held -= 8;
    }
  }
}

function unpackWeights(out: Float32Array, bytes: Uint8Array, bits: number): void {
  const zero = 1 << (bits - 1);
  for (let first = 0, at = 0; first < out.length; first += BLOCK) {
    const step = stepOf(bytes[at] | (bytes[at + 1] << 8));
    at += STEP_BYTES;
    const end = Math.min(out.length, first + BLOCK);
    for (let i = first, waiting = 0, held = 0; i < end; i++) {
      if (held < bits) {
        waiting |= bytes[at++] << held;
        held += 8;
      }
      out[i] = ((waiting & (2 * zero - 1)) - zero) * step;
      waiting >>= bits;
      held -= bits;
    }
  }
}

function packIntegers(values: Int32Array): Uint8Array {
  const bytes = new Uint8Array(5 * values.length);
  let at = 0;
  for (let i = 0, previous = 0; i < values.length; previous = values[i++]) {
    const difference = (values[i] - previous) | 0;
    let code = ((difference << 1) ^ (difference >> 31)) >>> 0;
    for (; code >= 128; code >>>= 7) bytes[at++] = code | 128;
    bytes[at++] = code;
  }
  return bytes.slice(0, at);
}

/** Gives nothing unless the bytes hold exactly `length` integers. */
function unpackIntegers(bytes: Uint8Array, length: number): Int32Array | undefined {
  if (length > bytes.length) return undefined;
  const values = new Int32Array(length);
  let at = 0;
  for (let i = 0, previous = 0; i < length; previous = values[i++]) {
    let code = 0;
    let shift = 0;
    for (; bytes[at] >= 128; shift += 7) code |= (bytes[at++] & 127) << shift;
    code |= bytes[at++] << shift;
    values[i] = previous + ((code >>> 1) ^ -(code & 1));
  }
  return at === bytes.length ? values : undefined;
}

const bytesOf = (arrays: SavedArray[]): number =>
  arrays.reduce((sum, array) => sum + array.byteLength, 0);

/** Packs a model's state, without what only its optimiser needs. Its header takes `headerBytes`. */
export function* pack(
  state: State,
  headerBytes: number,
): Steps<{ packing: Packing; arrays: Record<string, SavedArray> }> {
  const packing: Packing = { bits: MOST_BITS, weights: {}, integers: {} };
  const arrays: Record<string, SavedArray> = {};
  for (const [name, array] of Object.entries(state)) {
    if (name.includes('.optimizer.')) continue;
    if (array instanceof Int32Array) {
      packing.integers[name] = array.length;
      arrays[name] = packIntegers(array);
      yield 0;
    } else if (ROUNDED.test(name)) {
      packing.weights[name] = array.length;
    } else {
      arrays[name] = array;
    }
  }
  const fixed = headerBytes + bytesOf(Object.values(arrays));
  const room = GOAL * (headerBytes + bytesOf(Object.values(state))) - fixed;
  const fits = (bits: number): boolean =>
    Object.values(packing.weights).reduce((sum, length) => sum + packedBytes(length, bits), 0) <=
    room;
  // A model that is mostly names cannot reach the goal, and keeps its precision.
  while (fits(FEWEST_BITS) && !fits(packing.bits)) packing.bits--;
  for (const name of Object.keys(packing.weights)) {
    const bytes = (arrays[name] = new Uint8Array(packedBytes(state[name].length, packing.bits)));
    yield* byBlocks(packWeights, state[name] as Float32Array, bytes, packing.bits);
  }
  return { packing, arrays };
}

/** Checks and unpacks the arrays. Weights that `destinations` names are written there. */
export function* unpack(
  arrays: Record<string, SavedArray>,
  { bits, weights, integers }: Packing,
  destinations: State,
): Steps<State> {
  const state = { ...arrays } as State;
  for (const [name, length] of Object.entries(weights)) {
    const bytes = arrays[name];
    if (!(bytes instanceof Uint8Array) || bytes.length !== packedBytes(length, bits))
      throw damaged(name);
    const given = destinations[name];
    const out =
      given instanceof Float32Array && given.length === length ? given : new Float32Array(length);
    yield* byBlocks(unpackWeights, out, bytes, bits);
    state[name] = out;
  }
  for (const [name, length] of Object.entries(integers)) {
    const bytes = arrays[name];
    const values = bytes instanceof Uint8Array && unpackIntegers(bytes, length);
    if (!values) throw damaged(name);
    state[name] = values;
    yield 1;
  }
  return state;
}
