// Arrays of 32-bit values, indexed by element. The compiler inlines these.

export function at(array: usize, i: usize): usize {
  return array + (i << 2);
}

export function float(array: usize, i: usize): f32 {
  return load<f32>(at(array, i));
}

export function int(array: usize, i: usize): i32 {
  return load<i32>(at(array, i));
}

export function four(array: usize, i: usize): v128 {
  return v128.load(at(array, i));
}

export function setFloat(array: usize, i: usize, value: f32): void {
  store<f32>(at(array, i), value);
}

export function setInt(array: usize, i: usize, value: i32): void {
  store<i32>(at(array, i), value);
}

export function setFour(array: usize, i: usize, value: v128): void {
  v128.store(at(array, i), value);
}

/** a · b + c */
export function mulAdd(a: v128, b: v128, c: v128): v128 {
  return f32x4.add(f32x4.mul(a, b), c);
}

export function sum(v: v128): f32 {
  v = f32x4.add(v, v128.shuffle<f32>(v, v, 2, 3, 0, 1));
  return f32x4.extract_lane(v, 0) + f32x4.extract_lane(v, 1);
}

export function largest(v: v128): f32 {
  v = f32x4.pmax(v, v128.shuffle<f32>(v, v, 2, 3, 0, 1));
  return max(f32x4.extract_lane(v, 0), f32x4.extract_lane(v, 1));
}

export function dot(a: usize, b: usize, n: usize): f32 {
  let s0 = f32x4.splat(0);
  let s1 = s0;
  const end = at(a, n);
  for (const stop = at(a, n & ~15); a < stop; a += 64, b += 64) {
    s0 = mulAdd(v128.load(a), v128.load(b), s0);
    s1 = mulAdd(v128.load(a, 16), v128.load(b, 16), s1);
    s0 = mulAdd(v128.load(a, 32), v128.load(b, 32), s0);
    s1 = mulAdd(v128.load(a, 48), v128.load(b, 48), s1);
  }
  for (; a + 16 <= end; a += 16, b += 16) s0 = mulAdd(v128.load(a), v128.load(b), s0);
  let total = sum(f32x4.add(s0, s1));
  for (; a < end; a += 4, b += 4) total += load<f32>(a) * load<f32>(b);
  return total;
}

/** to += scale · from */
export function addScaled(to: usize, from: usize, scale: f32, n: usize): void {
  const s = f32x4.splat(scale);
  const end = at(to, n);
  for (const stop = at(to, n & ~15); to < stop; to += 64, from += 64) {
    v128.store(to, mulAdd(s, v128.load(from), v128.load(to)));
    v128.store(to, mulAdd(s, v128.load(from, 16), v128.load(to, 16)), 16);
    v128.store(to, mulAdd(s, v128.load(from, 32), v128.load(to, 32)), 32);
    v128.store(to, mulAdd(s, v128.load(from, 48), v128.load(to, 48)), 48);
  }
  for (; to + 16 <= end; to += 16, from += 16)
    v128.store(to, mulAdd(s, v128.load(from), v128.load(to)));
  for (; to < end; to += 4, from += 4) store<f32>(to, load<f32>(to) + scale * load<f32>(from));
}

/** Faster than memory.fill, which leaves wasm when the memory is shared. */
export function clear(array: usize, n: usize): void {
  let i: usize = 0;
  for (; i + 4 <= n; i += 4) setFour(array, i, f32x4.splat(0));
  for (; i < n; i++) setFloat(array, i, 0);
}
