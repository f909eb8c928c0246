// The k best of a stream of (score, id), as keys that compare as integers.
#pragma once

#include <algorithm>
#include <cstdint>
#include <utility>
#include <vector>

#include "calls.h"
#include "checks.h"
#include "parallel.h"
#include "vector.h"

namespace slide {
namespace {

// A higher score, and then a lower id, makes a larger key. Id −1 is the last of all.
INLINE uint64_t key(float score, int32_t id) {
  auto bits = load<int32_t>(&(score += 0.f));
  return uint64_t(bits ^ (bits >> 31 | INT32_MIN)) << 32 | ~uint32_t(id);
}

INLINE float scoreOf(uint64_t key) {
  uint32_t bits = key >> 32;
  bits = bits >> 31 ? bits & 0x7fffffff : ~bits;
  return load<float>(&bits);
}

// Moves the k largest of `size` keys to the front, the k-th in its place, and returns how many
// there are. This is quickselect, partitioning without a branch.
size_t selectLargest(uint64_t* at, size_t size, size_t k) {
  if (size <= k) return size;
  for (size_t low = 0, high = size; high - low > 1;) {
    std::swap(at[(low + high) / 2], at[high - 1]);
    uint64_t pivot = at[high - 1];
    size_t split = low;
    for (size_t i = low; i + 1 < high; i++) {
      uint64_t value = at[i];
      at[i] = at[split];
      at[split] = value;
      split += value > pivot;
    }
    std::swap(at[split], at[high - 1]);
    if (split + 1 == k) break;
    split < k ? low = split + 1 : high = split;
  }
  return k;
}

// Gathers keys unsorted, and cuts them back to the k best whenever there are twice as many. Where
// many keys pass the bar, this mispredicts far fewer branches than a heap.
class Shortlist {
  size_t k;

 public:
  std::vector<uint64_t> keys;
  size_t size = 0;
  // What a score must reach to be worth adding.
  float bar = -3e38f;

  // There is always room to add `burst` keys after `trim`.
  Shortlist(size_t k, size_t burst) : k(k), keys(2 * k + burst) {}

  void clear() { size = 0, bar = -3e38f; }
  void add(float score, int32_t id) { keys[size++] = key(score, id); }

  void trim() {
    if (size >= 2 * k) cut();
  }

  void cut() {
    if (size <= k) return;
    size = selectLargest(keys.data(), size, k);
    bar = scoreOf(keys[k - 1]);
  }
};

// A min-heap, for results that must be sorted.
class Best {
  std::vector<uint64_t> heap;
  size_t k;

  // Puts `entry` in the place of the root, in a heap of `size`.
  void sink(uint64_t entry, size_t size) {
    size_t at = 0;
    for (size_t child; (child = 2 * at + 1) < size; at = child) {
      child += (child + 1 < size) & (heap[child + 1] < heap[child]);
      if (heap[child] >= entry) break;
      heap[at] = heap[child];
    }
    heap[at] = entry;
  }

 public:
  explicit Best(size_t k = 0) { clear(k); }

  // Starts from an empty list of this length.
  void clear(size_t length) { heap.assign((k = length) + 1, key(-INFINITY, -1)); }

  // Starts from a list that is sorted best first.
  void resume(const float* scores, const int32_t* ids) {
    for (size_t i = 0; i < k; i++) heap[k - 1 - i] = key(scores[i], ids[i]);
  }

  // What a score must reach to be worth offering.
  float bar() const { return scoreOf(heap[0]); }

  void offer(float score, int32_t id) {
    uint64_t entry = key(score, id);
    if (entry > heap[0]) sink(entry, k);
  }

  // Empties the heap into a list, best first.
  void drain(float* scores, int32_t* ids) {
    for (size_t size = k; size-- > 0;) {
      scores[size] = scoreOf(heap[0]);
      ids[size] = ~uint32_t(heap[0]);
      sink(heap[size], size);
    }
  }
};

void KeepBestCall::run() const {
  need(k > 0 && scores.holds(rows, columns) && (bias.empty() || bias.size >= columns) &&
           (ids.empty() || ids.holds(rows, columns)) && bestScores.holds(rows, k) &&
           bestIds.holds(rows, k),
       "keepBest: k is 0, or an array is too short");
  parallel(threads, rows, 4 * columns + 100 * k, [&](size_t begin, size_t end) {
    Best best(k);
    for (size_t row = begin; row < end; row++) {
      const float* line = scores + row * columns;
      auto scoreAt = [&](size_t c, auto zero) {
        using V = decltype(zero);
        return load<V>(line + c) + (bias.empty() ? zero : load<V>(bias + c));
      };
      best.resume(bestScores + row * k, bestIds + row * k);
      for (size_t c = 0; c < columns;) {
        size_t stop = std::min(columns, c + 2 * LANES);
        if (stop == c + 2 * LANES &&
            largest(max(scoreAt(c, Vec{}), scoreAt(c + LANES, Vec{}))) < best.bar()) {
          c = stop;
        }
        for (; c < stop; c++) {
          float score = scoreAt(c, 0.f);
          if (score >= best.bar())
            best.offer(score, ids.empty() ? firstId + c : ids[row * columns + c]);
        }
      }
      best.drain(bestScores + row * k, bestIds + row * k);
    }
  });
}

}  // namespace
}  // namespace slide
