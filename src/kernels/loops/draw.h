// A draw from the softmax: the neuron with the largest score + temperature · Gumbel noise, which is
// called its value. A neuron's noise is a hash of its id, so it is known before its score is.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <vector>

#include "calls.h"
#include "checks.h"
#include "exponential.h"
#include "select.h"
#include "stop.h"
#include "table.h"
#include "vector.h"

namespace slide {
namespace {

// 31 random bits for each of some neurons. The smaller they are, the more noise they make.
INLINE IntVec ticketsOf(const int32_t* ids, uint32_t seed) {
  return (IntVec)(scramble(load<WordVec>(ids) + seed) >> 1);
}

// −log(−log(1 − u)), where u is the ticket as a share.
INLINE Vec gumbel(IntVec tickets) {
  Vec u = (__builtin_convertvector(tickets, Vec) + 0.5f) * 0x1p-31f;
  Vec small = u * (1 + u * (0.5f + u * (1.f / 3)));
  return -log(u < 0.02f ? small : -log(max(1 - u, splat(1e-10f))));
}

// At least as much, and far quicker: −log u, where the logarithm is read off the bits of the float.
INLINE Vec mostGumbel(IntVec tickets) {
  auto bits = (IntVec)(__builtin_convertvector(tickets, Vec) + 0.5f);
  return __builtin_convertvector((158 << 23) - bits, Vec) * (0.69315f / (1 << 23));
}

class Drawer : public Seeker {
  // A bucket is scanned if noise would lift about this many of its neurons from its promise to the
  // bar. In any other bucket, verifying those few is less work.
  static constexpr float MOST_LUCKY = 8;
  // The best values of each round that are verified, to raise the bar.
  static constexpr size_t VERIFIED = 8;
  // The list takes neurons down to so many temperatures under the bar, and these are scored exactly.
  static constexpr float LISTED = 4, SCORED = 1;
  // The chance that a draw may lose by not looking at the weakest buckets at all.
  static constexpr float NEGLIGIBLE = 1e-4f;
  // Blocks mostly follow one another, and their ids are fetched so many ahead.
  static constexpr size_t IDS_AHEAD = 16;

  // `estimate` is without noise, and so is `bound`, by which it became a candidate. `upper` has it.
  struct Entrant : Candidate {
    float noise, mostNoise, bound;
    bool scored;
  };

  const DrawCall* call = nullptr;
  size_t row = 0;
  uint32_t seed = 0;
  float temperature = 0, lift = 0;
  std::vector<Entrant> entrants;
  std::vector<uint32_t> lucky;

  // Verifies the entrants. Those that were scanned come with `mostGumbel` in their estimates. Returns
  // false if an exact pass is less work.
  bool verify(float scoredBelow, size_t threads) {
    for (size_t first = 0; first < entrants.size(); first += LANES) {
      int32_t ids[LANES] = {};
      size_t count = std::min(LANES, entrants.size() - first);
      for (size_t i = 0; i < count; i++) ids[i] = table->ids[entrants[first + i].slot];
      IntVec tickets = ticketsOf(ids, seed);
      Vec noise = temperature * gumbel(tickets), most = temperature * mostGumbel(tickets);
      for (size_t i = 0; i < count; i++) {
        Entrant& entrant = entrants[first + i];
        entrant.noise = noise[i], entrant.mostNoise = most[i];
        if (entrant.place != UINT32_MAX) entrant.estimate -= most[i], entrant.upper -= most[i];
        entrant.bound = entrant.upper;
      }
    }
    auto falls = [&](const Entrant& entrant) { return !(entrant.bound + entrant.noise >= bar); };
    entrants.erase(std::remove_if(entrants.begin(), entrants.end(), falls), entrants.end());
    tighten(entrants, threads);
    for (Entrant& entrant : entrants) entrant.upper += entrant.noise;
    auto level = [&] { return std::max(LOWEST, bar - scoredBelow); };
    return scoreEach(entrants, 1, level, [&](Entrant& entrant, size_t id) {
      float score = exactScore(id);
      entrant.estimate = score - shift, entrant.scored = true;
      raiseBar(score + entrant.noise - call->depth * temperature);
      // It is then sure to be among the last entrants too.
      if (entrant.place == UINT32_MAX) return;
      estimates[entrant.place] = std::max(estimates[entrant.place], entrant.estimate + entrant.mostNoise);
    });
  }

  // Enters the neurons of closed buckets whose noise lifts their bucket's promise to the bar.
  void enterTheLucky() {
    const size_t scanned = entrants.size();
    rankBuckets();
    lucky.clear();
    for (size_t first = 0; first < buckets; first += LANES) {
      Vec chances = exp(min((load(&ranks[first]) - bar) / temperature, Vec{}));
      eachBit(atLeast(chances, splat(NEGLIGIBLE / (table->ids.size + 1))), [&](size_t j) {
        size_t before = entrants.size();
        uint32_t b = first + j;
        // This lets a few too many tickets through, which `verify` drops.
        uint32_t most = uint32_t(chances[j] * 0x1.fffffep31f) | 0xffff;
        table->eachBlock(b, [&](uint32_t block) {
          const int32_t* ids = table->ids + block * BLOCK;
          if (block + IDS_AHEAD < table->next.size) prefetchAll(ids + IDS_AHEAD * BLOCK, 4 * BLOCK);
          uint32_t hits = 0;
          UNROLL for (size_t s = 0; s < BLOCK; s += LANES) {
            hits |= atMost(scrambleTop(load<WordVec>(ids + s) + seed), most) << s;
          }
          eachBit(hits, [&](uint32_t s) {
            uint32_t slot = block * BLOCK + s;
            if (ids[s] == -1 || isBanned(idAt(slot))) return;
            entrants.push_back({{-INFINITY, ranks[b], slot, b, UINT32_MAX}, 0, 0, 0, false});
          });
        });
        if (entrants.size() > before) lucky.push_back(b);
      });
    }
    refine(lucky);
    for (size_t i = scanned; estimated && i < entrants.size(); i++) {
      entrants[i].upper = std::min(entrants[i].upper, promise<float>(entrants[i].bucket, false));
    }
  }

  void finish(size_t threads) {
    entrants.clear();
    for (size_t i = 0; i < keptCount; i++) {
      eachBit(reaching(kept[i], [&](size_t s) { return load(&estimates[i * BLOCK + s]); }),
              [&](size_t s) { entrants.push_back({candidateAt(i * BLOCK + s), 0, 0, 0, false}); });
    }
    enterTheLucky();
    // Where nothing tightens an estimate, the list holds only neurons that were scored.
    const bool weighing = call->depth > 0, tight = !table->codes.empty() || !asked->levels.empty();
    const float listed = weighing && tight ? LISTED * temperature : 0;
    if (!verify(std::min(listed, SCORED * temperature), threads)) return;

    auto valueOf = [](const Entrant& e) { return e.scored ? double(e.estimate) + e.noise : -INFINITY; };
    auto isDrawn = [&](const Entrant& e) { return valueOf(e) >= bar; };
    auto drawn = std::partition(entrants.begin(), entrants.end(), isDrawn);
    std::sort(entrants.begin(), drawn, [&](auto& a, auto& b) { return valueOf(a) > valueOf(b); });
    if (drawn == entrants.begin()) return;
    const float top = valueOf(entrants[0]);
    size_t size = 0, capacity = call->capacity;
    for (auto entrant = entrants.begin(); entrant < (weighing ? entrants.end() : entrants.begin() + 1); entrant++) {
      float bound = std::min(entrant->bound, entrant->upper - entrant->noise + listed);
      if (entrant >= drawn && !(bound + entrant->noise >= bar && entrant->estimate > LOWEST)) continue;
      if (size == capacity) return;
      // Its noise was enough to list it, and too little to win. A Gumbel exceeds g at a rate of e^−g.
      float rate = std::exp(std::min(20.f, (bound - bar) / temperature));
      rate = std::max(rate / 2, rate - std::exp(std::min(20.f, (entrant->estimate - top) / temperature)));
      call->ids[row * capacity + size] = idAt(entrant->slot);
      call->scores[row * capacity + size] = entrant->estimate + shift;
      call->chances[row * capacity + size] = size == 0 ? 1 : -std::expm1(-rate);
      size++;
    }
    call->sizes[2 * row] = std::min<size_t>(size, drawn - entrants.begin());
    call->sizes[2 * row + 1] = size;
  }

 public:
  bool begin(const Table& of, const DrawCall& request, size_t neurons, size_t place) {
    call = &request, row = place, seed = request.seeds[place], temperature = request.temperature;
    call->sizes[2 * row] = call->sizes[2 * row + 1] = 0;
    lift = temperature * std::log(std::max(1.f, of.ids.size / (MOST_LUCKY * (of.first.size + 1))));
    return Seeker::begin(of, call->asked, neurons, row, 1);
  }

  INLINE bool scan(Visit visit, const uint8_t* ahead, size_t place) {
    BlockValues values;
    prefetchAll(table->ids + visit.block * BLOCK, 4 * BLOCK);
    estimate(visit, ahead, values);
    UNROLL for (size_t i = 0; i < BLOCK_VECTORS; i++) {
      values[i] += temperature * mostGumbel(ticketsOf(table->ids + (visit.block * BLOCK + i * LANES), seed));
    }
    keep(place, visit, values);
    return admit(place, reaching(visit, [&](size_t s) { return values[s / LANES]; }));
  }

  bool advance(Selector& selector, size_t threads) {
    wanted.clear();
    if (!opened.empty()) {
      float least = std::max(LOWEST, bar + call->depth * temperature);
      selector.choose(estimates.data() + fresh * BLOCK, (keptCount - fresh) * BLOCK, VERIFIED, least);
      entrants.clear();
      for (uint64_t key : selector.keys) {
        entrants.push_back({candidateAt(fresh * BLOCK + placeOf(key)), 0, 0, 0, false});
      }
      if (!verify(-call->depth * temperature, 1)) return false;
    }
    if (chooseBuckets(bar - lift, selector)) return true;
    finish(threads);
    return false;
  }
};

void DrawCall::run() const {
  const size_t rows = asked.rows;
  need(capacity > 0 && seeds.size >= rows && sizes.holds(rows, 2) && ids.holds(rows, capacity) &&
           scores.holds(rows, capacity) && chances.holds(rows, capacity),
       "draw: capacity is 0, or an array is too short");
  need(temperature >= 1e-30f && temperature <= 1e30f && depth >= 0 && depth <= 100,
       "draw: the temperature or the depth is out of range");
  seekAll<Drawer>(asked, threads, [&](Drawer& drawer, const Table& table, size_t neurons, size_t row) {
    return drawer.begin(table, *this, neurons, row);
  });
}

}  // namespace
}  // namespace slide
