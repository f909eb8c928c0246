// Linear SVMs with the squared hinge loss. With w = w₀ + Σ α y x and b = b₀ + s Σ α y, a step on one
// example is α ← max(0, α − (y (w · x + b) − 1 + α / 2C) / (|x|² + s + 1 / 2C)).
#pragma once

#include <algorithm>
#include <cstdint>
#include <utility>
#include <vector>

#include "calls.h"
#include "checks.h"
#include "sparse-rows.h"
#include "vector.h"

namespace slide {
namespace {

struct SvmExample {
  SparseRow x;
  float y, alpha, curvature;
};

// Only one pass in this many visits the examples whose α is zero, since most of those stay so.
constexpr size_t FULL_PASS_EVERY = 3;

// Fisher-Yates, from a linear congruential generator.
INLINE void shuffle(SvmExample* examples, size_t count, uint32_t& state) {
  for (size_t i = count; i > 1; i--) {
    state = state * 1664525 + 1013904223;
    std::swap(examples[i - 1], examples[uint64_t(state) * i >> 32]);
  }
}

void FitSvmsCall::run() const {
  const SparseRows weights{wOffsets, {wIds.data, wIds.size}, {wValues.data, wValues.size}};
  size_t svms = checkOffsets(members.offsets, members.ids.size);
  need(checkOffsets(wOffsets, wIds.size) == svms && counts.size >= svms && biases.size >= svms,
       "fitSvms: w, counts or biases has the wrong size");
  need(cost > 0 && passes <= 10000, "fitSvms: bad cost or passes");
  float ridge = 0.5f / cost;

  inLanes(threads, svms, workspace, width, [&](size_t svm, Lane w) {
    SparseRow room = rowOf(weights, svm);
    size_t given = counts[svm];
    need(given <= room.size, "fitSvms: a count is out of range");
    w.add({room.ids, room.values, given}, 1);
    float bias = biases[svm];

    std::vector<SvmExample> examples;
    examples.reserve(members.offsets[svm + 1] - members.offsets[svm]);
    for (int32_t p = members.offsets[svm]; p < members.offsets[svm + 1]; p++) {
      int32_t member = members.ids[p];
      examples.push_back({rowOf(x, member < 0 ? ~member : member), member < 0 ? -1.f : 1.f, 0, 0});
    }
    uint32_t state = 1;
    for (size_t pass = 0; pass < passes; pass++) {
      shuffle(examples.data(), examples.size(), state);
      bool full = pass % FULL_PASS_EVERY == 0;
      for (size_t i = 0; i < examples.size(); i++) {
        if (i + AHEAD < examples.size() && (full || examples[i + AHEAD].alpha > 0)) {
          prefetch(examples[i + AHEAD].x);
        }
        SvmExample& e = examples[i];
        if (!full && e.alpha == 0) continue;
        float slope = e.y * (w.dot(e.x) + bias) - 1 + ridge * e.alpha;
        if (e.alpha == 0 && slope >= 0) continue;
        if (e.curvature == 0) {
          e.curvature = dot(e.x.values, e.x.values, e.x.size) + biasScale + ridge;
        }
        float alpha = std::max(0.f, e.alpha - slope / e.curvature);
        float step = e.y * (alpha - e.alpha);
        e.alpha = alpha;
        w.add(e.x, step);
        bias += biasScale * step;
      }
    }

    // Writing never overtakes reading in `room`, since each id read gives at most one weight.
    size_t kept = 0;
    auto collect = [&](const int32_t* ids, size_t count) {
      for (size_t i = 0; i < count; i++) {
        int32_t id = ids[i];
        float weight = std::exchange(w[id], 0.f);
        if (abs(weight) > cutoff && kept < room.size) {
          wIds[room.ids - wIds.data + kept] = id;
          wValues[room.ids - wIds.data + kept++] = weight;
        }
      }
    };
    collect(room.ids, given);
    for (const SvmExample& e : examples) {
      if (e.curvature != 0) collect(e.x.ids, e.x.size);
    }
    counts[svm] = kept;
    biases[svm] = bias;
  });
}

}  // namespace
}  // namespace slide
