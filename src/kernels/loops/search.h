// A stop for each query: open buckets, and score neurons exactly, while any could still beat the
// k-th best score so far, which is called the bar.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <vector>

#include "best.h"
#include "calls.h"
#include "checks.h"
#include "parallel.h"
#include "signatures.h"
#include "table.h"
#include "vector.h"

namespace slide {
namespace {

class Searcher : Visitor {
  // The standard deviation of an estimate over scale · |q|, with one plane and with two.
  static constexpr float ERRORS[] = {0.61f, 0.34f};
  // The margin must exceed what the best neurons found needed by this share of that and of itself.
  static constexpr float LEAD = 0.2f;
  // A query that has cost little can afford a margin this much wider.
  static constexpr float CHEAP_WIDENING = 1.25f;
  // How many of the best neurons are asked, and of the leading buckets to judge familiarity by.
  static constexpr size_t WITNESSES = 5, MOST_WITNESSES = 10, LANDMARKS = 8;
  // Buckets scanned before the bar is raised again.
  static constexpr size_t MOST_OPENED = 64;
  static constexpr size_t LONG_RUN = 8;

  // A neuron that has been scanned. Once it has been scored, `estimate` is its score.
  struct Candidate {
    float estimate, bound;
    uint32_t slot, bucket;
  };
  static constexpr float SCORED = -INFINITY;

  const SearchCall* request = nullptr;
  const float* x = nullptr;
  // How many neurons the request's arrays hold.
  size_t neurons = 0;
  Ints excluded{};
  // A neuron's score is `shift` above what the table estimates. All else here is in the table's terms.
  float shift = 0, bar = 0, margin = 0, rootWidth = 0;
  std::vector<Candidate> candidates;
  Candidate previous{};
  size_t copies = 0;
  // Keys of (estimate, place in `candidates`) to score next, and of (score, place) once scored.
  std::vector<uint64_t> chosen, scored;
  std::vector<uint8_t> opened;
  // For each open bucket, how far a score may exceed its estimate, over the neuron's scale.
  std::vector<float> doubts;
  Best* best = nullptr;
  Shortlist* likely = nullptr;

  template <class V>
  INLINE V field(Field::Value name, size_t b) const {
    return load<V>(table->field(name) + b);
  }

  // What rounding may have taken from a base.
  template <class V>
  INLINE V slack(size_t b) const {
    return field<V>(Field::Length, b) * whole.unit + (request->euclidean ? 1e-6f * length * length : 0);
  }

  // The length of what multiplies a neuron's offset from its centre: q, or q − centre.
  template <class V>
  INLINE V reach(size_t b) const {
    if (!request->euclidean) return splat<V>(length);
    V centre = field<V>(Field::Length, b);
    V square = length * length + centre * centre - 2 * load<V>(&bases[b]);
    return sqrt((square > 0 ? square : V{}) + 2 * slack<V>(b));
  }

  // The score of a neuron whose offset r from the centre lies `margin` standard deviations towards
  // the query. A distance also loses |r|² / 2, so there the most promising radius is taken.
  template <class V>
  INLINE V promise(size_t b, bool rough) const {
    V pull = reach<V>(b) * std::min(1.f, margin / rootWidth), radius = field<V>(Field::TopRadius, b);
    V rank = load<V>(&bases[b]) + field<V>(Field::TopPrior, b) + slack<V>(b);
    if (request->euclidean) {
      V low = field<V>(Field::LowRadius, b);
      radius = pull > radius ? radius : pull < low ? low : pull;
      rank -= radius * radius / 2;
    }
    V gain = pull * radius;
    if (!rough) return rank + gain;
    V doubt = field<V>(Field::SignatureScale, b) * (ERRORS[1] * length * std::min(6.f, std::max(margin, 4.f)));
    return rank + sqrt(gain * gain + doubt * doubt);
  }

  // The least margin at which a bucket would reach the bar.
  float marginToOpen(size_t b) const {
    float gain = bar - bases[b] - field<float>(Field::TopPrior, b), radius = field<float>(Field::TopRadius, b);
    if (request->euclidean) {
      radius = std::min(radius, std::max(field<float>(Field::LowRadius, b), sqrt(2 * std::max(gain, 0.f))));
      gain += radius * radius / 2;
    }
    float most = radius * reach<float>(b);
    return gain > 0 && most > 0 ? rootWidth * std::min(1.f, gain / most) : 0;
  }

  // Ranks the closed buckets. Returns false if a rank overflowed.
  bool rankBuckets() {
    Vec overflow{};
    for (size_t b = 0; b < buckets; b += LANES) {
      Vec rank = promise<Vec>(b, estimated);
      overflow += abs(rank) < 1e37f ? Vec{} : splat(1);
      store(&ranks[b], field<Vec>(Field::Size, b) > 0 ? rank : splat(-INFINITY));
    }
    for (size_t b = 0; b < buckets; b++) ranks[b] = opened[b] ? -INFINITY : ranks[b];
    return sum(overflow) == 0;
  }

  // A long run of equal estimates and bounds is copies of one neuron, and a list holds only so many.
  INLINE bool isSpareCopy(const Candidate& candidate) {
    bool same = candidate.estimate == previous.estimate && candidate.bound == previous.bound;
    copies = same ? copies + 1 : 0;
    previous = candidate;
    return copies > request->count + excluded.size + LONG_RUN;
  }

  // Scans those of ordered[from … to) that still promise to reach the bar.
  void scanBuckets(size_t from, size_t to) {
    uint32_t* list = &ordered[from];
    size_t count = std::remove_if(list, list + (to - from), [&](auto b) { return ranks[b] < bar; }) - list;
    refine(list, count);
    float rounding = scanner.rounding();
    for (size_t i = 0; i < count; i++) {
      ranks[list[i]] = -INFINITY;
      if (estimated && promise<float>(list[i], false) < bar) continue;
      opened[list[i]] = true;
      scanned += field<float>(Field::Size, list[i]);
      open(list[i]);
      float spread = ERRORS[table->planes - 1] * reach<float>(list[i]);
      doubts[list[i]] = request->caution * sqrt(spread * spread + rounding * rounding);
    }
    size_t fresh = candidates.size();
    scanVisits([&](Visit visit, const float* estimates) {
      const float* scales = table->scales + visit.block * BLOCK;
      float doubt = doubts[visit.bucket], extra = slack<float>(visit.bucket);
      float low = std::max(bar - extra, -3e38f), likelyBar = likely ? likely->bar : INFINITY;
      auto estimateAt = [&](size_t s) { return load<ScanFloats>(estimates + s); };
      auto hits = blockBits(
          [&](size_t s) { return estimateAt(s) + doubt * load<ScanFloats>(scales + s) >= low; });
      if (likely) hits |= blockBits([&](size_t s) { return estimateAt(s) >= likelyBar; });
      if (hits == 0) return;
      for (; hits; hits &= hits - 1) {
        uint32_t lane = __builtin_ctz(hits);
        float estimate = estimates[lane];
        Candidate candidate{estimate, estimate + doubt * scales[lane] + extra,
                            uint32_t(visit.block * BLOCK + lane), visit.bucket};
        if (isSpareCopy(candidate)) continue;
        if (likely && estimate >= likelyBar) likely->add(estimate, candidates.size());
        candidates.push_back(candidate);
        __builtin_prefetch(table->ids + candidate.slot);
      }
      if (likely) likely->trim();
    });
    // Only those likely to raise the bar are scored now. It may yet rise above the others.
    choose(fresh, [&](const Candidate& c) { return c.estimate >= bar; });
    size_t most = std::max(request->k, WITNESSES) + excluded.size;
    if (chosen.size() > most) chosen.resize(selectLargest(chosen.data(), chosen.size(), most));
    scoreChosen(false);
  }

  template <class Test>
  INLINE void choose(size_t from, Test test) {
    chosen.resize(candidates.size() - from);
    size_t count = 0;
    for (size_t i = from; i < candidates.size(); i++) {
      chosen[count] = key(candidates[i].estimate, i);
      count += test(candidates[i]) & (candidates[i].bound != SCORED);
    }
    chosen.resize(count);
  }

  INLINE int32_t idOf(uint64_t entry) const {
    int32_t id = table->ids[candidates[~uint32_t(entry)].slot];
    need(id >= 0 && size_t(id) < neurons, "search: a slot's id is out of range");
    return id;
  }

  INLINE const int8_t* levelsOf(int32_t id) const {
    return reinterpret_cast<const int8_t*>(request->levels + id * table->bits);
  }

  INLINE float exactScore(int32_t id) const {
    if (!request->levels.empty()) {
      return shift + (request->bias[id] + request->levelScales[id] * whole.dot(levelsOf(id)));
    }
    const float* row = request->weights + id * request->width;
    if (request->euclidean) {
      return reduce(x, row, request->width, [](auto u, auto v) { return (u - v) * (u - v); }) / -2;
    }
    return (request->bias.empty() ? 0 : request->bias[id]) + dot(x, row, request->width);
  }

  // Scores the chosen candidates; if `passOver`, not those that the bar has overtaken meanwhile.
  void scoreChosen(bool passOver) {
    size_t width = request->width, ahead = std::max<size_t>(2, 1024 / std::max<size_t>(width, 64));
    for (size_t i = 0, fetched = 0; i < chosen.size(); i++) {
      for (; fetched < std::min(chosen.size(), i + ahead); fetched++) {
        int32_t next = idOf(chosen[fetched]);
        if (request->levels.empty()) prefetchAll(request->weights + next * width, 4 * width);
        else prefetchAll(levelsOf(next), table->bits);
      }
      uint32_t place = ~uint32_t(chosen[i]);
      Candidate& candidate = candidates[place];
      if (passOver && candidate.bound < bar) continue;
      candidate.bound = SCORED;
      int32_t id = idOf(chosen[i]);
      if (std::binary_search(excluded.data, excluded.data + excluded.size, id)) continue;
      float score = exactScore(id);
      scored.push_back(key(score, place));
      best->offer(score, id);
      // Scores are rounded too, and near ties must all be scored to be put in order.
      float kth = std::max(best->bar(), request->leastScore);
      bar = std::max(bar, kth - shift - 1e-6f * (abs(kth) + abs(shift)));
    }
  }

  // Scores every candidate that may reach the bar. Returns false if an exact pass is less work.
  bool scoreTheRest() {
    choose(0, [&](const Candidate& c) { return c.bound >= bar; });
    // The best estimates go first, as they may raise the bar.
    size_t first = std::max(request->k, WITNESSES) * 2;
    if (chosen.size() > 2 * first) {
      chosen.resize(selectLargest(chosen.data(), chosen.size(), first));
      scoreChosen(true);
      choose(0, [&](const Candidate& c) { return c.bound >= bar; });
    }
    if (chosen.size() > request->mostScored) return false;
    scoreChosen(true);
    return true;
  }

  // If one of the best neurons found lay in a bucket that was only just opened, or only by luck,
  // more are likely to lie in closed ones.
  float marginFromWitnesses() {
    size_t wanted = std::clamp(request->k, WITNESSES, MOST_WITNESSES);
    float needed = 0;
    for (size_t i = 0, count = selectLargest(scored.data(), scored.size(), wanted); i < count; i++) {
      needed = std::max(needed, marginToOpen(candidates[~uint32_t(scored[i])].bucket));
    }
    return needed + LEAD * (needed + request->margin);
  }

  // The mean familiarity of the best of ordered[0 … count).
  float familiarityOf(size_t count) {
    chosen.resize(count);
    for (size_t i = 0; i < count; i++) chosen[i] = key(ranks[ordered[i]], ordered[i]);
    count = selectLargest(chosen.data(), count, LANDMARKS);
    float total = 0;
    for (size_t i = 0; i < count; i++) total += field<float>(Field::Familiarity, ~uint32_t(chosen[i]));
    return total / std::max<size_t>(1, count);
  }

 public:
  float scanned = 0, familiarity = 0;
  size_t rescored() const { return scored.size(); }

  // Returns false, with nothing written, where the query needs an exact pass.
  bool run(const Table& of, const SearchCall& asked, const float* q, const float* input, Ints leftOut,
           Best& top, Shortlist* shortlist) {
    request = &asked, x = input, excluded = leftOut, best = &top, likely = shortlist;
    neurons = asked.levels.empty()
                  ? std::min(asked.weights.size / asked.width, asked.bias.empty() ? SIZE_MAX : asked.bias.size)
                  : std::min({asked.levels.size / of.bits, asked.levelScales.size, asked.bias.size});
    scanned = familiarity = 0;
    scored.clear();
    // Squares of a shorter query would underflow.
    if (!start(of, q) || length < 1e-12f) return false;
    shift = asked.euclidean ? -length * length / 2 : dot(x, asked.origin.data, asked.width);
    bar = std::max(-3e38f, asked.leastScore - shift);
    margin = asked.margin;
    rootWidth = sqrt(float(asked.width));
    candidates.clear();
    previous = {NAN, NAN, 0, 0};
    visits.clear();
    opened.assign(buckets, false);
    doubts.resize(buckets);
    if (!std::isfinite(shift) || !rankBuckets()) return false;

    // The first buckets set the bar. The last term is room for about LANDMARKS of them.
    float first = 4 * (asked.count + excluded.size) + 0.75f * LANDMARKS * of.ids.size / (buckets + 1);
    size_t leading = listBuckets(rankThatHolds(first), first);
    familiarity = familiarityOf(leading);
    scanBuckets(0, leading);
    if (familiarity < asked.leastFamiliarity && asked.wideMargin > margin) {
      margin = asked.wideMargin;
      if (!rankBuckets()) return false;
    }
    for (;;) {
      size_t count = listBuckets(bar, INFINITY);
      for (size_t from = 0; from < count;) {
        size_t to = std::min(count, from + std::min(MOST_OPENED, from + 16));
        scanBuckets(from, to);
        from = to;
      }
      if (!scoreTheRest()) return false;
      float wider = marginFromWitnesses();
      if (scanned < asked.leastScan) wider = std::max(wider, CHEAP_WIDENING * asked.margin);
      wider = std::min(rootWidth, wider);
      if (!(wider > 1.01f * margin)) return true;
      margin = wider;
      if (!rankBuckets()) return false;
    }
  }

  // Scores the best estimates too, and writes the best of all the scores.
  void finish(Best& list, float* scores, int32_t* ids) {
    if (likely) {
      likely->cut();
      chosen.clear();
      for (size_t i = 0; i < likely->size; i++) {
        if (candidates[~uint32_t(likely->keys[i])].bound != SCORED) chosen.push_back(likely->keys[i]);
      }
      scoreChosen(false);
      for (uint64_t entry : scored) list.offer(scoreOf(entry), idOf(entry));
    }
    (likely ? list : *best).drain(scores, ids);
  }
};

void SearchCall::run() const {
  const Table checked(table);
  const size_t bits = table.bits;
  need(k > 0 && k <= count && width > 0 && width <= bits && origin.size >= width &&
           queries.holds(rows, bits) && x.holds(rows, width) && bestScores.holds(rows, count) &&
           bestIds.holds(rows, count) && reports.holds(rows, Report::COUNT),
       "search: bad k or width, or an array is too short");
  need(excluded.offsets.empty() || checkOffsets(excluded.offsets, excluded.ids.size) >= rows,
       "search: the offsets of excluded ids are too short");
  need(margin >= 0 && caution >= 0, "search: margins must not be negative");
  parallel(threads, rows, (table.first.size + table.ids.size / 64) * bits, [&](size_t begin, size_t end) {
    Searcher& searcher = ofThisThread<Searcher>();
    Best top(k), list(count);
    Shortlist likely(count, BLOCK);
    for (size_t row = begin; row < end; row++) {
      float* scores = bestScores + row * count;
      int32_t* found = bestIds + row * count;
      std::fill_n(scores, count, -INFINITY);
      std::fill_n(found, count, -1);
      top.resume(scores, found);
      list.resume(scores, found);
      likely.clear();
      Ints leftOut{};
      if (!excluded.offsets.empty()) {
        leftOut = {excluded.ids + excluded.offsets[row],
                   size_t(excluded.offsets[row + 1] - excluded.offsets[row])};
      }
      if (searcher.run(checked, *this, queries + row * bits, x + row * width, leftOut, top,
                       count > k ? &likely : nullptr)) {
        searcher.finish(list, scores, found);
      }
      float* report = reports + row * Report::COUNT;
      report[Report::Scanned] = searcher.scanned;
      report[Report::Rescored] = searcher.rescored();
      report[Report::Familiarity] = searcher.familiarity;
    }
  });
}

}  // namespace
}  // namespace slide
