// Loops over sparse rows. A model's rows are too many to check on every call, so each offset and id
// is checked where it is read.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <utility>

#include "best.h"
#include "calls.h"
#include "checks.h"
#include "parallel.h"
#include "vector.h"

namespace slide {
namespace {

struct SparseRow {
  const int32_t* ids;
  const float* values;
  size_t size;
};

INLINE size_t rowCount(const SparseRows& rows) {
  return rows.offsets.empty() ? 0 : rows.offsets.size - 1;
}

INLINE SparseRow rowOf(const SparseRows& rows, size_t row) {
  need(row < rowCount(rows), "a row is out of range");
  int32_t begin = rows.offsets[row], end = rows.offsets[row + 1];
  need(begin >= 0 && begin <= end && size_t(end) <= std::min(rows.ids.size, rows.values.size),
       "offsets must rise and stay within their arrays");
  return {rows.ids + begin, rows.values + begin, size_t(end - begin)};
}

INLINE void prefetch(SparseRow row) {
  prefetch(row.ids, 4 * std::min<size_t>(row.size, 128));
  prefetch(row.values, 4 * std::min<size_t>(row.size, 128));
}

// One thread's part of a workspace: a dense row, which is all zeros between uses.
struct Lane {
  float* values;
  size_t width;

  INLINE float& operator[](int32_t id) const {
    need(uint32_t(id) < width, "an id is out of range");
    return values[id];
  }

  INLINE float dot(SparseRow row) const {
    float even = 0, odd = 0;
    size_t i = 0;
    for (; i + 1 < row.size; i += 2) {
      even += (*this)[row.ids[i]] * row.values[i];
      odd += (*this)[row.ids[i + 1]] * row.values[i + 1];
    }
    return even + odd + (i < row.size ? (*this)[row.ids[i]] * row.values[i] : 0);
  }

  INLINE void add(SparseRow row, float scale) const {
    for (size_t i = 0; i < row.size; i++) (*this)[row.ids[i]] += scale * row.values[i];
  }

  INLINE void clear(SparseRow row) const {
    for (size_t i = 0; i < row.size; i++) (*this)[row.ids[i]] = 0;
  }
};

// Calls body(item, lane) for each of `count` items, which the lanes take as they come free.
template <class Body>
void inLanes(size_t threads, size_t count, Span<float> workspace, size_t width, Body body) {
  need(width > 0 && workspace.size >= width, "the workspace is too small");
  size_t lanes = std::min({threads, count, workspace.size / width});
  size_t next = 0;
  parallel(threads, lanes, SIZE_MAX / 2, [&](size_t begin, size_t) {
    Lane lane{workspace + begin * width, width};
    for (size_t item; (item = __atomic_fetch_add(&next, 1, __ATOMIC_RELAXED)) < count;) {
      body(item, lane);
    }
  });
}

// A row this many times longer than the input is searched for each feature, and not read through.
constexpr size_t WORTH_SEARCHING = 24;

// Several features are searched for in step, so that their waits for memory overlap.
INLINE float searchedDot(SparseRow x, SparseRow w) {
  constexpr size_t TOGETHER = 16;
  float total = 0;
  for (size_t first = 0; first < x.size; first += TOGETHER) {
    size_t count = std::min(TOGETHER, x.size - first), lows[TOGETHER] = {};
    const int32_t* wanted = x.ids + first;
    for (size_t left = w.size; left > 1; left -= left / 2) {
      for (size_t i = 0; i < count; i++) {
        lows[i] += left / 2 & -size_t(w.ids[lows[i] + left / 2] <= wanted[i]);
      }
    }
    for (size_t i = 0; i < count; i++) {
      if (w.ids[lows[i]] == wanted[i]) total += x.values[first + i] * w.values[lows[i]];
    }
  }
  return total;
}

void SparseDotsCall::run() const {
  const Ints offsets = pairs.offsets, ids = pairs.ids;
  size_t rows = checkOffsets(offsets, out.size);
  checkIds(ids, offsets[rows], -1, rowCount(w));
  inLanes(threads, rows, workspace, width, [&](size_t r, Lane lane) {
    SparseRow input = rowOf(x, r);
    lane.add(input, 1);
    for (size_t p = offsets[r], fetched = p, end = offsets[r + 1]; p < end; p++) {
      for (; fetched < std::min(end, p + AHEAD); fetched++) {
        if (ids[fetched] >= 0) prefetch(rowOf(w, ids[fetched]));
      }
      SparseRow row = ids[p] < 0 ? SparseRow{} : rowOf(w, ids[p]);
      out[p] = row.size > WORTH_SEARCHING * input.size ? searchedDot(input, row) : lane.dot(row);
    }
    lane.clear(input);
  });
}

void SearchPostingsCall::run() const {
  need(count > 0 && out.holds(rowCount(x), count), "searchPostings: bad count or out");
  inLanes(threads, rowCount(x), workspace, width, [&](size_t r, Lane sums) {
    SparseRow input = rowOf(x, r);
    float total = 0;
    for (size_t i = 0; i < input.size; i++) total += abs(input.values[i]);
    auto listOf = [&](size_t i) {
      SparseRow list = rowOf(postings, input.ids[i]);
      float share = std::ceil(budget * abs(input.values[i]) / total);
      if (share < list.size) list.size = size_t(share);
      return list;
    };
    for (size_t i = 0; i < input.size; i++) prefetch(listOf(i));
    for (size_t i = 0; i < input.size; i++) sums.add(listOf(i), input.values[i]);

    Shortlist best(count, 1);
    best.bar = 1e-30f;
    for (size_t i = 0; i < input.size; i++) {
      SparseRow list = listOf(i);
      for (size_t j = 0; j < list.size; j++) {
        float sum = std::exchange(sums[list.ids[j]], 0.f);
        if (sum > best.bar) best.add(sum, list.ids[j]), best.trim();
      }
    }
    best.cut();
    for (size_t i = 0; i < count; i++) {
      out[r * count + i] = i < best.size ? int32_t(~uint32_t(best.keys[i])) : -1;
    }
  });
}

}  // namespace
}  // namespace slide
