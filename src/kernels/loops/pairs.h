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
    if (p < end && ids[p] >= 0) prefetch(of(p) + column, 4 * columns);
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

}  // namespace
}  // namespace slide
