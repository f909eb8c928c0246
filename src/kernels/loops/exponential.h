// Exponentials and logarithms of each lane.
#pragma once

#include "vector.h"

namespace slide {
namespace {

// e^x for x ≤ 0, as 2^n · e^r with |r| ≤ ln 2 / 2. It is 0 below −60, and NaN stays NaN.
INLINE Vec exp(Vec x) {
  constexpr float ROUND = 12582912;  // Adding 1.5 · 2^23 leaves the integer in the low bits.
  Vec shifted = x * 1.44269504f + ROUND, n = shifted - ROUND;
  Vec r = x - n * 0.693359375f + n * 2.12194440e-4f, series = splat(1.f / 720);
  for (float c : {1.f / 120, 1.f / 24, 1.f / 6, 0.5f, 1.f, 1.f}) series = series * r + c;
  Vec power = (Vec)((((IntVec)shifted + 127) & 255) << 23);
  return x < -60 ? Vec{} : series * power;
}

// log(1 + t) for 0 ≤ t ≤ 1, as 2 atanh(t / (2 + t)).
INLINE Vec log1p(Vec t) {
  Vec s = t / (2 + t), series = splat(1.f / 13);
  for (float c : {1.f / 11, 1.f / 9, 1.f / 7, 1.f / 5, 1.f / 3, 1.f}) series = series * (s * s) + c;
  return 2 * s * series;
}

// log x for a normal x > 0, as n · ln 2 + log m with m in [1, 2).
INLINE Vec log(Vec x) {
  IntVec exponent = ((IntVec)x >> 23) - 127;
  Vec mantissa = (Vec)((IntVec)x - (exponent * (1 << 23)));
  return __builtin_convertvector(exponent, Vec) * 0.693147181f + log1p(mantissa - 1);
}

}  // namespace
}  // namespace slide
