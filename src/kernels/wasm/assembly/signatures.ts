// Random rotations, and the signs of rotated vectors.
import { at, clear, float, four, int, mulAdd, setFloat, setFour, sum } from './vector';

/** x = H (signs ∘ x) / √n, for n ≥ 4, in the native engine's order of sums. Signs may be 0. */
function transform(x: usize, n: usize, signs: usize): void {
  const scale = f32x4.splat(1 / sqrt(<f32>n));
  const odd = f32x4(1, -1, 1, -1);
  const high = f32x4(1, 1, -1, -1);
  for (let i: usize = 0; i < n; i += 4) {
    let v = f32x4.mul(four(x, i), scale);
    if (signs) v = f32x4.mul(v, four(signs, i));
    v = mulAdd(odd, v, v128.shuffle<f32>(v, v, 1, 0, 3, 2));
    setFour(x, i, mulAdd(high, v, v128.shuffle<f32>(v, v, 2, 3, 0, 1)));
  }
  for (let half: usize = 4; half < n; half *= 2) {
    for (let i: usize = 0; i < n; i += 4, i += i & half) {
      const a = four(x, i);
      const b = four(x, i + half);
      setFour(x, i, f32x4.add(a, b));
      setFour(x, i + half, f32x4.sub(a, b));
    }
  }
}

export function hadamard(x: usize, size: usize, length: usize): void {
  for (let i: usize = 0; i < size; i += length) {
    if (length >= 4) {
      transform(at(x, i), length, 0);
    } else if (length == 2) {
      const a = float(x, i) * <f32>Math.SQRT1_2;
      const b = float(x, i + 1) * <f32>Math.SQRT1_2;
      setFloat(x, i, a + b);
      setFloat(x, i + 1, a - b);
    }
  }
}

export function rotate(
  x: usize,
  width: usize,
  ids: usize,
  rows: usize,
  origin: usize,
  signs: usize,
  bits: usize,
  out: usize,
): void {
  const part = (<usize>1) << (31 - clz(bits));
  for (let row: usize = 0; row < rows; row++) {
    const from = at(x, (ids ? <usize>int(ids, row) : row) * width);
    const to = at(out, row * bits);
    let i: usize = 0;
    for (; i + 4 <= width; i += 4) setFour(to, i, f32x4.sub(four(from, i), four(origin, i)));
    for (; i < width; i++) setFloat(to, i, float(from, i) - float(origin, i));
    clear(at(to, width), bits - width);
    transform(to, part, signs);
    transform(at(to, bits - part), part, at(signs, part));
  }
}

export function sign(
  rotated: usize,
  bits: usize,
  planes: usize,
  centres: usize,
  buckets: usize,
  slots: usize,
  rows: usize,
  signatures: usize,
  facts: usize,
): void {
  const zero = f32x4.splat(0);
  for (let row: usize = 0; row < rows; row++) {
    const vector = at(rotated, row * bits);
    const centre = at(centres, <usize>int(buckets, row) * bits);
    const slot = <usize>int(slots, row);
    const to = signatures + (slot >> 5) * 4 * planes * bits + 4 * (slot & 7) + ((slot & 31) >> 3);
    let square = zero,
      norm1 = zero,
      along = zero,
      signed = zero,
      whole = zero;
    let byte = 0;
    for (let i: usize = 0; i < bits; i += 4) {
      const v = four(vector, i);
      const c = four(centre, i);
      const r = f32x4.sub(v, c);
      const positive = f32x4.gt(r, zero);
      square = mulAdd(r, r, square);
      norm1 = f32x4.add(norm1, f32x4.abs(r));
      along = mulAdd(r, c, along);
      signed = f32x4.add(signed, v128.bitselect(c, f32x4.neg(c), positive));
      whole = mulAdd(v, v, whole);
      byte = (byte >> 4) | (i32x4.bitmask(positive) << 4);
      if (i & 4) store<u8>(to + 32 * (i >> 3), byte);
    }
    const rms = f32x4.splat(sqrt(sum(square) / <f32>bits));
    const half = f32x4.splat(0.5);
    for (let i: usize = 0; planes == 2 && i < bits; i += 4) {
      const c = four(centre, i);
      const r = f32x4.sub(four(vector, i), c);
      const positive = f32x4.gt(r, v128.bitselect(rms, f32x4.neg(rms), f32x4.gt(r, zero)));
      const weight = v128.bitselect(half, f32x4.neg(half), positive);
      norm1 = mulAdd(weight, r, norm1);
      signed = mulAdd(weight, c, signed);
      byte = (byte >> 4) | (i32x4.bitmask(positive) << 4);
      if (i & 4) store<u8>(to + 32 * ((bits + i) >> 3), byte);
    }
    setFour(facts, 5 * row, f32x4(sum(square), sum(norm1), sum(along), sum(signed)));
    setFloat(facts, 5 * row + 4, sum(whole));
  }
}
