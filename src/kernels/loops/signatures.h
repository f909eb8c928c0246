// Random rotations, and the signs of rotated vectors.
#pragma once

#include <algorithm>
#include <cstdint>

#include "calls.h"
#include "checks.h"
#include "parallel.h"
#include "vector.h"

namespace slide {
namespace {

constexpr size_t MAX_BITS = 1 << 15;

// A neuron's 4-bit code comes in lines of this many values, which fill a line of the cache.
constexpr size_t CODE_LINE = 128;
INLINE size_t codeBytes(size_t bits) { return (bits + CODE_LINE - 1) / CODE_LINE * (CODE_LINE / 2); }
typedef uint16_t HalfVec __attribute__((vector_size(VECTOR_BYTES / 2)));

template <size_t Distance = 1>
INLINE Vec butterflies(Vec v) {
  if constexpr (Distance == LANES) {
    return v;
  } else {
    Vec signs;
    UNROLL for (size_t i = 0; i < LANES; i++) signs[i] = i & Distance ? -1 : 1;
    return butterflies<2 * Distance>(swapLanes<Distance>(v) + signs * v);
  }
}

// x = H (signs ∘ x) / √n. Signs may be null.
INLINE void transform(float* x, size_t n, const float* signs) {
  float scale = 1 / sqrt(float(n));
  each(n, [&](size_t i, auto zero) {
    using V = decltype(zero);
    V v = load<V>(x + i) * scale;
    store(x + i, signs ? v * load<V>(signs + i) : v);
  });
  size_t half = 1;
  if (n >= LANES) {
    for (size_t i = 0; i < n; i += LANES) store(x + i, butterflies(load(x + i)));
    half = LANES;
  }
  auto stages = [&](auto zero) {
    using V = decltype(zero);
    for (; half < n; half *= 2) {
      for (size_t i = 0; i < n; i += sizeof(V) / 4, i += i & half) {
        V a = load<V>(x + i), b = load<V>(x + i + half);
        store(x + i, a + b);
        store(x + i + half, a - b);
      }
    }
  };
  n >= LANES ? stages(Vec{}) : stages(0.f);
}

void HadamardCall::run() const {
  need(length > 0 && (length & (length - 1)) == 0 && x.size % length == 0,
       "hadamard: length must be a power of two that divides the array");
  parallel(threads, x.size / length, 10 * length, [&](size_t begin, size_t end) {
    for (size_t i = begin; i < end; i++) transform(x + i * length, length, nullptr);
  });
}

void checkBits(size_t bits, size_t planes = 1) {
  need(planes == 1 || planes == 2, "planes must be 1 or 2");
  need(bits > 0 && bits % 32 == 0 && bits <= MAX_BITS, "bits must be a multiple of 32 up to 32768");
}

// Turns each pair (x[i], x[half + i]) by 45°.
INLINE void mixHalves(float* x, size_t half) {
  for (size_t i = 0; i < half; i += LANES) {
    Vec a = load(x + i) * 0.707106781f, b = load(x + half + i) * 0.707106781f;
    store(x + i, a + b);
    store(x + half + i, a - b);
  }
}

void RotateCall::run() const {
  checkBits(bits);
  size_t part = size_t(1) << (31 - __builtin_clz(bits));
  need(width > 0 && width <= bits && origin.size >= width && passes > 0 &&
           signs.holds(passes, 2 * part) &&
           out.holds(rows, bits) && (!ids.empty() || x.holds(rows, width)),
       "rotate: bad width, or an array is too short");
  if (!ids.empty()) checkIds(ids, rows, 0, x.size / width);
  parallel(threads, rows, 20 * bits, [&](size_t begin, size_t end) {
    for (size_t row = begin; row < end; row++) {
      if (!ids.empty() && row + AHEAD < end) prefetch(x + ids[row + AHEAD] * width, 4 * width);
      const float* from = x + (ids.empty() ? row : ids[row]) * width;
      float* to = out + row * bits;
      each(width, [&](size_t i, auto zero) {
        using V = decltype(zero);
        store(to + i, load<V>(from + i) - load<V>(origin + i));
      });
      std::fill(to + width, to + bits, 0.f);
      for (size_t pass = 0; pass < passes; pass++) {
        if (pass > 0) mixHalves(to, bits / 2);
        transform(to, part, signs + 2 * pass * part);
        transform(to + bits - part, part, signs + (2 * pass + 1) * part);
      }
    }
  });
}

// Rounds r = vector − centre to 16 levels, and fills in the facts of that code.
void encode(const float* vector, const float* centre, size_t bits, uint8_t* code, float* fact) {
  Vec peak{}, across{};
  for (size_t i = 0; i < bits; i += LANES) peak = max(abs(load(vector + i) - load(centre + i)), peak);
  float step = largest(peak) / 8, scale = 1 / std::max(step, 1e-36f);
  for (size_t line = 0; line < bits; line += CODE_LINE) {
    for (size_t word = 0; word < 32; word += LANES) {
      IntVec words{};
      for (size_t i = line + word, shift = 0; shift < 16 && i < bits; i += 32, shift += 4) {
        Vec c = load(centre + i), place = (load(vector + i) - c) * scale + 8;
        IntVec level = __builtin_convertvector(min(max(place, Vec{}), splat(15)), IntVec);
        across += (__builtin_convertvector(level, Vec) - 7.5f) * c;
        words |= level << shift;
      }
      store(code + line / 2 + 2 * word, __builtin_convertvector(words, HalfVec));
    }
  }
  fact[Fact::Step] = step;
  fact[Fact::RoundedTimesCentre] = step * sum(across);
}

void SignCall::run() const {
  checkBits(bits, planes);
  size_t rows = slots.size, blockBytes = BLOCK * planes * bits / 8;
  need(rotated.holds(rows, bits) && facts.holds(rows, Fact::COUNT), "sign: an array is too short");
  checkIds(buckets, rows, 0, centres.size / bits);
  checkIds(slots, rows, 0, signatures.size / blockBytes * BLOCK);
  if (!codes.empty()) checkIds(slots, rows, 0, codes.size / codeBytes(bits));
  parallel(threads, rows, 10 * bits, [&](size_t begin, size_t end) {
    for (size_t row = begin; row < end; row++) {
      if (row + 2 < end) {
        prefetch(signatures + slots[row + 2] / BLOCK * blockBytes, blockBytes);
        prefetch(centres + buckets[row + 2] * bits, 4 * bits);
      }
      const float *vector = rotated + row * bits, *centre = centres + buckets[row] * bits;
      Vec sums[Fact::COUNT] = {};
      for (size_t i = 0; i < bits; i += LANES) {
        Vec v = load(vector + i), c = load(centre + i), r = v - c;
        sums[Fact::OffsetSquared] += r * r;
        sums[Fact::CodeTimesOffset] += abs(r);
        sums[Fact::OffsetTimesCentre] += r * c;
        sums[Fact::CodeTimesCentre] += r > 0 ? c : -c;
        sums[Fact::RowSquared] += v * v;
      }
      float* fact = facts + row * Fact::COUNT;
      UNROLL for (size_t j = 0; j < Fact::COUNT; j++) fact[j] = sum(sums[j]);
      if (!codes.empty()) encode(vector, centre, bits, codes + slots[row] * codeBytes(bits), fact);

      size_t lane = slots[row] % BLOCK;
      uint8_t* to = signatures + (slots[row] / BLOCK * blockBytes + 4 * (lane % 8) + lane / 8);
      auto write = [&](auto positive) {
        for (size_t i = 0; i < bits; i += 32) {
          uint32_t word = 0;
          UNROLL for (size_t j = 0; j < 32; j += LANES) {
            Vec c = load(centre + i + j);
            word |= laneBits(positive(load(vector + i + j) - c, c)) << j;
          }
          UNROLL for (size_t j = 0; j < 32; j += 8, to += BLOCK) *to = word >> j;
        }
      };
      write([](Vec r, Vec) { return r > 0; });
      if (planes == 1) continue;
      auto rms = splat(sqrt(fact[Fact::OffsetSquared] / bits));
      Vec along{}, across{};
      write([&](Vec r, Vec c) {
        IntVec positive = r > (r > 0 ? rms : -rms);
        along += positive ? r : -r;
        across += positive ? c : -c;
        return positive;
      });
      fact[Fact::CodeTimesOffset] += sum(along) / 2;
      fact[Fact::CodeTimesCentre] += sum(across) / 2;
    }
  });
}

}  // namespace
}  // namespace slide
