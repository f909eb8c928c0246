// Dropout by a hash of each value's position, so that no value waits for the one before.
import { float, four, setFloat, setFour } from './vector';

/** The factors on the four values from `place` on. */
function factors(place: usize, bar: i32): v128 {
  let x = i32x4.add(i32x4.splat(<i32>place), i32x4(0, 1, 2, 3));
  x = i32x4.mul(v128.xor(x, i32x4.shr_u(x, 16)), i32x4.splat(<i32>0x85ebca6b));
  x = i32x4.mul(v128.xor(x, i32x4.shr_u(x, 13)), i32x4.splat(<i32>0xc2b2ae35));
  const kept = i32x4.ge_s(i32x4.shr_u(x, 16), i32x4.splat(bar));
  return v128.and(kept, f32x4.splat(65536 / (65536 - <f32>bar)));
}

export function dropout(values: usize, length: usize, seed: usize, bar: i32): void {
  let i: usize = 0;
  for (; i + 4 <= length; i += 4)
    setFour(values, i, f32x4.mul(four(values, i), factors(seed + i, bar)));
  for (; i < length; i++)
    setFloat(values, i, float(values, i) * f32x4.extract_lane(factors(seed + i, bar), 0));
}
