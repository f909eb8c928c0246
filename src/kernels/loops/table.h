// The ranked table as the kernels see it, and what `probe` and `search` both do with a query.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <vector>

#include "best.h"
#include "calls.h"
#include "centres.h"
#include "checks.h"
#include "scan.h"
#include "signatures.h"
#include "vector.h"

namespace slide {
namespace {

struct Table : TableArrays {
  explicit Table(const TableArrays& arrays) : TableArrays(arrays) {
    checkBits(bits, planes);
    need(next.size <= INT32_MAX / BLOCK && first.size <= INT32_MAX && first.size % BLOCK == 0 &&
             centres.holds(first.size, bits) && buckets.holds(Field::COUNT, first.size) &&
             (centreSignatures.empty() || centreSignatures.holds(first.size, bits / 4)) &&
             signatures.holds(next.size, blockBytes()) && priors.holds(next.size, BLOCK) &&
             scales.holds(next.size, BLOCK) && ids.holds(next.size, BLOCK),
         "an array of the table is too short");
  }

  size_t blockBytes() const { return 4 * bits * planes; }
  const float* field(Field::Value name) const { return buckets + name * first.size; }
  const int8_t* centre(size_t bucket) const {
    return reinterpret_cast<const int8_t*>(centres + bucket * bits);
  }
};

// Bit i is set where test(i) is true, for a test of SCAN_LANES places at a time.
template <class Test>
INLINE unsigned blockBits(Test test) {
  unsigned hits = 0;
  UNROLL for (size_t i = 0; i < BLOCK; i += SCAN_LANES) hits |= laneBits(test(i)) << i;
  return hits;
}

// Not inlined, or the compiler would look the object up again at every use.
template <class T>
__attribute__((noinline)) T& ofThisThread() {
  static thread_local T kept;
  T* volatile address = &kept;
  return *address;
}

// One thread's view of the table for one query. It is kept between calls, for its memory.
class Visitor {
 protected:
  static constexpr int BINS = 64;
  struct Visit {
    uint32_t block, bucket;
  };

  const Table* table = nullptr;
  size_t buckets = 0;
  Scanner scanner;
  WholeQuery whole;
  // |q|
  float length = 0;
  // Whether the bases start as estimates from the centres' signatures.
  bool estimated = false;
  // For each bucket: centre · q, and how promising it is. A closed bucket's rank is −∞.
  std::vector<float> bases, ranks;
  // Buckets, as gathered and in order of rank.
  std::vector<uint32_t> gathered, ordered;
  std::vector<Visit> visits;

  // Sets the bases. Returns false for a query too long for its square to be a float.
  bool start(const Table& of, const float* q) {
    table = &of;
    buckets = of.first.size;
    for (auto list : {&bases, &ranks}) list->resize(buckets);
    for (auto list : {&gathered, &ordered}) list->resize(buckets);
    length = sqrt(dot(q, q, of.bits));
    if (!std::isfinite(length)) return false;
    scanner.start(q, of.bits);
    whole.start(q, of.bits);
    estimated = !of.centreSignatures.empty();
    const float* scales = of.field(estimated ? Field::SignatureScale : Field::Scale);
    for (size_t b = 0; estimated && b < buckets; b += BLOCK) {
      scanner.multiply<2>(of.centreSignatures + b * of.bits / 4, &bases[b]);
    }
    for (size_t b = 0; b < buckets; b += LANES) {
      auto centre = [levels = of.centre(b), bits = of.bits](size_t j) { return levels + j * bits; };
      store(&bases[b], load(scales + b) * (estimated ? load(&bases[b]) : whole.multiply(centre)));
    }
    return true;
  }

  // Replaces estimated bases with the products with the centres themselves.
  void refine(const uint32_t* list, size_t count) {
    for (size_t i = 0; estimated && i < count; i += LANES) {
      const int8_t* rows[LANES];
      for (size_t j = 0; j < LANES; j++) rows[j] = table->centre(list[std::min(i + j, count - 1)]);
      Vec products = whole.multiply([&](size_t j) { return rows[j]; });
      for (size_t j = 0; j < LANES && i + j < count; j++) {
        bases[list[i + j]] = products[j] * table->field(Field::Scale)[list[i + j]];
      }
    }
  }

  float topRank() const {
    Vec highest = splat(-1e38f);
    for (size_t b = 0; b < buckets; b += LANES) highest = max(highest, load(&ranks[b]));
    return largest(highest);
  }

  // A rank such that the buckets at or above it hold `scan` neurons, and not many more.
  float rankThatHolds(float scan) const {
    const float *sizes = table->field(Field::Size), *rank = ranks.data();
    Vec negated = splat(-1e38f);
    for (size_t b = 0; b < buckets; b += LANES) {
      negated = max(negated, load(rank + b) > -INFINITY ? -load(rank + b) : splat(-1e38f));
    }
    float low = -largest(negated), high = topRank();
    for (int round = 0; round < 3; round++) {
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
    return low;
  }

  // Lists in `ordered` the best buckets whose rank is at least `low`, until they hold `scan` neurons,
  // and returns how many there are. A comparison sort would mispredict too often, so they are counted
  // into bins by rank, and only the bin in which the list ends is sorted.
  size_t listBuckets(float low, float scan) {
    const float *sizes = table->field(Field::Size), *rank = ranks.data();
    low = std::max(-1e38f, low);
    size_t count = 0;
    for (size_t b = 0; b < buckets; b += BLOCK) {
      auto hits = blockBits([&](size_t j) { return load<ScanFloats>(rank + b + j) >= low; });
      for (; hits; hits &= hits - 1) gathered[count++] = b + __builtin_ctz(hits);
    }
    if (count == 0) return 0;

    float top = topRank(), scale = (BINS - 1) / std::max(top - low, 1e-30f), held[BINS] = {};
    auto binOf = [&](size_t b) { return int(std::min(BINS - 1.f, (top - rank[b]) * scale)); };
    uint32_t starts[BINS + 1] = {};
    for (size_t i = 0; i < count; i++) {
      int bin = binOf(gathered[i]);
      starts[bin + 1]++;
      held[bin] += sizes[gathered[i]];
    }
    for (int bin = 0; bin < BINS; bin++) starts[bin + 1] += starts[bin];
    for (size_t i = 0; i < count; i++) ordered[starts[binOf(gathered[i])]++] = gathered[i];
    if (scan == INFINITY) return count;
    int last = 0;
    for (; last < BINS - 1 && held[last] < scan; last++) scan -= held[last];
    return keepFirst(last > 0 ? starts[last - 1] : 0, starts[last], scan);
  }

  // Sorts ordered[from … to), and returns the end of the part that holds `scan` neurons.
  size_t keepFirst(size_t from, size_t to, float scan) {
    std::sort(ordered.begin() + from, ordered.begin() + to,
              [&](uint32_t a, uint32_t b) { return key(ranks[a], a) > key(ranks[b], b); });
    while (from < to && scan > 0) scan -= table->field(Field::Size)[ordered[from++]];
    return from;
  }

  // Adds a bucket's blocks to `visits`.
  INLINE void open(uint32_t bucket) {
    for (int32_t block = table->first[bucket]; block != -1; block = table->next[block]) {
      need(size_t(block) < table->next.size && visits.size() < table->next.size,
           "a bucket's list of blocks is broken");
      visits.push_back({uint32_t(block), bucket});
    }
  }

  // Calls take(visit, estimates) with base + prior + scale · u · q for each block, and forgets them.
  template <class Take>
  INLINE void scanVisits(Take take) {
    if (table->planes == 1) scanVisitsWith<1>(take);
    else scanVisitsWith<2>(take);
    visits.clear();
  }

 private:
  template <size_t Planes, class Take>
  INLINE void scanVisitsWith(Take take) {
    // Copies, which the compiler can keep in registers.
    const uint8_t* signatures = table->signatures.data;
    const float *priors = table->priors.data, *scales = table->scales.data, *base = bases.data();
    const Visit* list = visits.data();
    const size_t count = visits.size(), bytes = table->blockBytes();
    const size_t ahead = std::clamp<size_t>(4096 / bytes, 1, 8);
    auto fetch = [&](size_t block) {
      prefetchAll(signatures + block * bytes, bytes);
      prefetchAll(priors + block * BLOCK, 4 * BLOCK);
      prefetchAll(scales + block * BLOCK, 4 * BLOCK);
    };
    for (size_t i = 0; i < std::min(ahead, count); i++) fetch(list[i].block);
    for (size_t i = 0; i < count; i++) {
      if (i + ahead < count) fetch(list[i + ahead].block);
      size_t block = list[i].block;
      alignas(64) float estimates[BLOCK];
      scanner.multiply<Planes>(signatures + block * bytes, estimates);
      UNROLL for (size_t s = 0; s < BLOCK; s += SCAN_LANES) {
        auto at = [&](const float* array) { return load<ScanFloats>(array + block * BLOCK + s); };
        store(estimates + s,
              base[list[i].bucket] + at(priors) + at(scales) * load<ScanFloats>(estimates + s));
      }
      take(list[i], estimates);
    }
  }
};

}  // namespace
}  // namespace slide
