// A fixed effort: open the best buckets, and keep the best estimates among their signatures.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <functional>

#include "best.h"
#include "calls.h"
#include "checks.h"
#include "select.h"
#include "table.h"
#include "vector.h"

namespace slide {
namespace {

class Prober : public Visitor {
  // base + usual prior + usual spread · |q|. A rank that overflowed, or is NaN, closes its bucket.
  template <class V>
  INLINE void rank(size_t b) {
    auto field = [&](Field::Value name) { return load<V>(table->field(name) + b); };
    V value = load<V>(&bases[b]) + field(Field::UsualPrior) + field(Field::UsualSpread) * length;
    value = field(Field::Size) > 0 ? value : splat<V>(-INFINITY);
    store(&ranks[b], abs(value) < 1e38f ? value : splat<V>(-INFINITY));
  }

  // A rank such that the buckets at or above it hold `scan` neurons, and not many more.
  float rankThatHolds(float scan) const {
    const float *sizes = table->field(Field::Size), *rank = ranks.data();
    Vec negated = splat(-1e38f), highest = splat(-1e38f);
    for (size_t b = 0; b < buckets; b += LANES) {
      negated = max(negated, load(rank + b) > -INFINITY ? -load(rank + b) : splat(-1e38f));
      highest = max(highest, load(rank + b));
    }
    float low = -largest(negated), high = largest(highest);
    for (int round = 0; round < 4; round++) {
      float quarter = (high - low) / 4, from = low;
      Vec held[3] = {};
      for (size_t b = 0; b < buckets; b += LANES) {
        UNROLL for (int j = 0; j < 3; j++) {
          held[j] += load(rank + b) >= from + (j + 1) * quarter ? load(sizes + b) : Vec{};
        }
      }
      UNROLL for (int j = 0; j < 3; j++) low = sum(held[j]) >= scan ? from + (j + 1) * quarter : low;
      high = low + quarter;
    }
    return std::max(low, -1e38f);
  }

  // Drops the weakest of the wanted buckets while the others hold `scan` neurons.
  void keepEnough(float scan, std::vector<uint64_t>& keys) {
    const float* sizes = table->field(Field::Size);
    keys.clear();
    for (uint32_t b : wanted) keys.push_back(key(ranks[b], b)), scan -= sizes[b];
    std::make_heap(keys.begin(), keys.end(), std::greater<>());
    while (!keys.empty() && (scan += sizes[placeOf(keys[0])]) <= 0) {
      std::pop_heap(keys.begin(), keys.end(), std::greater<>());
      keys.pop_back();
    }
    wanted.resize(keys.size());
    for (size_t i = 0; i < keys.size(); i++) wanted[i] = placeOf(keys[i]);
  }

 public:
  void chooseBuckets(const Table& of, const float* q, float scan, Selector& selector) {
    if (!start(of, q)) return;
    for (size_t b = 0; b < buckets; b += LANES) rank<Vec>(b);
    // Estimated ranks choose more buckets than are needed, and their true ranks choose among those.
    float low = rankThatHolds(estimated ? 3 * scan : scan);
    for (size_t b = 0; b < buckets; b += LANES) {
      eachBit(atLeast(load(&ranks[b]), splat(low)), [&](size_t j) { wanted.push_back(b + j); });
    }
    refine(wanted);
    for (size_t i = 0; estimated && i < wanted.size(); i++) rank<float>(wanted[i]);
    keepEnough(scan, selector.keys);
  }

  INLINE bool scan(Visit visit, const uint8_t* ahead, size_t place) {
    BlockValues values;
    estimate(visit, ahead, values);
    keep(place, visit, values);
    return true;
  }
};

void ProbeCall::run() const {
  const Table checked(table);
  const size_t bits = table.bits, cost = (table.first.size + scan / 8) * bits;
  need(count > 0 && queries.holds(rows, bits) && out.holds(rows, count),
       "probe: count is 0, or an array is too short");
  inGroups<Prober>(checked, threads, rows, cost, [&](Prober* group, size_t first, size_t size, size_t helpers) {
    Selector& selector = ofThisThread<Selector>();
    for (size_t i = 0; i < size; i++) {
      group[i].chooseBuckets(checked, queries + (first + i) * bits, scan, selector);
    }
    ofThisThread<GroupScan>().run(checked, group, size, helpers);
    for (size_t i = 0; i < size; i++) {
      selector.choose(group[i].estimates.data(), group[i].keptCount * BLOCK, count);
      int32_t* to = out + (first + i) * count;
      for (uint64_t key : selector.keys) *to++ = table.ids[group[i].slotAt(placeOf(key))];
      std::fill_n(to, count - selector.keys.size(), -1);
    }
  });
}

}  // namespace
}  // namespace slide
