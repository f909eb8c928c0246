// The products of a query with a block of 32 signatures, by looking up four signs at a time.
#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

#include "calls.h"
#include "signatures.h"
#include "vector.h"

namespace slide {
namespace {

typedef uint8_t ScanBytes __attribute__((vector_size(SCAN_BYTES)));
typedef uint16_t ScanWords __attribute__((vector_size(SCAN_BYTES)));

// table[index] in each byte, for a table of 16.
INLINE ScanBytes lookUp(const uint8_t* table, ScanBytes index) {
#if defined(__AVX2__)
  return (ScanBytes)_mm256_shuffle_epi8(_mm256_broadcastsi128_si256(load<__m128i>(table)),
                                        (__m256i)index);
#elif defined(__x86_64__)
  return (ScanBytes)_mm_shuffle_epi8(load<__m128i>(table), (__m128i)index);
#elif defined(__aarch64__)
  return (ScanBytes)vqtbl1q_u8(vld1q_u8(table), (uint8x16_t)index);
#elif defined(__wasm_simd128__)
  return (ScanBytes)wasm_i8x16_swizzle(load<v128_t>(table), (v128_t)index);
#else
  for (size_t i = 0; i < SCAN_BYTES; i++) index[i] = table[index[i]];
  return index;
#endif
}

class Scanner {
  size_t bits = 0;
  std::vector<uint8_t> lookups;
  // sign · q ≈ step · (sum of look-ups) − norm1
  float step = 0, norm1 = 0;

 public:
  // For each four values of q, stores sign · q + |q|₁ under all 16 signs, in steps small enough that
  // four look-ups add up in a byte and all of them in 16 bits.
  void start(const float* q, size_t length) {
    bits = length;
    lookups.resize(4 * bits);
    Vec widest{}, total{};
    for (size_t i = 0; i < bits; i += LANES) {
      Vec sizes = abs(load(q + i)), pairs = sizes + swapLanes<1>(sizes);
      widest = max(widest, pairs + swapLanes<2>(pairs));
      total += sizes;
    }
    norm1 = sum(total);
    step = std::max(2 * largest(widest) / std::min<size_t>(63, 4 * 65535 / bits), 1e-30f);
    float scale = 2 / step;
    for (size_t i = 0; i < bits; i += 4) {
      int32_t levels[16];
      UNROLL for (size_t start = 0; start < 16; start += LANES) {
        IntVec pattern;
        UNROLL for (size_t j = 0; j < LANES; j++) pattern[j] = start + j;
        Vec level{};
        UNROLL for (size_t j = 0; j < 4; j++) {
          Vec v = splat(q[i + j]);
          level += max((pattern & (1 << j)) != 0 ? v : -v, Vec{});
        }
        store(levels + start, __builtin_convertvector(level * scale + 0.5f, IntVec));
      }
      uint8_t* to = &lookups[4 * i];
      for (size_t j = 0; j < 16; j++) to[j] = levels[j];
    }
  }

  // The standard deviation that rounding the look-ups adds to a product.
  float rounding() const { return step * sqrt(bits / 48.f); }

  // products[s] = u · q for the code u in each slot s of a block.
  template <size_t Planes>
  INLINE void multiply(const uint8_t* block, float* products) const {
    for (size_t part = 0; part < BLOCK; part += SCAN_BYTES) {
      const uint8_t* codes = block + part;
      // Byte sums are added as words; the odd bytes, kept apart too, are taken out at the end.
      ScanWords even[Planes] = {}, odd[Planes] = {};
      for (size_t i = 0; i < 4 * bits; i += 2 * BLOCK) {
        const uint8_t* at = &lookups[i];
        UNROLL for (size_t p = 0; p < Planes; p++) {
          const uint8_t* from = codes + p * 4 * bits + i;
          auto a = load<ScanBytes>(from), b = load<ScanBytes>(from + BLOCK);
          auto words = (ScanWords)(lookUp(at, a & 15) + lookUp(at + 16, a >> 4) +
                                   (lookUp(at + 32, b & 15) + lookUp(at + 48, b >> 4)));
          even[p] += words;
          odd[p] += words >> 8;
        }
      }
      // In halves of a step if there are two planes, as the second counts half.
      ScanInts sums[4] = {};
      UNROLL for (size_t p = 0; p < Planes; p++) {
        auto low = (ScanInts)(even[p] - (odd[p] << 8)), high = (ScanInts)odd[p];
        ScanInts words[4] = {low, high, low >> 16, high >> 16};
        UNROLL for (size_t g = 0; g < 4; g++) sums[g] += sums[g] + (words[g] & 0xffff);
      }
      UNROLL for (size_t g = 0; g < 4; g++) {
        store(products + part / 4 + 8 * g,
              __builtin_convertvector(sums[g], ScanFloats) * (step / Planes) -
                  (Planes + 1) * norm1 / 2);
      }
    }
  }
};

}  // namespace
}  // namespace slide
