// Scores of rows that were rounded to 8 bits.
#pragma once

#include <cstdint>
#include <vector>

#include "calls.h"
#include "centres.h"
#include "checks.h"
#include "parallel.h"
#include "signatures.h"
#include "vector.h"

namespace slide {
namespace {

void RoundedScoresCall::run() const {
  checkBits(bits, 1);
  size_t rows = shifts.size, count = scales.size, columns = ids.empty() ? count : ids.size;
  need(queries.holds(rows, bits) && levels.holds(count, bits) && priors.size >= count &&
           out.holds(rows, columns),
       "roundedScores: an array is too short");
  checkIds(ids, ids.size, 0, count);
  std::vector<WholeQuery> whole(rows);
  for (size_t row = 0; row < rows; row++) whole[row].start(queries + row * bits, bits);
  auto idAt = [&](size_t column) { return ids.empty() ? column : size_t(ids[column]); };
  auto levelsOf = [&](size_t id) { return reinterpret_cast<const int8_t*>(levels + id * bits); };
  parallel(threads, columns, rows * bits, [&](size_t begin, size_t end) {
    for (size_t column = begin; column < end; column++) {
      if (column + AHEAD < end) prefetch(levelsOf(idAt(column + AHEAD)), bits);
      size_t id = idAt(column);
      for (size_t row = 0; row < rows; row++) {
        out[row * columns + column] =
            shifts[row] + (priors[id] + scales[id] * whole[row].dot(levelsOf(id)));
      }
    }
  });
}

}  // namespace
}  // namespace slide
