// The highest of many floats, found with few branches.
#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

#include "best.h"
#include "calls.h"
#include "vector.h"

namespace slide {
namespace {

// Below every value that counts, and above the −∞ of those that do not.
constexpr float LOWEST = -3e38f;

// Bit i is set where values(i) ≥ bar, for a block's values that come a vector at a time.
template <class Values>
INLINE uint32_t blockAtLeast(Values values, float bar) {
  uint32_t hits = 0;
  UNROLL for (size_t i = 0; i < BLOCK; i += LANES) hits |= atLeast(values(i), splat(bar)) << i;
  return hits;
}

// Calls visit(i) for each bit i that is set.
template <class Visit>
INLINE void eachBit(uint32_t bits, Visit visit) {
  for (; bits; bits &= bits - 1) visit(uint32_t(__builtin_ctz(bits)));
}

// Works on whole blocks of values. It is kept between calls, for its memory.
class Selector {
  std::vector<float> maxima;

 public:
  // The chosen values and their places, as `key` joins them.
  std::vector<uint64_t> keys;

  // A bar of at least `least` that `count` values reach, if so many reach that, and few more. It is
  // found among the maxima of groups of values, of which few hold two of the best.
  float barFor(const float* values, size_t size, size_t count, float least) {
    if (size <= count) return least;
    size_t groups = std::min(size, (4 * count + BLOCK - 1) / BLOCK * BLOCK);
    maxima.resize(groups);
    Vec highest = splat(LOWEST), negated = splat(LOWEST);
    for (size_t g = 0; g < groups; g += LANES) {
      Vec most = splat(-INFINITY);
      for (size_t i = g; i < size; i += groups) most = max(load(values + i), most);
      store(&maxima[g], most);
      highest = max(most, highest);
      negated = max(most >= least ? -most : splat(LOWEST), negated);
    }
    auto reaching = [&](float bar) {
      size_t total = 0;
      for (size_t g = 0; g < groups; g += LANES) {
        total += __builtin_popcount(atLeast(load(&maxima[g]), splat(bar)));
      }
      return total;
    };
    if (reaching(least) <= count) return least;
    float low = -largest(negated), high = largest(highest);
    for (int round = 0; round < 10; round++) {
      float middle = low / 2 + high / 2;
      (reaching(middle) >= count ? low : high) = middle;
    }
    return low;
  }

  // Chooses the `count` highest values that reach `least`, and may choose some more.
  void chooseAbout(const float* values, size_t size, size_t count, float least = LOWEST) {
    float bar = barFor(values, size, count, least);
    keys.clear();
    for (size_t start = 0; start < size; start += BLOCK) {
      eachBit(blockAtLeast([&](size_t i) { return load(values + start + i); }, bar),
              [&](size_t i) { keys.push_back(key(values[start + i], start + i)); });
    }
  }

  // The same, with none to spare.
  void choose(const float* values, size_t size, size_t count, float least = LOWEST) {
    chooseAbout(values, size, count, least);
    keys.resize(selectLargest(keys.data(), keys.size(), count));
  }
};

INLINE uint32_t placeOf(uint64_t key) { return ~uint32_t(key); }

}  // namespace
}  // namespace slide
