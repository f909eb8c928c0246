// The products of a query with 8-bit centres or neurons, and with 4-bit codes, in integers.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <utility>
#include <vector>

#include "signatures.h"
#include "vector.h"

namespace slide {
namespace {

typedef int16_t ShortVec __attribute__((vector_size(VECTOR_BYTES)));

// Lane i gets a[2i] · query[2i] + a[2i + 1] · query[2i + 1].
INLINE IntVec pairProducts(ShortVec a, const int16_t* query) {
#if defined(__AVX512BW__)
  return (IntVec)_mm512_madd_epi16((__m512i)a, load<__m512i>(query));
#elif defined(__AVX2__)
  return (IntVec)_mm256_madd_epi16((__m256i)a, load<__m256i>(query));
#elif defined(__x86_64__)
  return (IntVec)_mm_madd_epi16((__m128i)a, load<__m128i>(query));
#elif defined(__aarch64__)
  int16x8_t u = (int16x8_t)a, v = vld1q_s16(query);
  return (IntVec)vpaddq_s32(vmull_s16(vget_low_s16(u), vget_low_s16(v)), vmull_high_s16(u, v));
#elif defined(__wasm_simd128__)
  return (IntVec)wasm_i32x4_dot_i16x8((v128_t)a, load<v128_t>(query));
#else
  IntVec out;
  for (size_t i = 0; i < LANES; i++) out[i] = a[2 * i] * query[2 * i] + a[2 * i + 1] * query[2 * i + 1];
  return out;
#endif
}

INLINE ShortVec widen(const int8_t* levels) {
#if defined(__AVX512BW__)
  return (ShortVec)_mm512_cvtepi8_epi16(load<__m256i>(levels));
#elif defined(__AVX2__)
  return (ShortVec)_mm256_cvtepi8_epi16(load<__m128i>(levels));
#elif defined(__x86_64__)
  return (ShortVec)_mm_cvtepi8_epi16(_mm_cvtsi64_si128(load<int64_t>(levels)));
#else
  typedef int8_t Levels __attribute__((vector_size(VECTOR_BYTES / 2)));
  return __builtin_convertvector(load<Levels>(levels), ShortVec);
#endif
}

// The sums of neighbouring lanes: those of a, then those of b.
template <size_t... I>
INLINE IntVec addNeighbours(IntVec a, IntVec b, std::index_sequence<I...>) {
#ifdef __clang__
  return __builtin_shufflevector(a, b, (2 * I)...) + __builtin_shufflevector(a, b, (2 * I + 1)...);
#else
  return __builtin_shuffle(a, b, IntVec{(2 * I)...}) +
         __builtin_shuffle(a, b, IntVec{(2 * I + 1)...});
#endif
}

// Lane i gets the sum of the lanes of sums[i].
template <size_t Count = LANES>
INLINE IntVec sumEach(const IntVec* sums) {
  if constexpr (Count == 1) return sums[0];
  else {
    return addNeighbours(sumEach<Count / 2>(sums), sumEach<Count / 2>(sums + Count / 2),
                         std::make_index_sequence<LANES>{});
  }
}

class WholeQuery {
  // It is padded with zeros to whole lines of a code.
  std::vector<int16_t> whole;
  size_t bits = 0;
  int32_t total = 0;

 public:
  // The value of one step of the integers.
  float unit = 0;

  // Rounds q to integers so small that no product with a centre overflows.
  void start(const float* q, size_t length) {
    bits = length;
    whole.assign(2 * codeBytes(bits), 0);
    Vec peak = splat(1e-30f);
    for (size_t i = 0; i < bits; i += LANES) peak = max(abs(load(q + i)), peak);
    unit = largest(peak) / std::min<size_t>(32766, INT32_MAX / (128 * bits) - 1);
    float scale = 1 / unit;
    IntVec totals{};
    for (size_t i = 0; i < bits; i += LANES) {
      Vec v = load(q + i), rounded = v * scale + (v < 0 ? splat(-0.5f) : splat(0.5f));
      // A value that is not finite has no integer, and to convert it would be undefined.
      IntVec levels = __builtin_convertvector(abs(rounded) < 32768 ? rounded : Vec{}, IntVec);
      store(&whole[i], __builtin_convertvector(levels, HalfVec));
      totals += levels;
    }
    total = 0;
    for (size_t i = 0; i < LANES; i++) total += totals[i];
  }

  // (code − 7.5) · q
  INLINE float timesCode(const uint8_t* code) const {
    IntVec sums{};
    for (size_t line = 0; line < bits; line += CODE_LINE) {
      UNROLL for (size_t word = 0; word < 32; word += 2 * LANES) {
        auto words = load<ShortVec>(code + line / 2 + 2 * word);
        UNROLL for (size_t j = 0; j < 4; j++) {
          sums += pairProducts(words >> 4 * j & 15, &whole[line + 32 * j + word]);
        }
      }
    }
    return (sum(__builtin_convertvector(sums, Vec)) - 7.5f * total) * unit;
  }

  // levels · q
  INLINE float dot(const int8_t* levels) const {
    IntVec sums{};
    for (size_t i = 0; i < bits; i += 2 * LANES) sums += pairProducts(widen(levels + i), &whole[i]);
    return sum(__builtin_convertvector(sums, Vec)) * unit;
  }

  // Lane i gets row(i) · q, where row(i) points at a centre's levels.
  template <class Row>
  INLINE Vec multiply(Row row) const {
    IntVec sums[LANES] = {};
    for (size_t i = 0; i < bits; i += 2 * LANES) {
      UNROLL for (size_t j = 0; j < LANES; j++) sums[j] += pairProducts(widen(row(j) + i), &whole[i]);
    }
    return __builtin_convertvector(sumEach(sums), Vec) * unit;
  }
};

}  // namespace
}  // namespace slide
