// Softmax and sigmoid over rows of logits.
import { borrow } from './env';
import { addScaled, at, float, four, int, largest, mulAdd, setFloat, setFour, sum } from './vector';

/** e^x for x ≤ 0, as 2^n · e^r with |r| ≤ ln 2 / 2. It is 0 below −60, and NaN stays NaN. */
function exp(x: v128): v128 {
  // Adding 1.5 · 2^23 leaves the integer in the low bits.
  const round = f32x4.splat(12582912);
  const shifted = mulAdd(x, f32x4.splat(1.44269504), round);
  const n = f32x4.sub(shifted, round);
  const r = mulAdd(n, f32x4.splat(2.1219444e-4), mulAdd(n, f32x4.splat(-0.693359375), x));
  let series = mulAdd(f32x4.splat(1.0 / 720), r, f32x4.splat(1.0 / 120));
  series = mulAdd(mulAdd(series, r, f32x4.splat(1.0 / 24)), r, f32x4.splat(1.0 / 6));
  series = mulAdd(mulAdd(series, r, f32x4.splat(0.5)), r, f32x4.splat(1));
  series = mulAdd(series, r, f32x4.splat(1));
  const power = i32x4.shl(i32x4.add(shifted, i32x4.splat(127)), 23);
  return v128.andnot(f32x4.mul(series, power), f32x4.lt(x, f32x4.splat(-60)));
}

/** log(1 + t) for 0 ≤ t ≤ 1, as 2 atanh(t / (2 + t)). */
function log1p(t: v128): v128 {
  const s = f32x4.div(t, f32x4.add(t, f32x4.splat(2)));
  const square = f32x4.mul(s, s);
  let series = mulAdd(f32x4.splat(1.0 / 13), square, f32x4.splat(1.0 / 11));
  series = mulAdd(mulAdd(series, square, f32x4.splat(1.0 / 9)), square, f32x4.splat(1.0 / 7));
  series = mulAdd(mulAdd(series, square, f32x4.splat(0.2)), square, f32x4.splat(1.0 / 3));
  return f32x4.mul(f32x4.add(s, s), mulAdd(series, square, f32x4.splat(1)));
}

/** log x as e ln 2 + log m for x = m · 2^e. The library's own needs a table in memory. */
function log(x: f32): f32 {
  if (!(x > 0)) return x == 0 ? -Infinity : NaN;
  const bits = reinterpret<i32>(x);
  const m = reinterpret<f32>((bits & 0x7fffff) | 0x3f800000);
  return <f32>((bits >> 23) - 127) * 0.69314718 + f32x4.extract_lane(log1p(f32x4.splat(m - 1)), 0);
}

function sigmoid(line: usize, counts: usize, n: usize): f32 {
  const zero = f32x4.splat(0);
  const one = f32x4.splat(1);
  let total = zero;
  for (let i: usize = 0; i < n; i += 4) {
    const z = four(line, i);
    const t = exp(f32x4.neg(f32x4.abs(z)));
    total = mulAdd(four(counts, i), f32x4.add(f32x4.pmax(z, zero), log1p(t)), total);
    const p = f32x4.div(v128.bitselect(one, t, f32x4.gt(z, zero)), f32x4.add(one, t));
    setFour(line, i, f32x4.mul(four(counts, i), p));
  }
  return sum(total);
}

function softmax(line: usize, counts: usize, n: usize): f32 {
  let highest = f32x4.splat(-3e38);
  for (let i: usize = 0; i < n; i += 4) highest = f32x4.pmax(highest, four(line, i));
  const top = largest(highest);
  let total = f32x4.splat(0);
  for (let i: usize = 0; i < n; i += 4) {
    const e = f32x4.mul(four(counts, i), exp(f32x4.sub(four(line, i), f32x4.splat(top))));
    setFour(line, i, e);
    total = f32x4.add(total, e);
  }
  const mass = sum(total);
  const share = f32x4.splat(mass > 0 ? 1 / mass : 0);
  for (let i: usize = 0; i < n; i += 4) setFour(line, i, f32x4.mul(four(line, i), share));
  return top + log(mass);
}

function copy(to: usize, from: usize, n: usize): void {
  let i: usize = 0;
  for (; i + 4 <= n; i += 4) setFour(to, i, four(from, i));
  for (; i < n; i++) setFloat(to, i, float(from, i));
}

export function activate(
  kind: i32,
  block: usize,
  columns: usize,
  bias: usize,
  weights: usize,
  offsets: usize,
  length: usize,
  pairs: usize,
  totals: usize,
): void {
  let longest = 0;
  for (let row: usize = 1; row < length; row++)
    longest = max(longest, int(offsets, row) - int(offsets, row - 1));
  // A row's columns and pairs are laid end to end, and padded with −∞ to whole vectors.
  const room = columns + longest + 4;
  const line = borrow(4 * room);
  const counts = borrow(4 * room);
  for (let i: usize = 0; i < room; i++)
    setFloat(counts, i, weights && i < columns ? float(weights, i) : 1);
  for (let row: usize = 0; row + 1 < length; row++) {
    const own = at(pairs, int(offsets, row));
    const count = <usize>(int(offsets, row + 1) - int(offsets, row));
    const n = columns + count;
    copy(line, at(block, row * columns), columns);
    addScaled(line, bias, 1, columns);
    copy(at(line, columns), own, count);
    setFour(line, n, f32x4.splat(-Infinity));
    setFloat(totals, row, kind == 0 ? softmax(line, counts, n) : sigmoid(line, counts, n));
    copy(at(block, row * columns), line, columns);
    copy(own, at(line, columns), count);
  }
}
