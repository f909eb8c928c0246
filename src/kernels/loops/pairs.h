// Loops over (row, neuron) pairs, bound by the memory that the neurons are gathered from.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "calls.h"
#include "checks.h"
#include "parallel.h"
#include "vector.h"

namespace slide {
namespace {

// The neurons of a run of pairs that ends at `end`. It is passed by value, to stay in registers.
struct Neurons {
  const float* weights;
  const int32_t* ids;
  size_t width, end;

  INLINE const float* of(size_t p) const { return weights + ids[p] * width; }

  INLINE void fetch(size_t p, size_t column, size_t columns) const {
    for (size_t i = p; p % BURST == 0 && i < std::min(end, p + BURST); i++) {
      if (ids[i] >= 0) fetchRow(of(i) + column, columns);
    }
  }
};

// Calls visit(row, neurons) for every row. On reaching pair p, it should fetch pair p + AHEAD.
template <class Visit>
INLINE void gather(size_t threads, Floats weights, size_t width, Ints offsets, Ints ids,
                   Visit visit) {
  size_t rows = offsets.size - 1;
  size_t cost = 2 * offsets[rows] / (rows + 1) * width;
  parallel(threads, rows, cost, [&](size_t begin, size_t end) {
    Neurons neurons{weights.data, ids.data, width, size_t(offsets[end])};
    for (size_t i = 0; i < AHEAD; i++) neurons.fetch(offsets[begin] + i, 0, width);
    for (size_t row = begin; row < end; row++) visit(row, neurons);
  });
}

void PairScoresCall::run() const {
  size_t rows = checkOffsets(offsets, out.size);
  need(width > 0 && x.holds(rows, width), "pairScores: bad width or x");
  checkIds(ids, offsets[rows], -1,
           std::min(weights.size / width, bias.empty() ? SIZE_MAX : bias.size));
  auto run = [&](float worst, auto term) {
    gather(threads, weights, width, offsets, ids, [&](size_t row, Neurons neurons) {
      const size_t first = offsets[row], end = offsets[row + 1], n = neurons.width;
      const float* input = x + row * n;
      float* scores = out.data;
      for (size_t p = first; p < end; p++) {
        neurons.fetch(p + AHEAD, 0, n);
        scores[p] = neurons.ids[p] < 0 ? worst : reduce(input, neurons.of(p), n, term);
      }
      if (bias.empty()) return;
      for (size_t p = first; p < end; p++) scores[p] += ids[p] < 0 ? 0 : bias[ids[p]];
    });
  };
  if (metric == Metric::Dot) run(-INFINITY, [](auto u, auto v) { return u * v; });
  if (metric == Metric::SquaredEuclidean) {
    run(INFINITY, [](auto u, auto v) { return (u - v) * (u - v); });
  }
  if (metric == Metric::Manhattan) run(INFINITY, [](auto u, auto v) { return abs(u - v); });
}

void WeightedSumsCall::run() const {
  size_t rows = checkOffsets(offsets, coefficients.size);
  need(width > 0 && out.holds(rows, width), "weightedSums: bad width or out");
  checkIds(ids, offsets[rows], 0, weights.size / width);
  gather(threads, weights, width, offsets, ids, [&](size_t row, Neurons neurons) {
    const size_t first = offsets[row], end = offsets[row + 1];
    const float* factors = coefficients.data;
    inRegisters(neurons.width, [&](size_t column, auto sums) {
      float* to = out + (row * neurons.width + column);
      sums.read(to);
      for (size_t p = first; p < end; p++) {
        neurons.fetch(p + AHEAD, column, sums.COLUMNS);
        sums.add(factors[p], neurons.of(p) + column);
      }
      sums.write(to);
    });
  });
}

void CopyRowsCall::run() const {
  need(width > 0 && to.holds(rows, width) && (scales.empty() || scales.size >= rows) &&
           (!ids.empty() || from.holds(rows, width)),
       "copyRows: width is 0, or an array is too short");
  if (!ids.empty()) checkIds(ids, rows, 0, from.size / width);
  parallel(threads, rows, 4 * width, [&](size_t begin, size_t end) {
    for (size_t row = begin; row < end; row++) {
      if (!ids.empty() && row + AHEAD < end) prefetch(from + ids[row + AHEAD] * width, 4 * width);
      const float* source = from + (ids.empty() ? row : ids[row]) * width;
      float *copy = to + row * width, scale = scales.empty() ? 1 : scales[row];
      each(width, [&](size_t i, auto zero) {
        store(copy + i, scale * load<decltype(zero)>(source + i));
      });
    }
  });
}

}  // namespace
}  // namespace slide
