// Vectors of the path's width, in the notation that GCC and Clang share.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <utility>

#if defined(__x86_64__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#elif defined(__wasm_simd128__)
#include <wasm_simd128.h>
#endif

namespace slide {
namespace {

constexpr size_t LANES = VECTOR_BYTES / 4;
typedef float Vec __attribute__((vector_size(VECTOR_BYTES)));
typedef int32_t IntVec __attribute__((vector_size(VECTOR_BYTES)));
typedef uint32_t WordVec __attribute__((vector_size(VECTOR_BYTES)));

#define INLINE inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 16")

template <class V = Vec>
INLINE V load(const void* from) {
  V v;
  std::memcpy(&v, from, sizeof v);
  return v;
}

template <class V>
INLINE void store(void* to, V v) {
  std::memcpy(to, &v, sizeof v);
}

// These two stop after `count` values. The lanes beyond are read as zeros.
INLINE Vec loadSome(const float* from, size_t count) {
  if (__builtin_expect(count >= LANES, 1)) return load(from);
  float values[LANES] = {};
  std::copy_n(from, count, values);
  return load(values);
}

INLINE void storeSome(float* to, Vec v, size_t count) {
  if (__builtin_expect(count >= LANES, 1)) return store(to, v);
  float values[LANES];
  store(values, v);
  std::copy_n(values, count, to);
}

template <class V = Vec>
INLINE V splat(float value) {
  return value - V{};
}

INLINE Vec max(Vec a, Vec b) { return a > b ? a : b; }
INLINE Vec min(Vec a, Vec b) { return a < b ? a : b; }
INLINE Vec abs(Vec v) { return (Vec)((IntVec)v & 0x7fffffff); }
INLINE float abs(float v) { return std::fabs(v); }

// Zero in place of what is about to become denormal, where the host cannot have the CPU do that.
template <class V>
INLINE V flushed(V v) {
#ifdef __wasm__
  return abs(v) < 1e-34f ? V{} : v;
#else
  return v;
#endif
}

INLINE float sqrt(float v) { return std::sqrt(v); }
INLINE Vec sqrt(Vec v) {
  for (size_t i = 0; i < LANES; i++) v[i] = std::sqrt(v[i]);
  return v;
}

// Lane i gets lane i xor Distance.
template <size_t Distance, size_t... I>
INLINE Vec swapLanes(Vec v, std::index_sequence<I...>) {
#ifdef __clang__
  return __builtin_shufflevector(v, v, (I ^ Distance)...);
#else
  return __builtin_shuffle(v, IntVec{(I ^ Distance)...});
#endif
}

template <size_t Distance>
INLINE Vec swapLanes(Vec v) {
  return swapLanes<Distance>(v, std::make_index_sequence<LANES>{});
}

template <size_t Distance = LANES / 2>
INLINE float sum(Vec v) {
  if constexpr (Distance == 0) return v[0];
  else return sum<Distance / 2>(v + swapLanes<Distance>(v));
}

template <size_t Distance = LANES / 2>
INLINE float largest(Vec v) {
  if constexpr (Distance == 0) return v[0];
  else return largest<Distance / 2>(max(v, swapLanes<Distance>(v)));
}

// Bit i is set where lane i of a comparison is true.
INLINE uint32_t laneBits(IntVec lanes) {
#if defined(__AVX512DQ__)
  return _mm512_movepi32_mask((__m512i)lanes);
#elif defined(__AVX2__)
  return _mm256_movemask_ps((__m256)lanes);
#elif defined(__x86_64__)
  return _mm_movemask_ps((__m128)lanes);
#elif defined(__wasm_simd128__)
  return wasm_i32x4_bitmask((v128_t)lanes);
#else
  lanes &= IntVec{1, 2, 4, 8};
  return lanes[0] + lanes[1] + lanes[2] + lanes[3];
#endif
}

// Bit i is set where a[i] ≥ b[i].
INLINE uint32_t atLeast(Vec a, Vec b) {
#if defined(__AVX512F__)
  return _mm512_cmp_ps_mask(a, b, _CMP_GE_OQ);
#else
  return laneBits(a >= b);
#endif
}

// Bit i is set where a[i] ≤ most.
INLINE uint32_t atMost(WordVec a, uint32_t most) {
#if defined(__AVX512F__)
  return _mm512_cmple_epu32_mask((__m512i)a, _mm512_set1_epi32(most));
#else
  return laneBits(a <= most);
#endif
}

// MurmurHash3's 32-bit finaliser, of one word or of each lane. Without its last step, the top 16 bits
// are already right.
template <class Word>
INLINE Word scrambleTop(Word x) {
  x = (x ^ x >> 16) * 0x85ebca6bu;
  return (x ^ x >> 13) * 0xc2b2ae35u;
}

template <class Word>
INLINE Word scramble(Word x) {
  x = scrambleTop(x);
  return x ^ x >> 16;
}

// Calls step(i, Vec{}) for each whole vector of [0, n), then step(i, 0.f) for each value left.
template <class Step>
INLINE void each(size_t n, Step step) {
  size_t i = 0;
  for (; i + LANES <= n; i += LANES) step(i, Vec{});
  for (; i < n; i++) step(i, 0.f);
}

// Σ term(a[i], b[i]), in four chains to hide the latency of an add.
template <class Term>
INLINE float reduce(const float* a, const float* b, size_t n, Term term) {
  Vec sums[4] = {};
  size_t i = 0;
  for (; i + 4 * LANES <= n; i += 4 * LANES) {
    UNROLL for (size_t j = 0; j < 4; j++) {
      sums[j] += term(load(a + i + j * LANES), load(b + i + j * LANES));
    }
  }
  for (; i + LANES <= n; i += LANES) sums[0] += term(load(a + i), load(b + i));
  float total = sum(sums[0] + sums[1] + (sums[2] + sums[3]));
  for (; i < n; i++) total += term(a[i], b[i]);
  return total;
}

INLINE float dot(const float* a, const float* b, size_t n) {
  return reduce(a, b, n, [](auto u, auto v) { return u * v; });
}

// to += scale · from
INLINE void addScaled(float* to, const float* from, float scale, size_t n) {
  each(n, [&](size_t i, auto zero) {
    using V = decltype(zero);
    store(to + i, load<V>(to + i) + scale * load<V>(from + i));
  });
}

// Sums of some neighbouring columns, few enough to stay in registers. They start at zero.
template <class V, size_t Count>
struct Sums {
  static constexpr size_t STEP = sizeof(V) / 4, COLUMNS = Count * STEP;
  V parts[Count] = {};

  INLINE void read(const float* from) {
    UNROLL for (size_t i = 0; i < Count; i++) parts[i] = load<V>(from + i * STEP);
  }
  INLINE void add(float scale, const float* from) {
    UNROLL for (size_t i = 0; i < Count; i++) parts[i] += scale * load<V>(from + i * STEP);
  }
  INLINE void write(float* to) const {
    UNROLL for (size_t i = 0; i < Count; i++) store(to + i * STEP, parts[i]);
  }
};

// Calls step(column, sums) with runs of columns that cover [0, n).
template <class Step>
INLINE void inRegisters(size_t n, Step step) {
  size_t column = 0;
  auto run = [&](auto sums) {
    for (; column + sums.COLUMNS <= n; column += sums.COLUMNS) step(column, sums);
  };
  run(Sums<Vec, 8>{});
  run(Sums<Vec, 3>{});
  run(Sums<Vec, 1>{});
  run(Sums<float, 4>{});
  run(Sums<float, 1>{});
}

// How many rows ahead a gather asks for memory.
constexpr size_t AHEAD = 16;

// The caches that memory can be asked into, as __builtin_prefetch numbers them.
enum Cache { SECOND_LEVEL = 2, FIRST_LEVEL = 3 };

template <Cache Level = FIRST_LEVEL>
INLINE void prefetchAll(const void* start, size_t bytes) {
  UNROLL for (size_t i = 0; i < bytes; i += 64) {
    __builtin_prefetch(static_cast<const char*>(start) + i, 0, Level);
  }
}

// For gathers. The second level can wait for several times as many lines at once as the first, and
// the hardware takes over a long run once it has seen the start.
INLINE void prefetch(const void* start, size_t bytes) {
  for (size_t i = 0; i < std::min<size_t>(bytes, 1024); i += 64) {
    prefetchAll<SECOND_LEVEL>(static_cast<const char*>(start) + i, 1);
  }
}

// Wasm has no prefetch. But where the lines of several rows are read with nothing between the reads,
// their misses overlap. So a gather may call this, on rows that it has checked, for BURST at a time.
#ifdef __wasm__
constexpr size_t BURST = 8;
INLINE void fetchRow(const float* start, size_t count) {
  for (size_t i = 0; i < std::min<size_t>(count, 256); i += 16) {
    static_cast<void>(+static_cast<const volatile float*>(start)[i]);
  }
}
#else
constexpr size_t BURST = 1;
INLINE void fetchRow(const float* start, size_t count) { prefetch(start, 4 * count); }
#endif

}  // namespace
}  // namespace slide
