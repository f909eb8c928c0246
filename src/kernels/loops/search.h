// The k best neurons of each query. The bar is the k-th best score so far.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <functional>
#include <vector>

#include "best.h"
#include "calls.h"
#include "checks.h"
#include "select.h"
#include "stop.h"
#include "table.h"
#include "vector.h"

namespace slide {
namespace {

class Searcher : public Seeker {
  // After each round, so many more than 2k of the best estimates are verified, to raise the bar.
  static constexpr size_t SPARE = 6;
  // A run of equal estimates that is so much longer than the list is copies of one neuron.
  static constexpr size_t LONG_RUN = 8;
  // The most of the k best that may widen the margin.
  static constexpr size_t WITNESSES = 10;

  const SearchCall* call = nullptr;
  size_t row = 0;
  Best best;
  std::vector<Candidate> candidates;
  // The keys of all the scores so far: with their neurons, and with their buckets.
  std::vector<uint64_t> scores, witnesses;
  // What an estimate must reach to have a chance of a place past k in the list.
  float listBar = 0;

  void score(uint32_t place, size_t id) {
    float value = exactScore(id);
    kept[place / BLOCK].scored |= 1u << place % BLOCK;
    scores.push_back(key(value, id));
    witnesses.push_back(key(value, kept[place / BLOCK].bucket));
    best.offer(value, id);
    raiseBar(best.bar());
  }

  bool verify(size_t threads) {
    for (const Candidate& c : candidates) kept[c.place / BLOCK].verified |= 1u << c.place % BLOCK;
    tighten(candidates, threads);
    return scoreEach(candidates, call->k, [&] { return bar; },
                     [&](const Candidate& c, size_t id) { score(c.place, id); });
  }

  // Verifies the fresh estimates that are likely to raise the bar. It may yet rise above the others.
  bool verifyTheBest(Selector& selector) {
    const float* values = estimates.data() + fresh * BLOCK;
    size_t size = (keptCount - fresh) * BLOCK;
    if (call->count > call->k && fresh == 0) listBar = selector.barFor(values, size, call->count, LOWEST);
    selector.choose(values, size, 2 * call->k + SPARE, bar);
    candidates.clear();
    for (uint64_t key : selector.keys) candidates.push_back(candidateAt(fresh * BLOCK + placeOf(key)));
    return verify(1);
  }

  bool verifyTheRest(size_t threads) {
    candidates.clear();
    Candidate last{};
    size_t copies = 0;
    for (size_t i = 0; i < keptCount; i++) {
      uint32_t hits = reaching(kept[i], [&](size_t s) { return load(&estimates[i * BLOCK + s]); });
      eachBit(hits & ~kept[i].verified, [&](size_t s) {
        Candidate next = candidateAt(i * BLOCK + s);
        bool same = next.estimate == last.estimate && table->scales[next.slot] == table->scales[last.slot];
        copies = same ? copies + 1 : 0;
        last = next;
        if (copies <= call->count + LONG_RUN) candidates.push_back(next);
      });
    }
    return verify(threads);
  }

  // Scores the best estimates too, if the list is longer than k, and writes the best of all the scores.
  void finish(Selector& selector) {
    const size_t count = call->count, ahead = std::max<size_t>(2, 1024 / std::max<size_t>(asked->width, 64));
    if (count > call->k) {
      selector.choose(estimates.data(), keptCount * BLOCK, count, listBar);
      auto& keys = selector.keys;
      auto isScored = [&](uint64_t key) { return kept[placeOf(key) / BLOCK].scored >> placeOf(key) % BLOCK & 1; };
      keys.erase(std::remove_if(keys.begin(), keys.end(), isScored), keys.end());
      for (uint64_t& key : keys) key = idAt(slotAt(placeOf(key)));
      for (size_t i = 0, fetched = 0; i < keys.size(); i++) {
        for (; fetched < std::min(keys.size(), i + ahead); fetched++) fetchRow(keys[fetched]);
        scores.push_back(key(exactScore(keys[i]), keys[i]));
      }
      report[Report::Rescored] += keys.size();
    }
    size_t size = selectLargest(scores.data(), scores.size(), count);
    std::sort(scores.begin(), scores.begin() + size, std::greater<>());
    for (size_t i = 0; i < size; i++) {
      call->bestScores[row * count + i] = scoreOf(scores[i]);
      call->bestIds[row * count + i] = placeOf(scores[i]);
    }
  }

  // A query is also unfamiliar if half of its best neurons lie near the edge of the margin, or past
  // it. Others are then likely to lie further out, so the margins grow with what these needed.
  bool widenByWitnesses() {
    const size_t count = selectLargest(witnesses.data(), witnesses.size(), std::min(call->k, WITNESSES));
    float most = 0;
    size_t far = 0;
    for (size_t i = 0; i < count; i++) {
      float needed = wideningToOpen(placeOf(witnesses[i]));
      most = std::max(most, needed);
      far += needed > asked->stop.edge;
    }
    if (2 * far >= count && most > 0 && asked->stop.widening > 1) report[Report::Unfamiliar] = 1;
    return report[Report::Unfamiliar] && widenTo(asked->stop.widening * most);
  }

 public:
  bool begin(const Table& of, const SearchCall& request, size_t neurons, size_t place) {
    call = &request, row = place;
    std::fill_n(call->bestScores + row * call->count, call->count, -INFINITY);
    std::fill_n(call->bestIds + row * call->count, call->count, -1);
    if (!Seeker::begin(of, call->asked, neurons, row, call->count)) return false;
    best.clear(call->k);
    scores.clear(), witnesses.clear();
    listBar = call->count > call->k ? LOWEST : INFINITY;
    if (call->leastScore > LOWEST) raiseBar(std::min(call->leastScore, 1e37f));
    return true;
  }

  INLINE bool scan(Visit visit, const uint8_t* ahead, size_t place) {
    BlockValues values;
    estimate(visit, ahead, values);
    keep(place, visit, values);
    auto at = [&](size_t s) { return values[s / LANES]; };
    return admit(place, reaching(visit, at) | (listBar < INFINITY ? blockAtLeast(at, listBar) : 0));
  }

  bool advance(Selector& selector, size_t threads) {
    wanted.clear();
    if (!opened.empty() && !verifyTheBest(selector)) return false;
    do {
      // The first round opens its buckets whatever the bar, so that there is a list to give.
      if (chooseBuckets(opened.empty() ? LOWEST : bar, selector)) return true;
      if (!verifyTheRest(threads)) return false;
    } while (widenByWitnesses());
    finish(selector);
    return false;
  }
};

void SearchCall::run() const {
  need(k > 0 && k <= count && bestScores.holds(asked.rows, count) && bestIds.holds(asked.rows, count),
       "search: bad k, or an array is too short");
  seekAll<Searcher>(asked, threads, [&](Searcher& searcher, const Table& table, size_t neurons, size_t row) {
    return searcher.begin(table, *this, neurons, row);
  });
}

}  // namespace
}  // namespace slide
