// The ranked table's search: score the centres, open the best buckets, scan their signatures.
import { cut, entry, key, scoreOf, setEntry } from './best';
import { borrow } from './env';
import { at, dot, float, four, int, largest, mulAdd, setFour, setInt, sum } from './vector';

/** sums + centres[2i] · pair[0] + centres[2i + 1] · pair[1] in lane i */
function addPairs(sums: v128, centres: usize, pair: v128): v128 {
  return i32x4.add(sums, i32x4.dot_i16x8_s(v128.load8x8_s(centres), pair));
}

/** bases = centre · q in integers, ranks = bases + offset + spread |q|. */
function rankBuckets(
  q: usize,
  bits: usize,
  peak: f32,
  centres: usize,
  buckets: usize,
  count: usize,
  whole: usize,
  bases: usize,
  ranks: usize,
): void {
  const limit = <f32>min<usize>(32767, <usize>i32.MAX_VALUE / (bits * 128));
  for (let i: usize = 0; i < bits; i++)
    store<i16>(whole + 2 * i, <i32>(float(q, i) * (limit / peak)));
  for (let b: usize = 0; b < count; b += 16) {
    let from = centres + (b & ~31) * bits + 2 * (b & 31);
    let s0 = i32x4.splat(0),
      s1 = s0,
      s2 = s0,
      s3 = s0;
    for (let i = whole; i < whole + 2 * bits; i += 4, from += 64) {
      const pair = v128.load32_splat(i);
      s0 = addPairs(s0, from, pair);
      s1 = addPairs(s1, from + 8, pair);
      s2 = addPairs(s2, from + 16, pair);
      s3 = addPairs(s3, from + 24, pair);
    }
    setFour(bases, b, s0);
    setFour(bases, b + 4, s1);
    setFour(bases, b + 8, s2);
    setFour(bases, b + 12, s3);
  }
  const length = f32x4.splat(sqrt(dot(q, q, bits)));
  const none = f32x4.splat(-Infinity);
  for (let b: usize = 0; b < count; b += 4) {
    const base = f32x4.mul(
      f32x4.mul(f32x4.convert_i32x4_s(four(bases, b)), f32x4.splat(peak / limit)),
      four(buckets, b),
    );
    const rank = mulAdd(
      four(buckets, 2 * count + b),
      length,
      f32x4.add(base, four(buckets, count + b)),
    );
    const live = v128.and(
      f32x4.gt(four(buckets, 3 * count + b), f32x4.splat(0)),
      f32x4.gt(rank, none),
    );
    setFour(bases, b, base);
    setFour(ranks, b, v128.bitselect(rank, none, live));
  }
}

/** Bisects for a rank with at least `scan` neurons at or above it, and sorts those buckets. */
function openBuckets(ranks: usize, sizes: usize, count: usize, scan: f32, opened: usize): usize {
  let highest = f32x4.splat(-3e38);
  let negated = highest;
  for (let b: usize = 0; b < count; b += 4) {
    const rank = four(ranks, b);
    highest = f32x4.pmax(highest, rank);
    negated = f32x4.pmax(
      negated,
      v128.bitselect(f32x4.neg(rank), negated, f32x4.gt(rank, f32x4.splat(-Infinity))),
    );
  }
  let low = -largest(negated);
  let high = largest(highest);
  for (let round = 0; round < 9; round++) {
    const middle = (low + high) / 2;
    let held = f32x4.splat(0);
    for (let b: usize = 0; b < count; b += 4) {
      held = f32x4.add(
        held,
        v128.and(four(sizes, b), f32x4.ge(four(ranks, b), f32x4.splat(middle))),
      );
    }
    if (sum(held) >= scan) low = middle;
    else high = middle;
  }
  let length: usize = 0;
  for (let b: usize = 0; b < count; b++) {
    const rank = float(ranks, b);
    if (rank < low) continue;
    let place = length++;
    for (; place > 0 && float(ranks, int(opened, place - 1)) < rank; place--)
      setInt(opened, place, int(opened, place - 1));
    setInt(opened, place, <i32>b);
  }
  let kept: usize = 0;
  for (let held: f32 = 0; kept < length && held < scan;) held += float(sizes, int(opened, kept++));
  return kept;
}

/** Four look-ups as integers: (low + high) · scale, rounded. */
function levels(low: v128, high: f32, scale: v128): v128 {
  // Adding 2^23 leaves the integer in the low bits.
  return v128.and(
    mulAdd(f32x4.add(low, f32x4.splat(high)), scale, f32x4.splat(8388608)),
    i32x4.splat(255),
  );
}

/**
 * For each four values of q, sign · q + |q|₁ under all 16 signs. Returns their step, at which four
 * look-ups add up in a byte and all of them in 16 bits.
 */
function fillLookups(q: usize, bits: usize, lookups: usize): f32 {
  let widest: f32 = 0;
  for (let i: usize = 0; i < bits; i += 4) widest = max(widest, sum(f32x4.abs(four(q, i))));
  const step = max<f32>((2 * widest) / <f32>min<usize>(63, (4 * 65535) / bits), 1e-30);
  const scale = f32x4.splat(2 / step);
  for (let i: usize = 0; i < bits; i += 4) {
    const up = f32x4.pmax(four(q, i), f32x4.splat(0));
    const down = f32x4.sub(up, four(q, i));
    const low = f32x4.add(
      v128.shuffle<f32>(down, up, 0, 4, 0, 4),
      v128.shuffle<f32>(down, up, 1, 1, 5, 5),
    );
    const high = f32x4.add(
      v128.shuffle<f32>(down, up, 2, 6, 2, 6),
      v128.shuffle<f32>(down, up, 3, 3, 7, 7),
    );
    const first = i16x8.narrow_i32x4_u(
      levels(low, f32x4.extract_lane(high, 0), scale),
      levels(low, f32x4.extract_lane(high, 1), scale),
    );
    const second = i16x8.narrow_i32x4_u(
      levels(low, f32x4.extract_lane(high, 2), scale),
      levels(low, f32x4.extract_lane(high, 3), scale),
    );
    setFour(lookups, i, i8x16.narrow_i16x8_u(first, second));
  }
  return step;
}

/** The sum of the look-ups of both halves of each byte. */
function lookUp(lookups: usize, codes: v128, nibble: v128): v128 {
  const low = i8x16.swizzle(v128.load(lookups), v128.and(codes, nibble));
  return i8x16.add(
    low,
    i8x16.swizzle(v128.load(lookups, 16), v128.and(i16x8.shr_u(codes, 4), nibble)),
  );
}

/** Sums the look-ups of a block's 32 signatures, in the order of their slots. */
function sumBlock(signatures: usize, lookups: usize, bits: usize, sums: usize): void {
  const nibble = i8x16.splat(15);
  const word = i32x4.splat(0xffff);
  for (let part: usize = 0; part < 32; part += 16) {
    // Byte sums are added as words; the odd bytes, kept apart too, are taken out at the end.
    let even = i16x8.splat(0);
    let odd = even;
    let codes = signatures + part;
    for (let table = lookups; table < lookups + 4 * bits; table += 64, codes += 64) {
      const words = i8x16.add(
        lookUp(table, v128.load(codes), nibble),
        lookUp(table + 32, v128.load(codes, 32), nibble),
      );
      even = i16x8.add(even, words);
      odd = i16x8.add(odd, i16x8.shr_u(words, 8));
    }
    even = i16x8.sub(even, i16x8.shl(odd, 8));
    setFour(sums + part, 0, v128.and(even, word));
    setFour(sums + part, 8, v128.and(odd, word));
    setFour(sums + part, 16, i32x4.shr_u(even, 16));
    setFour(sums + part, 24, i32x4.shr_u(odd, 16));
  }
}

export function probe(
  queries: usize,
  rows: usize,
  bits: usize,
  planes: usize,
  centres: usize,
  buckets: usize,
  first: usize,
  bucketCount: usize,
  next: usize,
  signatures: usize,
  priors: usize,
  scales: usize,
  ids: usize,
  scan: i32,
  count: usize,
  out: usize,
): void {
  // Keys of (estimate, slot), cut back to the best whenever there are twice as many as wanted.
  const shortlist = borrow(8 * (2 * count + 32));
  const lookups = borrow(6 * bits + 256);
  const whole = lookups + 4 * bits;
  const sums = whole + 2 * bits;
  const bases = borrow(12 * bucketCount);
  const ranks = at(bases, bucketCount);
  const opened = at(ranks, bucketCount);
  for (let row: usize = 0; row < rows; row++) {
    const q = at(queries, row * bits);
    let peak = f32x4.splat(1e-30);
    let total = f32x4.splat(0);
    for (let i: usize = 0; i < bits; i += 4) {
      peak = f32x4.pmax(peak, f32x4.abs(four(q, i)));
      total = f32x4.add(total, f32x4.abs(four(q, i)));
    }
    const offset = f32x4.splat((-sum(total) * <f32>(planes + 1)) / 2);
    rankBuckets(q, bits, largest(peak), centres, buckets, bucketCount, whole, bases, ranks);
    const length = openBuckets(ranks, at(buckets, 3 * bucketCount), bucketCount, <f32>scan, opened);
    const step = f32x4.splat(fillLookups(q, bits, lookups) / <f32>planes);

    let size: usize = 0;
    let least = f32x4.splat(-3e38);
    for (let i: usize = 0; i < length; i++) {
      const base = f32x4.splat(float(bases, int(opened, i)));
      for (let block = int(first, int(opened, i)); block >= 0; block = int(next, block)) {
        const codes = signatures + <usize>block * 4 * planes * bits;
        sumBlock(codes, lookups, bits, sums);
        if (planes == 2) {
          // In halves of a step, as the second plane counts half.
          sumBlock(codes + 4 * bits, lookups, bits, at(sums, 32));
          for (let s: usize = 0; s < 32; s += 4)
            setFour(sums, s, i32x4.add(i32x4.shl(four(sums, s), 1), four(sums, 32 + s)));
        }
        const start = <usize>block * 32;
        let hits = 0;
        for (let s: usize = 0; s < 32; s += 4) {
          const product = mulAdd(f32x4.convert_i32x4_s(four(sums, s)), step, offset);
          const estimate = mulAdd(
            four(scales, start + s),
            product,
            f32x4.add(base, four(priors, start + s)),
          );
          setFour(sums, s, estimate);
          hits |= i32x4.bitmask(f32x4.ge(estimate, least)) << (<i32>s);
        }
        for (; hits; hits &= hits - 1) {
          setEntry(shortlist, size++, key(float(sums, ctz(hits)), <i32>start + ctz(hits)));
        }
        if (size < 2 * count) continue;
        cut(shortlist, size, count);
        size = count;
        least = f32x4.splat(scoreOf(entry(shortlist, count - 1)));
      }
    }
    if (size > count) cut(shortlist, size, count);
    for (let i: usize = 0; i < count; i++) {
      setInt(out, row * count + i, i < size ? int(ids, ~(<i32>entry(shortlist, i))) : -1);
    }
  }
}
