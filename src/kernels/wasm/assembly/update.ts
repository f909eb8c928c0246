// The optimiser step. Pairs are grouped by neuron, so each row is written once.
import { borrow } from './env';
import { touch } from './pairs';
import {
  addScaled,
  at,
  clear,
  dot,
  float,
  four,
  int,
  mulAdd,
  setFloat,
  setFour,
  setInt,
} from './vector';

/** The positions 0 … count − 1 in order of their ids, by a stable radix sort. */
function sortById(ids: usize, count: usize, limit: usize): usize {
  let order = borrow(4 * count);
  let spare = borrow(4 * count);
  const starts = borrow(4 * 1025);
  for (let p: usize = 0; p < count; p++) setInt(order, p, <i32>p);
  for (let shift = 0; shift < 32 && (limit - 1) >> shift; shift += 10) {
    clear(starts, 1025);
    for (let p: usize = 0; p < count; p++) {
      const next = ((int(ids, p) >> shift) & 1023) + 1;
      setInt(starts, next, int(starts, next) + 1);
    }
    for (let i = 0; i < 1024; i++) setInt(starts, i + 1, int(starts, i + 1) + int(starts, i));
    for (let i: usize = 0; i < count; i++) {
      const p = int(order, i);
      const digit = (int(ids, p) >> shift) & 1023;
      const place = int(starts, digit);
      setInt(spare, place, p);
      setInt(starts, digit, place + 1);
    }
    const sorted = spare;
    spare = order;
    order = sorted;
  }
  return order;
}

/** Wasm cannot flush denormals, into which an idle moment would decay. */
function flush(v: v128): v128 {
  return v128.andnot(v, f32x4.lt(f32x4.abs(v), f32x4.splat(1e-34)));
}

function adam(
  values: usize,
  gradient: usize,
  n: usize,
  slots: usize,
  rate: f32,
  epsilon: f32,
): void {
  let i: usize = 0;
  for (; i + 4 <= n; i += 4) {
    const g = four(gradient, i);
    const mean = mulAdd(f32x4.splat(0.9), four(slots, i), f32x4.mul(f32x4.splat(0.1), g));
    const square = mulAdd(
      f32x4.splat(0.999),
      four(slots, n + i),
      f32x4.mul(f32x4.mul(f32x4.splat(0.001), g), g),
    );
    setFour(slots, i, flush(mean));
    setFour(slots, n + i, flush(square));
    const move = f32x4.div(mean, f32x4.add(f32x4.sqrt(square), f32x4.splat(epsilon)));
    setFour(values, i, mulAdd(f32x4.splat(-rate), move, four(values, i)));
  }
  for (; i < n; i++) {
    const g = float(gradient, i);
    const mean: f32 = 0.9 * float(slots, i) + 0.1 * g;
    const square: f32 = 0.999 * float(slots, n + i) + 0.001 * g * g;
    setFloat(slots, i, mean);
    setFloat(slots, n + i, square);
    setFloat(values, i, float(values, i) - (rate * mean) / (sqrt(square) + epsilon));
  }
}

/** Moves n values by their gradient. Adagrad keeps one mean square for all n. */
function descend(
  rule: usize,
  values: usize,
  gradient: usize,
  n: usize,
  slots: usize,
  rate: f32,
  epsilon: f32,
): void {
  if (rule == 2) return adam(values, gradient, n, slots, rate, epsilon);
  if (rule == 1) {
    setFloat(slots, 0, float(slots, 0) + dot(gradient, gradient, n) / <f32>n);
    rate /= sqrt(float(slots, 0)) + epsilon;
  }
  addScaled(values, gradient, -rate, n);
}

export function updateRows(
  rule: usize,
  weights: usize,
  size: usize,
  bias: usize,
  slots: usize,
  width: usize,
  offsets: usize,
  length: usize,
  ids: usize,
  coefficients: usize,
  x: usize,
  biasInputs: usize,
  settings: usize,
): void {
  const count = <usize>int(offsets, length - 1);
  const weightSlots: usize = rule == 2 ? 2 * width : rule;
  const epsilon = float(settings, 2);
  const l1 = float(settings, 3);
  const l2 = float(settings, 4);
  const order = sortById(ids, count, size / width);
  const rows = borrow(4 * count);
  const sorted = borrow(4 * count);
  for (let row = 0, p: usize = 0; p < count; row++) {
    for (; p < <usize>int(offsets, row + 1); p++) setInt(rows, p, row);
  }
  for (let i: usize = 0; i < count; i++) setInt(sorted, i, int(ids, int(order, i)));

  // The bias's gradient follows the weights'.
  const gradient = borrow(4 * (width + 1));
  for (let i: usize = 0; i < count;) {
    const id = <usize>int(sorted, i);
    const neuron = at(weights, id * width);
    clear(gradient, width + 1);
    for (; i < count && <usize>int(sorted, i) == id; i++) {
      if (i % 8 == 0) touch(weights, width, sorted, i, min(i + 8, count));
      const row = <usize>int(rows, int(order, i));
      const coefficient = float(coefficients, int(order, i));
      addScaled(gradient, at(x, row * width), coefficient, width);
      if (bias)
        setFloat(gradient, width, float(gradient, width) + coefficient * float(biasInputs, row));
    }
    if (l1 != 0 || l2 != 0) {
      for (let j: usize = 0; j < width; j++) {
        const w = float(neuron, j);
        setFloat(gradient, j, float(gradient, j) + 2 * l2 * w + (w == 0 ? 0 : copysign(l1, w)));
      }
    }
    const state = at(slots, id * (weightSlots + rule));
    descend(rule, neuron, gradient, width, state, float(settings, 0), epsilon);
    if (bias)
      descend(
        rule,
        at(bias, id),
        at(gradient, width),
        1,
        at(state, weightSlots),
        float(settings, 1),
        epsilon,
      );
  }
}
