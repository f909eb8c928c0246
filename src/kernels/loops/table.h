// The ranked table as the kernels see it, and how a group of queries scans it together.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <vector>

#include "calls.h"
#include "centres.h"
#include "checks.h"
#include "parallel.h"
#include "scan.h"
#include "select.h"
#include "signatures.h"
#include "vector.h"

namespace slide {
namespace {

struct Table : TableArrays {
  explicit Table(const TableArrays& arrays) : TableArrays(arrays) {
    checkBits(bits);
    need(next.size <= INT32_MAX / BLOCK && first.size <= INT32_MAX && first.size % BLOCK == 0 &&
             centres.holds(first.size, bits) && buckets.holds(Field::COUNT, first.size) &&
             (centreSignatures.empty() || centreSignatures.holds(first.size, bits / 4)) &&
             signatures.holds(next.size, blockBytes()) && priors.holds(next.size, BLOCK) &&
             scales.holds(next.size, BLOCK) && ids.holds(next.size, BLOCK) &&
             (codes.empty() || (codes.holds(next.size, BLOCK * codeBytes(bits)) &&
                                codeTerms.holds(next.size, 2 * BLOCK))),
         "an array of the table is too short");
  }

  size_t blockBytes() const { return 4 * bits; }
  const float* field(Field::Value name) const { return buckets + name * first.size; }
  const int8_t* centre(size_t bucket) const {
    return reinterpret_cast<const int8_t*>(centres + bucket * bits);
  }

  template <class Visit>
  INLINE void eachBlock(size_t bucket, Visit visit) const {
    size_t count = 0;
    for (int32_t block = first[bucket]; block != -1; block = next[block]) {
      need(size_t(block) < next.size && count++ < next.size, "a bucket's list of blocks is broken");
      visit(uint32_t(block));
    }
  }
};

// Not inlined, or the compiler would look the object up again at every use.
template <class T>
__attribute__((noinline)) T& ofThisThread() {
  static thread_local T kept;
  T* volatile address = &kept;
  return *address;
}

struct Visit {
  uint32_t block, bucket;
};

// One query's view of the table. It is kept between calls, for its memory.
struct Visitor {
  // A block whose estimates are kept. The bits mark slots that have been verified, and scored.
  struct Kept : Visit {
    uint32_t verified, scored;
  };

  const Table* table = nullptr;
  size_t buckets = 0;
  Scanner scanner;
  WholeQuery whole;
  // |q|
  float length = 0;
  // Whether the bases start as estimates from the centres' signatures.
  bool estimated = false;
  // For each bucket: centre · q, and how promising it is.
  std::vector<float> bases, ranks;
  // The buckets to scan next.
  std::vector<uint32_t> wanted;
  // The first `keptCount` of these are in use. Each has a block of estimates.
  std::vector<Kept> kept;
  std::vector<float> estimates;
  size_t keptCount = 0;

  // Sets the bases. Returns false for a query too long for its square to be a float.
  bool start(const Table& of, const float* q) {
    table = &of;
    buckets = of.first.size;
    keptCount = 0;
    wanted.clear();
    for (auto list : {&bases, &ranks}) list->resize(buckets);
    length = sqrt(dot(q, q, of.bits));
    if (!std::isfinite(length)) return false;
    scanner.start(q, of.bits);
    whole.start(q, of.bits);
    estimated = !of.centreSignatures.empty();
    const float* scales = of.field(estimated ? Field::SignatureScale : Field::Scale);
    for (size_t b = 0; b < buckets; b += BLOCK) {
      BlockValues products;
      if (estimated) {
        auto signaturesAt = [&](size_t b) { return of.centreSignatures + b * of.bits / 4; };
        scanner.multiply<2>(signaturesAt(b), signaturesAt(std::min(b + BLOCK, buckets - BLOCK)), products);
      }
      for (size_t i = 0; i < BLOCK_VECTORS; i++) {
        size_t at = b + i * LANES;
        auto centre = [levels = of.centre(at), bits = of.bits](size_t j) { return levels + j * bits; };
        store(&bases[at], load(scales + at) * (estimated ? products[i] : whole.multiply(centre)));
      }
    }
    return true;
  }

  // Replaces the estimated bases of some buckets with the products with the centres themselves.
  void refine(const std::vector<uint32_t>& list) {
    for (size_t i = 0; estimated && i < list.size(); i++) {
      if (i + 4 < list.size()) prefetchAll(table->centre(list[i + 4]), table->bits);
      bases[list[i]] = whole.dot(table->centre(list[i])) * table->field(Field::Scale)[list[i]];
    }
  }

  // values[s] = base + prior + scale · u · q for each slot s of a block.
  INLINE void estimate(Visit visit, const uint8_t* ahead, BlockValues& values) const {
    const Table& of = *table;
    scanner.multiply<1>(of.signatures + visit.block * of.blockBytes(), ahead, values);
    float base = bases[visit.bucket];
    UNROLL for (size_t i = 0; i < BLOCK_VECTORS; i++) {
      size_t slot = visit.block * BLOCK + i * LANES;
      values[i] = base + (load(of.priors + slot) + load(of.scales + slot) * values[i]);
    }
  }

  INLINE void keep(size_t place, Visit visit, const BlockValues& values) {
    kept[place] = {visit, 0, 0};
    UNROLL for (size_t i = 0; i < BLOCK_VECTORS; i++) store(&estimates[place * BLOCK + i * LANES], values[i]);
  }

  void makeRoom(size_t blocks) {
    if (keptCount + blocks <= kept.size()) return;
    need(keptCount + blocks <= table->next.size, "a bucket's list of blocks is broken");
    kept.resize(keptCount + blocks);
    estimates.resize(kept.size() * BLOCK);
  }

  // The slot of estimates[place].
  INLINE uint32_t slotAt(size_t place) const { return kept[place / BLOCK].block * BLOCK + place % BLOCK; }
};

// Queries in a group: few enough for what they keep to stay in the cache.
constexpr size_t GROUP = 16;

// Scans the buckets that a group's queries want, each once and in the order of memory. A query's
// scan(visit, ahead, place) writes a block to kept[place], and says whether to keep it. What a query
// keeps, and in what order, depends neither on the others nor on the threads.
class GroupScan {
  // Signatures are fetched this far ahead, and one query's scan is shared out in parts this long.
  static constexpr size_t AHEAD_BYTES = 4096, PART_BYTES = 1 << 18;

  // A bit for each bucket that is wanted, and for each such bucket a bit for each query that wants it.
  std::vector<uint32_t> wanted, wanting;
  std::vector<Visit> visits;
  std::vector<size_t> ends;

  template <class Scan>
  INLINE void each(const Table& table, size_t begin, size_t end, Scan scan) const {
    const size_t bytes = table.blockBytes(), ahead = std::clamp<size_t>(AHEAD_BYTES / bytes, 2, 8);
    auto fetch = [&](size_t i) {
      size_t block = visits[std::min(i, end - 1)].block;
      prefetchAll(table.priors + block * BLOCK, 4 * BLOCK);
      prefetchAll(table.scales + block * BLOCK, 4 * BLOCK);
      return table.signatures + block * bytes;
    };
    for (size_t i = begin; i < std::min(end, begin + ahead); i++) prefetchAll(fetch(i), bytes);
    for (size_t i = begin; i < end; i++) scan(visits[i], fetch(i + ahead));
  }

  template <class Query>
  void scanAlone(const Table& table, Query& query, size_t size, size_t threads) {
    size_t length = threads > 1 ? PART_BYTES / table.blockBytes() : size;
    size_t parts = std::max<size_t>(1, size / length), first = query.keptCount;
    auto startOf = [&](size_t part) { return size_t(uint64_t(size) * part / parts); };
    ends.resize(parts);
    parallel(threads, parts, 1 << 20, [&](size_t begin, size_t end) {
      for (size_t part = begin; part < end; part++) {
        size_t place = first + startOf(part);
        each(table, startOf(part), startOf(part + 1),
             [&](Visit visit, const uint8_t* ahead) { place += query.scan(visit, ahead, place); });
        ends[part] = place;
      }
    });
    query.keptCount = ends[0];
    for (size_t part = 1; part < parts; part++) {
      size_t from = first + startOf(part), count = ends[part] - from, to = query.keptCount;
      std::memmove(&query.kept[to], &query.kept[from], count * sizeof(Visitor::Kept));
      std::memmove(&query.estimates[to * BLOCK], &query.estimates[from * BLOCK], 4 * BLOCK * count);
      query.keptCount += count;
    }
  }

 public:
  template <class Query>
  void run(const Table& table, Query* queries, size_t count, size_t threads) {
    wanted.assign(table.first.size / 32, 0);
    wanting.resize(table.first.size);
    for (size_t i = 0; i < count; i++) {
      for (uint32_t b : queries[i].wanted) {
        wanting[b] = (wanted[b / 32] >> b % 32 & 1) * wanting[b] | 1u << i;
        wanted[b / 32] |= 1u << b % 32;
      }
    }
    if (visits.size() < table.next.size) visits.resize(table.next.size);
    size_t size = 0, blocks[GROUP] = {};
    for (size_t word = 0; word < wanted.size(); word++) {
      eachBit(wanted[word], [&](uint32_t bit) {
        const size_t before = size, b = 32 * word + bit;
        table.eachBlock(b, [&](uint32_t block) {
          need(size < table.next.size, "a bucket's list of blocks is broken");
          visits[size++] = {block, uint32_t(b)};
        });
        eachBit(wanting[b], [&](size_t i) { blocks[i] += size - before; });
      });
    }
    if (size == 0) return;
    for (size_t i = 0; i < count; i++) queries[i].makeRoom(blocks[i]);
    if (count == 1) return scanAlone(table, *queries, size, threads);
    each(table, 0, size, [&](Visit visit, const uint8_t* ahead) {
      eachBit(wanting[visit.bucket], [&](size_t i) {
        queries[i].keptCount += queries[i].scan(visit, ahead, queries[i].keptCount);
      });
    });
  }
};

// Calls body(queries, first row, count, threads) for groups that cover `rows`, of which one costs
// about `cost` multiply-adds. A lone row gets all the threads.
template <class Query, class Body>
void inGroups(const Table& table, size_t threads, size_t rows, size_t cost, const Body& body) {
  struct Group {
    Query queries[GROUP];
  };
  // Hard queries keep an estimate for most slots, which this bounds.
  size_t most = std::clamp<size_t>((1 << 18) / (table.next.size + 1), 1, GROUP);
  size_t size = std::clamp<size_t>(rows / (2 * threads - 1), 1, most);
  parallel(threads, (rows + size - 1) / size, size * cost, [&](size_t begin, size_t end) {
    Query* queries = ofThisThread<Group>().queries;
    for (size_t row = begin * size; row < std::min(rows, end * size); row += size) {
      body(queries, row, std::min(size, rows - row), rows == 1 ? threads : 1);
    }
  });
}

}  // namespace
}  // namespace slide
