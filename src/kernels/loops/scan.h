// The products of a query with a block of 32 signatures, by looking up four signs at a time.
#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

#include "calls.h"
#include "vector.h"

namespace slide {
namespace {

typedef uint8_t ScanBytes __attribute__((vector_size(VECTOR_BYTES)));
typedef uint16_t ScanWords __attribute__((vector_size(VECTOR_BYTES)));

// A value for each slot of a block.
constexpr size_t BLOCK_VECTORS = BLOCK / LANES;
using BlockValues = Vec[BLOCK_VECTORS];

// A row of a block is one byte of each of its signatures. The widest vectors hold two rows, and each
// quarter of such a vector needs its own copy of its row's table.
constexpr size_t ROWS_IN_VECTOR = VECTOR_BYTES > BLOCK ? 2 : 1;
constexpr size_t TABLE_BYTES = ROWS_IN_VECTOR == 2 ? 64 : 16;

// table[index] in each byte, for an index under 16.
INLINE ScanBytes lookUp(const uint8_t* table, ScanBytes index) {
#if defined(__AVX512BW__)
  return (ScanBytes)_mm512_shuffle_epi8(load<__m512i>(table), (__m512i)index);
#elif defined(__AVX2__)
  return (ScanBytes)_mm256_shuffle_epi8(_mm256_broadcastsi128_si256(load<__m128i>(table)),
                                        (__m256i)index);
#elif defined(__x86_64__)
  return (ScanBytes)_mm_shuffle_epi8(load<__m128i>(table), (__m128i)index);
#elif defined(__aarch64__)
  return (ScanBytes)vqtbl1q_u8(vld1q_u8(table), (uint8x16_t)index);
#elif defined(__wasm_simd128__)
  return (ScanBytes)wasm_i8x16_swizzle(load<v128_t>(table), (v128_t)index);
#else
  for (size_t i = 0; i < VECTOR_BYTES; i++) index[i] = table[index[i]];
  return index;
#endif
}

class Scanner {
  size_t bits = 0;
  // The tables start at a line of the cache, somewhere in `room`.
  std::vector<uint8_t> room;
  uint8_t* lookups = nullptr;
  // sign · q ≈ step · (sum of look-ups) − norm1
  float step = 0, norm1 = 0;

  // Adds up the look-ups of both halves of each byte of one vector.
  INLINE static ScanBytes bothHalves(const uint8_t* tables, const uint8_t* from) {
    auto bytes = load<ScanBytes>(from);
    return lookUp(tables, bytes & 15) + lookUp(tables + TABLE_BYTES, bytes >> 4);
  }

 public:
  // For each four values of q, stores sign · q + |q|₁ under all 16 signs, in steps small enough that
  // four look-ups add up in a byte and all of them in 16 bits.
  void start(const float* q, size_t length) {
    bits = length;
    room.resize(4 * ROWS_IN_VECTOR * bits + 63);
    lookups = room.data() + (-reinterpret_cast<uintptr_t>(room.data()) & 63);
    Vec widest{}, total{};
    for (size_t i = 0; i < bits; i += LANES) {
      Vec sizes = abs(load(q + i)), pairs = sizes + swapLanes<1>(sizes);
      widest = max(widest, pairs + swapLanes<2>(pairs));
      total += sizes;
    }
    norm1 = sum(total);
    step = std::max(2 * largest(widest) / std::min<size_t>(63, 4 * 65535 / bits), 1e-30f);
    float scale = 2 / step;
    typedef uint8_t Levels __attribute__((vector_size(LANES)));
    for (size_t group = 0; group < bits / 4; group++) {
      size_t row = group / 2, table = row / ROWS_IN_VECTOR * 2 + group % 2;
      uint8_t* to = lookups + table * TABLE_BYTES + row % ROWS_IN_VECTOR * 32;
      UNROLL for (size_t start = 0; start < 16; start += LANES) {
        IntVec pattern;
        UNROLL for (size_t j = 0; j < LANES; j++) pattern[j] = start + j;
        Vec level{};
        UNROLL for (size_t j = 0; j < 4; j++) {
          Vec v = splat(q[4 * group + j]);
          level += max((pattern & (1 << j)) != 0 ? v : -v, Vec{});
        }
        auto levels = __builtin_convertvector(
            __builtin_convertvector(level * scale + 0.5f, IntVec), Levels);
        UNROLL for (size_t copy = 0; copy < ROWS_IN_VECTOR; copy++) store(to + start + 16 * copy, levels);
      }
    }
  }

  // The standard deviation that rounding the look-ups adds to a product.
  float rounding() const { return step * sqrt(bits / 48.f); }

  // products[s] = u · q for the code u in each slot s of a block. Meanwhile the block at `ahead` is
  // fetched, a line at a time so that the wait for it overlaps the work.
  template <size_t Planes>
  INLINE void multiply(const uint8_t* block, const uint8_t* ahead, BlockValues& products) const {
    constexpr size_t STRIDE = ROWS_IN_VECTOR * BLOCK;
    UNROLL for (size_t part = 0; part < BLOCK; part += VECTOR_BYTES) {
      // Byte sums are added as words; the odd bytes, kept apart too, are taken out at the end.
      ScanWords even[Planes] = {}, odd[Planes] = {};
      const uint8_t* tables = lookups;
      for (size_t i = 0; i < 4 * bits; i += 2 * STRIDE, tables += 4 * TABLE_BYTES) {
        UNROLL for (size_t p = 0; p < Planes; p++) {
          size_t at = p * 4 * bits + i;
          if (part == 0) prefetchAll(ahead + at, 2 * STRIDE);
          auto words = (ScanWords)(bothHalves(tables, block + at + part) +
                                   bothHalves(tables + 2 * TABLE_BYTES, block + at + part + STRIDE));
          even[p] += words;
          odd[p] += words >> 8;
        }
      }
      // In halves of a step if there are two planes, as the second counts half.
      constexpr size_t GROUPS = 4 / ROWS_IN_VECTOR;
      IntVec sums[GROUPS] = {};
      UNROLL for (size_t p = 0; p < Planes; p++) {
        auto low = (IntVec)(even[p] - (odd[p] << 8)), high = (IntVec)odd[p];
#if defined(__AVX512BW__)
        auto both = (IntVec)_mm512_add_epi16(_mm512_shuffle_i64x2((__m512i)low, (__m512i)high, 0x44),
                                             _mm512_shuffle_i64x2((__m512i)low, (__m512i)high, 0xee));
        IntVec words[GROUPS] = {both, both >> 16};
#else
        IntVec words[GROUPS] = {low, high, low >> 16, high >> 16};
#endif
        UNROLL for (size_t g = 0; g < GROUPS; g++) sums[g] += sums[g] + (words[g] & 0xffff);
      }
      UNROLL for (size_t g = 0; g < GROUPS; g++) {
        products[part / VECTOR_BYTES + g * (BLOCK_VECTORS / GROUPS)] =
            __builtin_convertvector(sums[g], Vec) * (step / Planes) - (Planes + 1) * norm1 / 2;
      }
    }
  }
};

}  // namespace
}  // namespace slide
