// The products of a query with 8-bit centres or neurons, in integers.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <utility>
#include <vector>

#include "vector.h"

namespace slide {
namespace {

// Lane i gets levels[2i] · query[2i] + levels[2i + 1] · query[2i + 1].
INLINE IntVec pairProducts(const int8_t* levels, const int16_t* query) {
#if defined(__AVX512BW__)
  return (IntVec)_mm512_madd_epi16(_mm512_cvtepi8_epi16(load<__m256i>(levels)),
                                   load<__m512i>(query));
#elif defined(__AVX2__)
  return (IntVec)_mm256_madd_epi16(_mm256_cvtepi8_epi16(load<__m128i>(levels)),
                                   load<__m256i>(query));
#elif defined(__x86_64__)
  return (IntVec)_mm_madd_epi16(_mm_cvtepi8_epi16(_mm_cvtsi64_si128(load<int64_t>(levels))),
                                load<__m128i>(query));
#elif defined(__aarch64__)
  int16x8_t a = vmovl_s8(vld1_s8(levels)), b = vld1q_s16(query);
  return (IntVec)vpaddq_s32(vmull_s16(vget_low_s16(a), vget_low_s16(b)), vmull_high_s16(a, b));
#elif defined(__wasm_simd128__)
  return (IntVec)wasm_i32x4_dot_i16x8(wasm_i16x8_load8x8(levels), load<v128_t>(query));
#else
  IntVec out;
  for (size_t i = 0; i < LANES; i++)
    out[i] = levels[2 * i] * query[2 * i] + levels[2 * i + 1] * query[2 * i + 1];
  return out;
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
  std::vector<int16_t> whole;

 public:
  // The value of one step of the integers.
  float unit = 0;

  // Rounds q to integers so small that no product with a centre overflows.
  void start(const float* q, size_t bits) {
    whole.resize(bits);
    Vec peak = splat(1e-30f);
    for (size_t i = 0; i < bits; i += LANES) peak = max(abs(load(q + i)), peak);
    unit = largest(peak) / std::min<size_t>(32766, INT32_MAX / (128 * bits) - 1);
    float scale = 1 / unit;
    int16_t* to = whole.data();
    for (size_t i = 0; i < bits; i++) {
      // A value that is not finite has no integer, and to convert it would be undefined.
      float rounded = q[i] * scale + std::copysign(0.5f, q[i]);
      to[i] = int32_t(std::fabs(rounded) < 32768 ? rounded : 0.f);
    }
  }

  // levels · q
  INLINE float dot(const int8_t* levels) const {
    IntVec sums{};
    for (size_t i = 0; i < whole.size(); i += 2 * LANES) sums += pairProducts(levels + i, &whole[i]);
    return sum(__builtin_convertvector(sums, Vec)) * unit;
  }

  // Lane i gets row(i) · q, where row(i) points at a centre's levels.
  template <class Row>
  INLINE Vec multiply(Row row) const {
    IntVec sums[LANES] = {};
    for (size_t i = 0; i < whole.size(); i += 2 * LANES) {
      UNROLL for (size_t j = 0; j < LANES; j++) sums[j] += pairProducts(row(j) + i, &whole[i]);
    }
    return __builtin_convertvector(sumEach(sums), Vec) * unit;
  }
};

}  // namespace
}  // namespace slide
