// The optimiser step. Pairs are grouped by neuron, so one thread writes each row, once.
#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

#include "calls.h"
#include "checks.h"
#include "parallel.h"
#include "vector.h"

namespace slide {
namespace {

struct Pair {
  uint32_t id, row;
  float coefficient;
};

// A stable radix sort, so that each neuron's gradient is summed in one order.
void sortById(std::vector<Pair>& pairs, std::vector<Pair>& spare, size_t limit) {
  constexpr unsigned DIGIT = 10, MASK = (1 << DIGIT) - 1;
  spare.resize(pairs.size());
  for (unsigned shift = 0; shift < 32 && (limit - 1) >> shift; shift += DIGIT) {
    uint32_t starts[MASK + 2] = {};
    for (const Pair& pair : pairs) starts[(pair.id >> shift & MASK) + 1]++;
    for (unsigned i = 0; i <= MASK; i++) starts[i + 1] += starts[i];
    for (const Pair& pair : pairs) spare[starts[pair.id >> shift & MASK]++] = pair;
    pairs.swap(spare);
  }
}

// Moves n values by their gradient. Adagrad keeps one mean square for all n.
INLINE void descend(Rule::Value rule, float* values, const float* gradient, size_t n, float* slots,
                    float rate, float epsilon) {
  if (rule == Rule::Adam) {
    return each(n, [&](size_t i, auto zero) {
      using V = decltype(zero);
      V g = load<V>(gradient + i);
      V mean = 0.9f * load<V>(slots + i) + 0.1f * g;
      V square = 0.999f * load<V>(slots + n + i) + 0.001f * g * g;
      store(slots + i, flushed(mean));
      store(slots + n + i, flushed(square));
      store(values + i, load<V>(values + i) - rate * mean / (sqrt(square) + epsilon));
    });
  }
  if (rule == Rule::Adagrad) {
    *slots += dot(gradient, gradient, n) / n;
    rate /= sqrt(*slots) + epsilon;
  }
  addScaled(values, gradient, -rate, n);
}

void UpdateRowsCall::run() const {
  const auto& [offsets, ids, coefficients] = gradients;
  size_t rows = checkOffsets(offsets, coefficients.size), count = offsets[rows];
  need(width > 0 && weights.size >= width, "updateRows: bad width or weights");
  size_t units = weights.size / width;
  size_t biasSlots = rule == Rule::Adam ? 2 : rule == Rule::Adagrad ? 1 : 0;
  size_t weightSlots = rule == Rule::Adam ? 2 * width : biasSlots, stride = weightSlots + biasSlots;
  need(x.holds(rows, width) && slots.holds(units, stride) &&
           (bias.empty() || (bias.size >= units && biasInputs.size >= rows)),
       "updateRows: an array is too short");
  checkIds(ids, count, 0, units);

  std::vector<Pair> pairs(count), spare;
  for (uint32_t row = 0; row < rows; row++) {
    for (int32_t p = offsets[row]; p < offsets[row + 1]; p++) {
      pairs[p] = {uint32_t(ids[p]), row, coefficients[p]};
    }
  }
  sortById(pairs, spare, units);

  parallel(threads, count, 4 * width, [&](size_t p, size_t end) {
    std::vector<float> buffer(width);
    float* gradient = buffer.data();
    // A neuron belongs to the range that holds its first pair.
    while (p > 0 && p < end && pairs[p].id == pairs[p - 1].id) p++;
    const Pair* sorted = pairs.data();
    for (size_t fetched = p; p < end;) {
      size_t id = sorted[p].id, first = p;
      while (p < count && sorted[p].id == id) p++;
      for (; fetched < std::min(end, (p + AHEAD) / BURST * BURST); fetched++) {
        size_t ahead = sorted[fetched].id;
        if (fetched > 0 && ahead == sorted[fetched - 1].id) continue;
        fetchRow(weights + ahead * width, width);
        fetchRow(slots + ahead * stride, stride);
        if (!bias.empty()) fetchRow(bias + ahead, 1);
      }
      inRegisters(width, [&](size_t column, auto sums) {
        for (size_t i = first; i < p; i++) {
          sums.add(sorted[i].coefficient, x + (sorted[i].row * width + column));
        }
        sums.write(gradient + column);
      });
      float *row = weights + id * width, biasGradient = 0;
      for (size_t i = first; !bias.empty() && i < p; i++) {
        biasGradient += sorted[i].coefficient * biasInputs[sorted[i].row];
      }
      if (l1 != 0 || l2 != 0) {
        for (size_t i = 0; i < width; i++) {
          gradient[i] += 2 * l2 * row[i] + l1 * ((row[i] > 0) - (row[i] < 0));
        }
      }
      float* state = slots + id * stride;
      descend(rule, row, gradient, width, state, rate, epsilon);
      if (!bias.empty()) {
        descend(rule, bias + id, &biasGradient, 1, state + weightSlots, biasRate, epsilon);
      }
    }
  });
}

}  // namespace
}  // namespace slide
