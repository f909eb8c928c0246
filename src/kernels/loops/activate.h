// Softmax and sigmoid over rows of logits.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <vector>

#include "calls.h"
#include "checks.h"
#include "exponential.h"
#include "parallel.h"
#include "vector.h"

namespace slide {
namespace {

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

// Finds an id's column, by open addressing. The table is mostly empty, as most ids are not in it.
class Columns {
  const Ints ids;
  unsigned shift = 28;
  std::vector<int32_t> table;

  size_t placeOf(int32_t id) const {
    size_t place = uint32_t(id) * 0x9e3779b1u >> shift;
    while (table[place] >= 0 && ids[table[place]] != id) place = (place + 1) & (table.size() - 1);
    return place;
  }

 public:
  explicit Columns(Ints ids) : ids(ids) {
    need(ids.size <= 1 << 28, "activate: too many columns");
    size_t wanted = std::max(2 * ids.size, 16 * std::min<size_t>(ids.size, 1024));
    while (size_t(1) << (32 - shift) < wanted) shift--;
    table.assign(size_t(1) << (32 - shift), -1);
    for (size_t column = 0; column < ids.size; column++) table[placeOf(ids[column])] = column;
  }

  // −1 if it has none.
  int32_t of(int32_t id) const { return table[placeOf(id)]; }
};

void ActivateCall::run() const {
  const Ints offsets = own.offsets;
  const size_t pairs = offsets.empty() ? 0 : offsets[checkOffsets(offsets, ownValues.size)];
  auto fits = [&](auto array) { return array.empty() || array.size >= columns; };
  need(block.holds(rows, columns) && totals.size >= rows && fits(bias) && fits(counts) &&
           fits(blockIds) && (offsets.empty() || offsets.size == rows + 1) && own.ids.size >= pairs,
       "activate: an array is too short");
  const Columns inBlock({blockIds.data, blockIds.empty() || pairs == 0 ? 0 : columns});
  parallel(threads, rows, 16 * (columns + pairs / (rows + 1)), [&](size_t begin, size_t end) {
    for (size_t row = begin; row < end; row++) {
      float* line = block + row * columns;
      size_t first = pairs ? offsets[row] : 0, last = pairs ? offsets[row + 1] : 0;
      auto all = [&](auto step) {
        mapLogits(line, counts.empty() ? nullptr : counts.data, columns, step);
        mapLogits(ownValues + first, nullptr, last - first, step);
      };
      if (!bias.empty()) addScaled(line, bias.data, 1, columns);
      for (size_t p = first; p < last; p++) {
        if (int32_t column = inBlock.of(own.ids[p]); column >= 0) line[column] = -INFINITY;
      }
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
