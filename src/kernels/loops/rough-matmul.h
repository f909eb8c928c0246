// c = a · b in 16-bit integers, of which most CPUs multiply twice as many at a time as of floats.
//
// Each row of a and each column of b is a "line" of k values. It is scaled to the length 32,000 and
// rounded, so that no value overflows 16 bits and, by Cauchy-Schwarz, no sum overflows 32. Two
// neighbours in a line make one 32-bit word.
#pragma once

#include <algorithm>
#include <cstdint>

#if defined(__AVX512BW__)
#include <cpuid.h>
#endif

#include "aligned.h"
#include "parallel.h"
#include "vector.h"

namespace slide {
namespace {

// Whether integers are the faster on this CPU.
inline bool roughPays() {
#if defined(__AVX512BW__)
  static const bool vnni = [] {
    unsigned eax, ebx, ecx, edx;
    return __get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx) && (ecx & bit_AVX512VNNI);
  }();
  return vnni;
#elif defined(__x86_64__) || defined(__wasm_simd128__)
  return true;
#else
  return false;
#endif
}

// Adds to each lane of `sums` the product of the low halves of a and b, and that of their high halves.
INLINE WordVec addPairProducts(WordVec sums, WordVec a, WordVec b) {
#if defined(__AVX512BW__)
  // The path is not compiled for VNNI, which some CPUs with AVX-512 lack.
  asm("vpdpwssd %2, %1, %0" : "+v"(sums) : "v"(a), "v"(b));
  return sums;
#elif defined(__AVX2__)
  return sums + (WordVec)_mm256_madd_epi16((__m256i)a, (__m256i)b);
#elif defined(__x86_64__)
  return sums + (WordVec)_mm_madd_epi16((__m128i)a, (__m128i)b);
#elif defined(__wasm_simd128__)
  return sums + (WordVec)wasm_i32x4_dot_i16x8((v128_t)a, (v128_t)b);
#else
  auto low = [](WordVec v) { return (WordVec)((IntVec)(v << 16) >> 16); };
  return sums + low(a) * low(b) + low(a >> 16) * low(b >> 16);
#endif
}

// The lines of one factor. Value p of line i is at[i · lineStep + p · valueStep].
struct Lines {
  const float* at;
  size_t count, lineStep, valueStep;
};

// Rounds `Group` neighbouring lines at a time. Those beyond the last are zeros.
template <size_t Group>
class Rounder {
  typedef uint16_t Halves __attribute__((vector_size(VECTOR_BYTES / 2)));

  const Lines lines;
  const size_t k;

  template <class V>
  static INLINE V unitOf(V squares) {
    return (sqrt(squares) + 1e-15f) / 32000;
  }

  // Adding 1.5 · 2^23 leaves the nearest integer in the low bits.
  static INLINE WordVec rounded(Vec v) { return (WordVec)(v + 12582912.f); }

 public:
  Rounder(Lines lines, size_t k) : lines(lines), k(k) {}

  // The words of a line, with room for whole vectors.
  static size_t wordsFor(size_t k) { return (k + LANES - 1) / LANES * LANES / 2; }

  // Writes one line whose values lie side by side, and returns the value of one step.
  INLINE float alone(size_t line, uint32_t* words) const {
    size_t length = line < lines.count ? k : 0;
    const float* from = lines.at + (length ? line * lines.lineStep : 0);
    float unit = unitOf(dot(from, from, length)), scale = 1 / unit;
    for (size_t p = 0; p < k; p += LANES) {
      Vec values = p < length ? loadSome(from + p, length - p) : Vec{};
      store(words + p / 2, __builtin_convertvector(rounded(values * scale), Halves));
    }
    return unit;
  }

  // Writes the group from `first` on as [words × Group], and the value of a step in each line.
  void interleaved(size_t first, uint32_t* words, float* units, uint32_t* spare) const {
    if (lines.lineStep != 1) {
      for (size_t i = 0; i < Group; i++) {
        units[i] = alone(first + i, spare);
        for (size_t w = 0; 2 * w < k; w++) words[w * Group + i] = spare[w];
      }
      return;
    }
    for (size_t i = 0; i < Group; i += LANES) {
      const size_t left = lines.count - std::min(lines.count, first + i), step = lines.valueStep;
      const float* from = lines.at + (left ? first + i : 0);
      auto valuesAt = [&](size_t p) { return p < k ? loadSome(from + p * step, left) : Vec{}; };
      Vec even{}, odd{};
      for (size_t p = 0; p < k; p += 2) {
        Vec u = valuesAt(p), v = valuesAt(p + 1);
        even += u * u, odd += v * v;
      }
      Vec unit = unitOf(even + odd), scale = 1 / unit;
      store(units + i, unit);
      for (size_t p = 0; p < k; p += 2) {
        store(words + p / 2 * Group + i,
              (rounded(valuesAt(p) * scale) & 0xffff) | rounded(valuesAt(p + 1) * scale) << 16);
      }
    }
  }
};

// All of b is rounded first, in panels. Each thread then rounds a strip of a's rows at a time, and
// multiplies it by every panel, with a tile of c in registers.
void roughProduct(size_t threads, Lines a, Lines b, size_t k, float* c, bool add) {
  constexpr size_t STRIP = 16, ROWS = VECTOR_BYTES == 64 ? 8 : 4, COLUMNS = 2 * LANES;
  const size_t m = a.count, n = b.count, words = Rounder<STRIP>::wordsFor(k);
  const size_t panels = (n + COLUMNS - 1) / COLUMNS;
  Aligned<uint32_t> right(panels * COLUMNS * words);
  Aligned<float> columnUnits(panels * COLUMNS);
  parallel(threads, panels, 4 * COLUMNS * k, [&](size_t begin, size_t end) {
    const Rounder<COLUMNS> rounder(b, k);
    Aligned<uint32_t> spare(words);
    for (size_t j = begin * COLUMNS; j < end * COLUMNS; j += COLUMNS) {
      rounder.interleaved(j, right + j * words, columnUnits + j, spare + 0);
    }
  });

  parallel(threads, (m + STRIP - 1) / STRIP, n * k, [&](size_t begin, size_t end) {
    const Rounder<STRIP> rounder(a, k);
    Aligned<uint32_t> left(STRIP * words);
    const bool inRows = a.valueStep == 1;
    const size_t rowStep = inRows ? words : 1, wordStep = inRows ? 1 : STRIP, depth = (k + 1) / 2;
    for (size_t first = begin * STRIP; first < end * STRIP; first += STRIP) {
      float rowUnits[STRIP];
      if (!inRows) rounder.interleaved(first, left + 0, rowUnits, nullptr);
      for (size_t i = 0; inRows && i < STRIP; i++) {
        rowUnits[i] = rounder.alone(first + i, left + i * words);
      }
      const size_t rows = std::min(STRIP, m - first);
      for (size_t j = 0; j < n; j += COLUMNS) {
        for (size_t top = 0; top < rows; top += ROWS) {
          WordVec sums[ROWS][2] = {};
          const uint32_t *u = left + top * rowStep, *v = right + j * words;
          for (size_t w = 0; w < depth; w++, u += wordStep, v += COLUMNS) {
            WordVec v0 = load<WordVec>(v), v1 = load<WordVec>(v + LANES);
            UNROLL for (size_t i = 0; i < ROWS; i++) {
              WordVec word = u[i * rowStep] + WordVec{};
              sums[i][0] = addPairProducts(sums[i][0], word, v0);
              sums[i][1] = addPairProducts(sums[i][1], word, v1);
            }
          }
          UNROLL for (size_t i = 0; i < ROWS; i++) {
            UNROLL for (size_t half = 0; half < 2; half++) {
              size_t column = j + half * LANES;
              if (top + i >= rows || column >= n) continue;
              float* to = c + ((first + top + i) * n + column);
              Vec part = __builtin_convertvector((IntVec)sums[i][half], Vec) * rowUnits[top + i] *
                         load(columnUnits + column);
              storeSome(to, add ? loadSome(to, n - column) + part : part, n - column);
            }
          }
        }
      }
    }
  });
}

}  // namespace
}  // namespace slide
