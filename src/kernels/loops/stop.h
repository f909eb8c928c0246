// The stop: which buckets a query opens, and which neurons it verifies, given the score to beat.
// That score is called the bar. docs/architecture.md explains the rule.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <vector>

#include "best.h"
#include "calls.h"
#include "checks.h"
#include "parallel.h"
#include "select.h"
#include "table.h"
#include "vector.h"

namespace slide {
namespace {

// Checks a question, and returns how many neurons its arrays hold.
size_t checkQuestion(const Question& asked) {
  const size_t bits = asked.table.bits, width = asked.width, rows = asked.rows;
  need(width > 0 && width <= bits && asked.origin.size >= width && asked.queries.holds(rows, bits) &&
           asked.x.holds(rows, width) && asked.reports.holds(rows, Report::COUNT),
       "bad width, or an array of the question is too short");
  need(asked.excluded.offsets.empty() ||
           checkOffsets(asked.excluded.offsets, asked.excluded.ids.size) >= rows,
       "the offsets of excluded ids are too short");
  need(asked.stop.margin >= 0 && asked.stop.leaning >= 0 && asked.stop.caution >= 0, "margins must not be negative");
  if (!asked.levels.empty()) {
    return std::min({asked.levels.size / bits, asked.levelScales.size, asked.bias.size});
  }
  return std::min(asked.weights.size / width, asked.bias.empty() ? SIZE_MAX : asked.bias.size);
}

// A neuron that its signature has not ruled out. Its score is likely to be under `upper`.
struct Candidate {
  float estimate, upper;
  uint32_t slot, bucket;
  // Where its signature's estimate is kept, if it is.
  uint32_t place;
};

class Seeker : public Visitor {
  // The standard deviation of an estimate over scale · |q|, with one plane of signs and with two.
  static constexpr float ONE_PLANE = 0.61f, TWO_PLANES = 0.34f;
  // The same for a 4-bit code, over its step: 1 / √12.
  static constexpr float CODE_ERROR = 0.289f;
  // Standard deviations that are allowed for an error which many neurons share, or which is cheap to
  // allow for. It is as good as a bound.
  static constexpr float SURE = 6;
  // The first round opens so many buckets, and each later one up to so many times more than the last.
  static constexpr size_t LEADING = 8, GROWTH = 3;

  // How far a score may exceed its estimate: by doubt · scale, and by what floats may have lost.
  struct Doubt {
    float doubt, slack;
  };
  std::vector<Doubt> doubts;
  // A bit for each neuron that is left out. It is empty if none is.
  std::vector<uint32_t> banned;
  size_t neurons = 0, roundSize = 0;
  // The best estimates that have been tightened, with their buckets.
  Best leaders;

  template <class V>
  INLINE V field(Field::Value name, size_t b) const {
    return load<V>(table->field(name) + b);
  }

  template <class V>
  INLINE V slack(size_t b) const {
    return (field<V>(Field::Length, b) + field<V>(Field::TopRadius, b)) * whole.unit +
           (asked->euclidean ? 1e-6f * length * length : 0);
  }

  // The length of what multiplies a neuron's offset from its centre: q, or q − centre.
  template <class V>
  INLINE V reach(size_t b) const {
    if (!asked->euclidean) return splat<V>(length);
    V centre = field<V>(Field::Length, b);
    V square = length * length + centre * centre - 2 * load<V>(&bases[b]);
    return sqrt((square > 0 ? square : V{}) + 2 * slack<V>(b));
  }

  // The margin of a bucket, before any widening. root⁴ is about e^2c, where c is the cosine of q and
  // the centre.
  template <class V>
  INLINE V marginOf(size_t b) const {
    V root = 1 + load<V>(&bases[b]) / (field<V>(Field::Length, b) + 1e-30f) * (0.5f / length);
    V margin = (root * root) * (root * root) * asked->stop.leaning;
    return margin > asked->stop.margin ? margin : splat<V>(asked->stop.margin);
  }

  void readBans(size_t row) {
    const auto& [offsets, ids] = asked->excluded;
    size_t first = offsets.empty() ? 0 : offsets[row], end = offsets.empty() ? 0 : offsets[row + 1];
    need(end <= ids.size, "an offset of the excluded ids is out of range");
    banned.assign(first < end || !asked->allowed.empty() ? neurons / 32 + 1 : 0, 0);
    for (size_t i = 0; !asked->allowed.empty() && i < banned.size(); i++) {
      banned[i] = i < asked->allowed.size ? ~asked->allowed[i] : ~0;
    }
    for (size_t i = first; i < end; i++) {
      if (size_t(ids[i]) < neurons) banned[ids[i] / 32] |= 1u << ids[i] % 32;
    }
  }

  INLINE const int8_t* levelsOf(size_t id) const {
    return reinterpret_cast<const int8_t*>(asked->levels + id * table->bits);
  }

  // Replaces a candidate's estimate with a far better one, from its 8-bit row or its 4-bit code.
  INLINE void tighten(Candidate& candidate) const {
    if (!asked->levels.empty()) {
      candidate.estimate = candidate.upper = exactScore(idAt(candidate.slot)) - shift;
      return;
    }
    const float* terms = table->codeTerms + 2 * size_t(candidate.slot);
    float product = whole.timesCode(table->codes + candidate.slot * codeBytes(table->bits));
    candidate.estimate = bases[candidate.bucket] + terms[0] + terms[1] * product;
    float deviations = std::max(asked->stop.caution, 4.f);
    candidate.upper = candidate.estimate + slack<float>(candidate.bucket) +
                      terms[1] * CODE_ERROR * deviations * reach<float>(candidate.bucket);
  }

 protected:
  const Question* asked = nullptr;
  const float* x = nullptr;
  float* report = nullptr;
  // A neuron's score is `shift` above what the table estimates. All else here is in the table's terms.
  float shift = 0, bar = 0, widening = 1, rootWidth = 0;
  // The buckets that have been scanned, and the first kept block that the last round added.
  std::vector<uint32_t> opened;
  size_t fresh = 0;

  // The score of a neuron whose offset r from the centre lies a margin of standard deviations towards
  // the query. A distance also loses |r|² / 2, so there the most promising radius is taken.
  template <class V>
  INLINE V promise(size_t b, bool rough) const {
    V cosine = marginOf<V>(b) * (widening / rootWidth);
    V pull = reach<V>(b) * (cosine < 1 ? cosine : splat<V>(1)), radius = field<V>(Field::TopRadius, b);
    V rank = load<V>(&bases[b]) + field<V>(Field::TopPrior, b) + slack<V>(b);
    if (asked->euclidean) {
      V low = field<V>(Field::LowRadius, b);
      radius = pull > radius ? radius : pull < low ? low : pull;
      rank -= radius * radius / 2;
    }
    V gain = pull * radius;
    if (!rough) return rank + gain;
    float deviations = std::clamp(widening * std::max(asked->stop.margin, asked->stop.leaning), 4.f, SURE);
    V doubt = field<V>(Field::SignatureScale, b) * (TWO_PLANES * length * deviations);
    return rank + sqrt(gain * gain + doubt * doubt);
  }

  // Ranks the buckets that are closed, by their promise.
  void rankBuckets() {
    for (size_t b = 0; b < buckets; b += LANES) {
      store(&ranks[b], field<Vec>(Field::Size, b) > 0 ? promise<Vec>(b, estimated) : splat(-INFINITY));
    }
    for (uint32_t b : opened) ranks[b] = -INFINITY;
  }

  // Readies the search of one row, whose first round is to find about `least` neurons. Returns false
  // where the query, or the table, overflows.
  bool begin(const Table& of, const Question& question, size_t count, size_t row, size_t least) {
    asked = &question, neurons = count;
    x = question.x + row * question.width;
    report = question.reports + row * Report::COUNT;
    std::fill_n(report, Report::COUNT, 0.f);
    // Squares of a shorter query would underflow.
    if (!start(of, question.queries + row * of.bits) || length < 1e-12f) return false;
    shift = question.euclidean ? -length * length / 2 : dot(x, question.origin.data, question.width);
    bar = LOWEST, widening = 1, rootWidth = sqrt(float(question.width));
    opened.clear();
    leaders.clear(FAMILIAR_ANSWERS);
    doubts.resize(buckets);
    readBans(row);
    Vec radii{}, sizes{};
    for (size_t b = 0; b < buckets; b += LANES) {
      IntVec inUse = field<Vec>(Field::Size, b) > 0;
      radii += inUse ? field<Vec>(Field::TopRadius, b) : Vec{};
      sizes += inUse ? abs(load(&bases[b]) + field<Vec>(Field::TopPrior, b)) : Vec{};
    }
    float usualSize = std::max(1.f, 0.75f * of.ids.size / (buckets + 1));
    roundSize = LEADING + size_t(std::min(1e6f, 4.f * least / usualSize));
    rankBuckets();
    return abs(shift) + sum(sizes) + sum(radii) * (length + largest(radii)) < 1e37f;
  }

  // Wants the most promising of the buckets that reach `level`. Returns false once none is left.
  bool chooseBuckets(float level, Selector& selector) {
    wanted.clear();
    fresh = keptCount;
    while (wanted.empty()) {
      selector.chooseAbout(ranks.data(), buckets, roundSize, std::max(level, LOWEST));
      auto& keys = selector.keys;
      if (keys.empty() && !widenIfUnfamiliar()) return false;
      for (uint64_t key : keys) wanted.push_back(placeOf(key));
      refine(wanted);
      size_t size = 0;
      for (uint32_t b : wanted) {
        ranks[b] = -INFINITY;
        if (estimated && promise<float>(b, false) < level) continue;
        float spread = ONE_PLANE * asked->stop.caution * reach<float>(b);
        float rounding = SURE * scanner.rounding();
        doubts[b] = {sqrt(spread * spread + rounding * rounding), slack<float>(b)};
        report[Report::Scanned] += field<float>(Field::Size, b);
        opened.push_back(wanted[size++] = b);
      }
      wanted.resize(size);
    }
    roundSize = std::min(buckets, GROWTH * roundSize);
    return true;
  }

  // A query whose best neurons lie in buckets that seldom held an answer of the calibration goes on
  // with the wide margin. Returns whether this is the call that widened it.
  bool widenIfUnfamiliar() {
    if (report[Report::Unfamiliar] || !(asked->stop.leastFamiliarity > 0)) return false;
    float values[FAMILIAR_ANSWERS], total = 0;
    int32_t places[FAMILIAR_ANSWERS];
    leaders.drain(values, places);
    leaders.resume(values, places);
    for (int32_t b : places) total += b < 0 ? asked->stop.leastFamiliarity : field<float>(Field::Familiarity, b);
    if (total >= FAMILIAR_ANSWERS * asked->stop.leastFamiliarity) return false;
    report[Report::Unfamiliar] = 1;
    return widenTo(asked->stop.widening);
  }

  // Returns whether that is wider enough to matter.
  bool widenTo(float wider) {
    if (!(wider > 1.02f * widening)) return false;
    widening = wider;
    rankBuckets();
    return true;
  }

  // The least widening at which a bucket's promise would reach the bar.
  float wideningToOpen(size_t b) const {
    float gain = bar - bases[b] - field<float>(Field::TopPrior, b), radius = field<float>(Field::TopRadius, b);
    if (asked->euclidean) {
      radius = std::min(radius, std::max(field<float>(Field::LowRadius, b), sqrt(2 * std::max(gain, 0.f))));
      gain += radius * radius / 2;
    }
    float most = radius * reach<float>(b);
    return gain > 0 && most > 0 ? rootWidth * std::min(1.f, gain / most) / marginOf<float>(b) : 0;
  }

  // The slots of a block that may reach the bar, where values(i) gives their estimates.
  template <class Values>
  INLINE uint32_t reaching(Visit visit, Values values) const {
    auto [doubt, slack] = doubts[visit.bucket];
    const float* scales = table->scales + visit.block * BLOCK;
    auto uppers = [&, doubt = doubt](size_t i) { return values(i) + doubt * load(scales + i); };
    return blockAtLeast(uppers, std::max(bar - slack, LOWEST));
  }

  // Leaves, of a kept block, only the slots in `hits` that are not banned, and says whether any is left.
  INLINE bool admit(size_t place, uint32_t hits) {
    if (banned.empty() || hits == 0) return hits != 0;
    size_t first = kept[place].block * BLOCK;
    eachBit(hits, [&](size_t s) { hits ^= uint32_t(isBanned(idAt(first + s))) << s; });
    eachBit(~hits, [&](size_t s) { estimates[place * BLOCK + s] = -INFINITY; });
    return hits != 0;
  }

  INLINE bool isBanned(size_t id) const { return !banned.empty() && banned[id / 32] >> id % 32 & 1; }

  INLINE Candidate candidateAt(uint32_t place) const {
    uint32_t slot = slotAt(place), bucket = kept[place / BLOCK].bucket;
    float upper = estimates[place] + doubts[bucket].doubt * table->scales[slot] + doubts[bucket].slack;
    return {estimates[place], upper, slot, bucket, place};
  }

  // Tightens every candidate, where the table has the means.
  template <class Kind>
  void tighten(std::vector<Kind>& list, size_t threads) {
    report[Report::Rescored] += list.size();
    if (!asked->levels.empty() || !table->codes.empty()) tightenAll(list, threads);
    for (const Kind& c : list) leaders.offer(c.estimate, c.bucket);
  }

  template <class Kind>
  void tightenAll(std::vector<Kind>& list, size_t threads) const {
    const size_t bytes = codeBytes(table->bits), ahead = std::clamp<size_t>(2048 / bytes, 4, 24);
    auto fetch = [&](size_t slot) {
      if (!asked->levels.empty()) return fetchRow(idAt(slot));
      prefetchAll(table->codes + slot * bytes, bytes);
      prefetchAll(table->codeTerms + 2 * slot, 1);
    };
    parallel(list.size() * bytes > 1 << 18 ? threads : 1, list.size(), bytes, [&](size_t begin, size_t end) {
      for (size_t i = begin, fetched = begin; i < end; i++) {
        for (; fetched < std::min(end, i + ahead); fetched++) fetch(list[fetched].slot);
        tighten(list[i]);
      }
    });
  }

  // Calls score(candidate, id) for those whose `upper` reaches level() when their turn comes. The
  // `first` likeliest go first, as they may raise it. Returns false if an exact pass is less work.
  template <class Kind, class Level, class Score>
  INLINE bool scoreEach(std::vector<Kind>& list, size_t first, Level level, Score score) {
    auto falls = [&](const Kind& c) { return !(c.upper >= level()); };
    auto end = std::partition(list.begin(), list.end(), [&](const Kind& c) { return !falls(c); });
    size_t count = end - list.begin(), ahead = std::clamp<size_t>(1024 / asked->width, 2, first + 1);
    if (count > asked->mostScored) return false;
    for (size_t i = 0; i < count; i++) prefetchAll(table->ids + list[i].slot, 1);
    std::partial_sort(list.begin(), list.begin() + std::min(count, 2 * first + 4), end,
                      [](const Kind& a, const Kind& b) { return a.upper > b.upper; });
    for (size_t i = 0, fetched = 0; i < count; i++) {
      for (; fetched < std::min(count, i + ahead); fetched++) {
        if (!falls(list[fetched])) fetchRow(idAt(list[fetched].slot));
      }
      if (!falls(list[i])) score(list[i], idAt(list[i].slot));
    }
    return true;
  }

  INLINE size_t idAt(size_t slot) const {
    size_t id = table->ids[slot];
    need(id < neurons, "a slot's id is out of range");
    return id;
  }

  INLINE void fetchRow(size_t id) const {
    if (asked->levels.empty()) prefetchAll(asked->weights + id * asked->width, 4 * asked->width);
    else prefetchAll(levelsOf(id), table->bits), prefetchAll(asked->levelScales + id, 1);
    if (!asked->bias.empty()) prefetchAll(asked->bias + id, 1);
  }

  INLINE float exactScore(size_t id) const {
    if (!asked->levels.empty()) {
      return shift + (asked->bias[id] + asked->levelScales[id] * whole.dot(levelsOf(id)));
    }
    const float* row = asked->weights + id * asked->width;
    if (asked->euclidean) {
      return reduce(x, row, asked->width, [](auto u, auto v) { return (u - v) * (u - v); }) / -2;
    }
    return (asked->bias.empty() ? 0 : asked->bias[id]) + dot(x, row, asked->width);
  }

  // Scores are rounded too, and near ties must all be scored to be put in order.
  INLINE void raiseBar(float score) {
    bar = std::max(bar, score - shift - 1e-6f * (abs(score) + abs(shift)));
  }
};

// Takes each group of queries through its rounds. A query's `advance` takes in what was scanned for
// it, and either wants more buckets or writes its answer and returns false.
template <class Query, class Begin>
void seekAll(const Question& asked, size_t threads, const Begin& begin) {
  const Table table(asked.table);
  const size_t neurons = checkQuestion(asked), cost = (table.first.size + table.ids.size / 64) * table.bits;
  inGroups<Query>(table, threads, asked.rows, cost, [&](Query* group, size_t first, size_t size, size_t helpers) {
    Selector& selector = ofThisThread<Selector>();
    uint32_t going = 0;
    for (size_t i = 0; i < size; i++) {
      going |= uint32_t(begin(group[i], table, neurons, first + i) && group[i].advance(selector, helpers)) << i;
    }
    while (going) {
      ofThisThread<GroupScan>().run(table, group, size, helpers);
      eachBit(going, [&](size_t i) { going ^= uint32_t(!group[i].advance(selector, helpers)) << i; });
    }
  });
}

}  // namespace
}  // namespace slide
