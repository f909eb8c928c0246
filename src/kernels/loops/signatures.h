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

// Integer loops, and so the signature scan, use at most 256 bits: a block is that wide.
constexpr size_t SCAN_BYTES = VECTOR_BYTES < 32 ? VECTOR_BYTES : 32, SCAN_LANES = SCAN_BYTES / 4;
typedef float ScanFloats __attribute__((vector_size(SCAN_BYTES)));
typedef int32_t ScanInts __attribute__((vector_size(SCAN_BYTES)));

// Bit i is set where lane i of a comparison is true.
INLINE unsigned laneBits(ScanInts lanes) {
#if defined(__AVX2__)
  return _mm256_movemask_ps((__m256)lanes);
#elif defined(__x86_64__)
  return _mm_movemask_ps((__m128)lanes);
#elif defined(__wasm_simd128__)
  return wasm_i32x4_bitmask((v128_t)lanes);
#else
  lanes &= ScanInts{1, 2, 4, 8};
  return lanes[0] + lanes[1] + lanes[2] + lanes[3];
#endif
}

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

void RotateCall::run() const {
  checkBits(bits);
  size_t part = size_t(1) << (31 - __builtin_clz(bits));
  need(width > 0 && width <= bits && origin.size >= width && signs.size >= 2 * part &&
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
      transform(to, part, signs.data);
      transform(to + bits - part, part, signs + part);
    }
  });
}

void SignCall::run() const {
  checkBits(bits, planes);
  size_t rows = slots.size, blockBytes = BLOCK * planes * bits / 8;
  need(rotated.holds(rows, bits) && facts.holds(rows, Fact::COUNT), "sign: an array is too short");
  checkIds(buckets, rows, 0, centres.size / bits);
  checkIds(slots, rows, 0, signatures.size / blockBytes * BLOCK);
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

      size_t lane = slots[row] % BLOCK;
      uint8_t* to = signatures + (slots[row] / BLOCK * blockBytes + 4 * (lane % 8) + lane / 8);
      auto write = [&](auto positive) {
        for (size_t i = 0; i < bits; i += 8, to += BLOCK) {
          unsigned byte = 0;
          for (size_t j = 0; j < 8; j += SCAN_LANES) {
            auto c = load<ScanFloats>(centre + i + j);
            byte |= laneBits(positive(load<ScanFloats>(vector + i + j) - c, c)) << j;
          }
          *to = byte;
        }
      };
      write([](ScanFloats r, ScanFloats) { return r > 0; });
      if (planes == 1) continue;
      auto rms = splat<ScanFloats>(sqrt(fact[Fact::OffsetSquared] / bits));
      ScanFloats along{}, across{};
      write([&](ScanFloats r, ScanFloats c) {
        ScanInts positive = r > (r > 0 ? rms : -rms);
        along += positive ? r : -r;
        across += positive ? c : -c;
        return positive;
      });
      for (size_t j = 0; j < SCAN_LANES; j++) {
        fact[Fact::CodeTimesOffset] += along[j] / 2;
        fact[Fact::CodeTimesCentre] += across[j] / 2;
      }
    }
  });
}

}  // namespace
}  // namespace slide
