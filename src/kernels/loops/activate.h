// Softmax and sigmoid over rows of logits.
#pragma once

#include <cmath>
#include <cstring>

#include "calls.h"
#include "checks.h"
#include "parallel.h"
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

// values[i] = step(values[i], others[i]), with −∞ and 1 standing in for what is absent.
template <class Step>
INLINE void mapLogits(float* values, const float* others, size_t n, Step step) {
  size_t i = 0;
  for (; i + LANES <= n; i += LANES) {
    store(values + i, step(load(values + i), others ? load(others + i) : splat(1)));
  }
  if (i == n) return;
  Vec value = splat(-INFINITY), other = splat(1);
  std::memcpy(&value, values + i, 4 * (n - i));
  if (others) std::memcpy(&other, others + i, 4 * (n - i));
  value = step(value, other);
  std::memcpy(values + i, &value, 4 * (n - i));
}

void ActivateCall::run() const {
  size_t rows = checkOffsets(offsets, pairs.size);
  need(block.holds(rows, columns) && bias.size >= columns && totals.size >= rows &&
           (weights.empty() || weights.size >= columns),
       "activate: an array is too short");
  size_t cost = 16 * (columns + offsets[rows] / (rows + 1));
  parallel(threads, rows, cost, [&](size_t begin, size_t end) {
    for (size_t row = begin; row < end; row++) {
      auto all = [&](auto step) {
        mapLogits(block + row * columns, weights.empty() ? nullptr : weights.data, columns, step);
        mapLogits(pairs + offsets[row], nullptr, offsets[row + 1] - offsets[row], step);
      };
      addScaled(block + row * columns, bias.data, 1, columns);
      Vec total{};
      if (kind == Normalizer::Sigmoid) {
        all([&](Vec z, Vec weight) {
          Vec t = exp(-abs(z));
          total += weight * (max(z, Vec{}) + log1p(t));
          return weight * (z > 0 ? splat(1) : t) / (1 + t);
        });
        totals[row] = sum(total);
        continue;
      }
      Vec highest = splat(-3e38f);
      all([&](Vec z, Vec) { return highest = max(z, highest), z; });
      float top = largest(highest);
      all([&](Vec z, Vec weight) {
        Vec e = weight * exp(z - top);
        return total += e, e;
      });
      float mass = sum(total), share = mass > 0 ? 1 / mass : 0;
      all([&](Vec e, Vec) { return e * share; });
      totals[row] = top + std::log(mass);
    }
  });
}

}  // namespace
}  // namespace slide
