// A fixed effort: open the best buckets, and keep the best estimates among their signatures.
#pragma once

#include <cmath>
#include <cstdint>

#include "best.h"
#include "calls.h"
#include "checks.h"
#include "parallel.h"
#include "signatures.h"
#include "table.h"
#include "vector.h"

namespace slide {
namespace {

class Prober : Visitor {
  // base + usual prior + usual spread · |q|. A rank that overflowed, or is NaN, closes its bucket.
  template <class V>
  INLINE void rank(size_t b) {
    auto field = [&](Field::Value name) { return load<V>(table->field(name) + b); };
    V value = load<V>(&bases[b]) + field(Field::UsualPrior) + field(Field::UsualSpread) * length;
    value = field(Field::Size) > 0 ? value : splat<V>(-INFINITY);
    store(&ranks[b], abs(value) < 1e38f ? value : splat<V>(-INFINITY));
  }

 public:
  void run(const Table& of, const float* q, float scan, Shortlist& best) {
    if (!start(of, q)) return;
    for (size_t b = 0; b < buckets; b += LANES) rank<Vec>(b);
    // Estimated ranks choose more buckets than are needed, and their true ranks choose among those.
    float wider = estimated ? 3 * scan : scan;
    size_t count = listBuckets(rankThatHolds(wider), wider);
    if (estimated) {
      refine(ordered.data(), count);
      for (size_t i = 0; i < count; i++) rank<float>(ordered[i]);
      count = keepFirst(0, count, scan);
    }
    visits.clear();
    for (size_t i = 0; i < count; i++) open(ordered[i]);
    scanVisits([&](Visit visit, const float* estimates) {
      float bar = best.bar;
      auto hits = blockBits([&](size_t s) { return load<ScanFloats>(estimates + s) >= bar; });
      for (; hits; hits &= hits - 1) {
        size_t lane = __builtin_ctz(hits);
        best.add(estimates[lane], visit.block * BLOCK + lane);
      }
      best.trim();
    });
  }
};

void ProbeCall::run() const {
  const Table checked(table);
  const size_t bits = table.bits;
  need(count > 0 && queries.holds(rows, bits) && out.holds(rows, count),
       "probe: count is 0, or an array is too short");
  parallel(threads, rows, (table.first.size + scan / 8) * bits, [&](size_t begin, size_t end) {
    Prober& prober = ofThisThread<Prober>();
    Shortlist best(count, BLOCK);
    for (size_t row = begin; row < end; row++) {
      best.clear();
      prober.run(checked, queries + row * bits, scan, best);
      best.cut();
      for (size_t i = 0; i < count; i++) {
        out[row * count + i] = i < best.size ? table.ids[~uint32_t(best.keys[i])] : -1;
      }
    }
  });
}

}  // namespace
}  // namespace slide
