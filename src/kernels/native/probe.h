// The ranked table's search: score the centres, open the best buckets, scan their signatures.

typedef uint8_t ScanBytes __attribute__((vector_size(SCAN_BYTES)));
typedef uint16_t ScanWords __attribute__((vector_size(SCAN_BYTES)));

// table[index] in each byte, for a table of 16.
INLINE ScanBytes lookUp(const uint8_t* table, ScanBytes index) {
#if defined(__AVX2__)
  return (ScanBytes)_mm256_shuffle_epi8(_mm256_broadcastsi128_si256(load<__m128i>(table)),
                                        (__m256i)index);
#elif defined(__x86_64__)
  return (ScanBytes)_mm_shuffle_epi8(load<__m128i>(table), (__m128i)index);
#elif defined(__aarch64__)
  return (ScanBytes)vqtbl1q_u8(vld1q_u8(table), (uint8x16_t)index);
#else
  for (size_t i = 0; i < SCAN_BYTES; i++) index[i] = table[index[i]];
  return index;
#endif
}

// Lane i gets centres[2i] · pair[0] + centres[2i + 1] · pair[1].
INLINE IntVec pairProducts(const int8_t* centres, const int16_t* pair) {
#if defined(__AVX512BW__)
  return (IntVec)_mm512_madd_epi16(_mm512_cvtepi8_epi16(load<__m256i>(centres)),
                                   _mm512_set1_epi32(load<int32_t>(pair)));
#elif defined(__AVX2__)
  return (IntVec)_mm256_madd_epi16(_mm256_cvtepi8_epi16(load<__m128i>(centres)),
                                   _mm256_set1_epi32(load<int32_t>(pair)));
#elif defined(__x86_64__)
  return (IntVec)_mm_madd_epi16(_mm_cvtepi8_epi16(_mm_cvtsi64_si128(load<int64_t>(centres))),
                                _mm_set1_epi32(load<int32_t>(pair)));
#elif defined(__aarch64__)
  int16x8_t a = vmovl_s8(vld1_s8(centres)),
            b = vreinterpretq_s16_s32(vdupq_n_s32(load<int32_t>(pair)));
  return (IntVec)vpaddq_s32(vmull_s16(vget_low_s16(a), vget_low_s16(b)), vmull_high_s16(a, b));
#else
  IntVec out;
  for (size_t i = 0; i < LANES; i++)
    out[i] = centres[2 * i] * pair[0] + centres[2 * i + 1] * pair[1];
  return out;
#endif
}

struct Table {
  size_t bits, planes;
  Bytes centres;
  Floats buckets;
  Ints first, next;
  Bytes signatures;
  Floats priors, scales;
};

// One thread's scratch space, and the steps of one query.
class Prober {
  const Table& table;
  size_t bits = table.bits, blockBytes = 4 * bits * table.planes, buckets = table.first.size;
  std::vector<int16_t> whole = std::vector<int16_t>(bits);
  std::vector<uint8_t> lookups = std::vector<uint8_t>(4 * bits);
  std::vector<float> bases = std::vector<float>(buckets), ranks = bases;
  std::vector<uint32_t> near = std::vector<uint32_t>(buckets), opened = near;
  struct Visit {
    uint32_t block, bucket;
  };
  std::vector<Visit> visits;
  // sign · q ≈ step · (sum of look-ups) − norm1
  float step = 0, norm1 = 0;

  // bases = centre · q in integers, ranks = bases + offset + spread |q|.
  void rankBuckets(const float* q, float peak, float length) {
    float limit = std::min<size_t>(32767, INT32_MAX / (128 * bits)), unit = peak / limit;
    for (size_t i = 0; i < bits; i++) whole[i] = int32_t(q[i] * (limit / peak));
    auto centres = reinterpret_cast<const int8_t*>(table.centres.data);
    for (size_t start = 0; start < buckets; start += BLOCK) {
      IntVec sums[BLOCK / LANES] = {};
      for (const int16_t *pair = whole.data(), *end = pair + bits; pair < end; pair += 8) {
        UNROLL for (size_t i = 0; i < 8; i += 2) {
          UNROLL for (auto& sum : sums) {
            sum += pairProducts(centres, pair + i);
            centres += 2 * LANES;
          }
        }
      }
      UNROLL for (size_t j = 0; j < BLOCK / LANES; j++) {
        size_t b = start + j * LANES;
        auto field = [&](size_t i) { return load(table.buckets + (i * buckets + b)); };
        Vec base = __builtin_convertvector(sums[j], Vec) * unit * field(0);
        Vec rank = base + field(1) + field(2) * length;
        store(&bases[b], base);
        // A rank that overflowed, or is NaN, closes its bucket.
        rank = field(3) > 0 ? rank : splat(-INFINITY);
        store(&ranks[b], abs(rank) < 1e38f ? rank : splat(-INFINITY));
      }
    }
  }

  // Lists the best buckets, until they hold `scan` neurons, and returns how many there are. A
  // comparison sort would mispredict too often, so they are counted into bins by rank, and only the
  // bin in which the list ends is sorted.
  size_t openBuckets(float scan) {
    const float *sizes = table.buckets + 3 * buckets, *rank = ranks.data();
    Vec highest = splat(-1e38f), negated = highest;
    for (size_t b = 0; b < buckets; b += LANES) {
      highest = max(highest, load(rank + b));
      negated = max(negated, load(rank + b) > -INFINITY ? -load(rank + b) : splat(-1e38f));
    }
    float low = -largest(negated), top = largest(highest), high = top;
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
    size_t count = 0;
    for (size_t b = 0; b < buckets; b += BLOCK) {
      unsigned hits = 0;
      UNROLL for (size_t j = 0; j < BLOCK; j += SCAN_LANES) {
        hits |= laneBits(load<ScanFloats>(rank + b + j) >= low) << j;
      }
      for (; hits; hits &= hits - 1) near[count++] = b + __builtin_ctz(hits);
    }

    constexpr int BINS = 64;
    float scale = (BINS - 1) / std::max(top - low, 1e-30f), held[BINS] = {};
    auto binOf = [&](size_t b) { return std::clamp(int((top - rank[b]) * scale), 0, BINS - 1); };
    uint32_t starts[BINS + 1] = {};
    for (size_t i = 0; i < count; i++) {
      int bin = binOf(near[i]);
      starts[bin + 1]++;
      held[bin] += sizes[near[i]];
    }
    for (int bin = 0; bin < BINS; bin++) starts[bin + 1] += starts[bin];
    for (size_t i = 0; i < count; i++) opened[starts[binOf(near[i])]++] = near[i];
    int last = 0;
    for (; last < BINS - 1 && held[last] < scan; last++) scan -= held[last];
    size_t kept = last > 0 ? starts[last - 1] : 0;
    std::sort(opened.begin() + kept, opened.begin() + starts[last],
              [&](uint32_t a, uint32_t b) { return key(rank[a], a) > key(rank[b], b); });
    while (kept < starts[last] && scan > 0) scan -= sizes[opened[kept++]];
    return kept;
  }

  // For each four values of q, sign · q + |q|₁ under all 16 signs, in steps small enough that four
  // look-ups add up in a byte and all of them in 16 bits.
  void fillLookups(const float* q) {
    float widest = 0;
    for (size_t i = 0; i < bits; i += 4) {
      widest = std::max(widest, abs(q[i]) + abs(q[i + 1]) + (abs(q[i + 2]) + abs(q[i + 3])));
    }
    step = std::max(2 * widest / std::min<size_t>(63, 4 * 65535 / bits), 1e-30f);
    float scale = 2 / step;
    for (size_t i = 0; i < bits; i += 4) {
      int32_t levels[16];
      UNROLL for (size_t start = 0; start < 16; start += LANES) {
        IntVec pattern;
        UNROLL for (size_t j = 0; j < LANES; j++) pattern[j] = start + j;
        Vec level{};
        UNROLL for (size_t j = 0; j < 4; j++) {
          Vec v = splat(q[i + j]);
          level += max((pattern & (1 << j)) != 0 ? v : -v, Vec{});
        }
        store(levels + start, __builtin_convertvector(level * scale + 0.5f, IntVec));
      }
      uint8_t* to = &lookups[4 * i];
      for (size_t j = 0; j < 16; j++) to[j] = levels[j];
    }
  }

  INLINE void fetch(size_t block) const {
    prefetch(table.signatures + block * blockBytes, blockBytes);
    prefetch(table.priors + block * BLOCK, 4 * BLOCK);
    prefetch(table.scales + block * BLOCK, 4 * BLOCK);
  }

  template <size_t Planes>
  INLINE void scanBlock(size_t block, float base, Shortlist& best) const {
    for (size_t part = 0; part < BLOCK; part += SCAN_BYTES) {
      const uint8_t* codes = table.signatures + (block * blockBytes + part);
      // Byte sums are added as words; the odd bytes, kept apart too, are taken out at the end.
      ScanWords even[Planes] = {}, odd[Planes] = {};
      for (size_t i = 0; i < 4 * bits; i += 2 * BLOCK) {
        const uint8_t* at = &lookups[i];
        UNROLL for (size_t p = 0; p < Planes; p++) {
          const uint8_t* from = codes + p * 4 * bits + i;
          auto a = load<ScanBytes>(from), b = load<ScanBytes>(from + BLOCK);
          auto words = (ScanWords)(lookUp(at, a & 15) + lookUp(at + 16, a >> 4) +
                                   (lookUp(at + 32, b & 15) + lookUp(at + 48, b >> 4)));
          even[p] += words;
          odd[p] += words >> 8;
        }
      }
      // In halves of a step if there are two planes, as the second counts half.
      ScanInts sums[4] = {};
      UNROLL for (size_t p = 0; p < Planes; p++) {
        auto low = (ScanInts)(even[p] - (odd[p] << 8)), high = (ScanInts)odd[p];
        ScanInts words[4] = {low, high, low >> 16, high >> 16};
        UNROLL for (size_t g = 0; g < 4; g++) sums[g] += sums[g] + (words[g] & 0xffff);
      }
      size_t start = block * BLOCK + part / 4;
      float estimates[BLOCK], bar = best.bar;
      unsigned hits = 0;
      UNROLL for (size_t g = 0; g < 4; g++) {
        ScanFloats product = __builtin_convertvector(sums[g], ScanFloats) * (step / Planes) -
                             (Planes + 1) * norm1 / 2;
        ScanFloats estimate = base + load<ScanFloats>(table.priors + (start + 8 * g)) +
                              load<ScanFloats>(table.scales + (start + 8 * g)) * product;
        store(estimates + 8 * g, estimate);
        hits |= laneBits(estimate >= bar) << 8 * g;
      }
      for (; hits; hits &= hits - 1) {
        size_t lane = __builtin_ctz(hits);
        best.add(estimates[lane], start + lane);
      }
      best.trim();
    }
  }

 public:
  explicit Prober(const Table& table) : table(table) {}

  void search(const float* q, size_t scan, Shortlist& best) {
    Vec peak = splat(1e-30f), total{};
    for (size_t i = 0; i < bits; i += LANES) {
      peak = max(abs(load(q + i)), peak);
      total += abs(load(q + i));
    }
    norm1 = sum(total);
    if (!std::isfinite(norm1)) return;
    rankBuckets(q, largest(peak), sqrt(dot(q, q, bits)));
    visits.clear();
    for (size_t i = 0, count = openBuckets(scan); i < count; i++) {
      for (int32_t block = table.first[opened[i]]; block != -1; block = table.next[block]) {
        need(size_t(block) < table.next.size && visits.size() < table.next.size,
             "probe: a bucket's list of blocks is broken");
        visits.push_back({uint32_t(block), opened[i]});
      }
    }
    for (size_t i = 0; i < std::min(AHEAD, visits.size()); i++) fetch(visits[i].block);
    fillLookups(q);
    for (size_t i = 0; i < visits.size(); i++) {
      if (i + AHEAD < visits.size()) fetch(visits[i + AHEAD].block);
      auto [block, bucket] = visits[i];
      if (table.planes == 1) scanBlock<1>(block, bases[bucket], best);
      else scanBlock<2>(block, bases[bucket], best);
    }
  }
};

void probe(size_t threads, Floats queries, size_t rows, size_t bits, size_t planes, Bytes centres,
           Floats buckets, Ints first, Ints next, Bytes signatures, Floats priors, Floats scales,
           Ints ids, size_t scan, size_t count, Ints out) {
  checkBits(bits, planes);
  size_t slots = next.size * BLOCK;
  need(count > 0 && slots <= INT32_MAX && first.size % BLOCK == 0 &&
           centres.size >= first.size * bits && buckets.size >= 4 * first.size &&
           signatures.size >= slots * planes * bits / 8 && priors.size >= slots &&
           scales.size >= slots && ids.size >= slots && queries.size >= rows * bits &&
           out.size >= rows * count,
       "probe: count is 0, or an array is too short");
  Table table{bits, planes, centres, buckets, first, next, signatures, priors, scales};
  parallel(threads, rows, (first.size + scan / 8) * bits, [&](size_t begin, size_t end) {
    Prober prober(table);
    Shortlist best(count, BLOCK);
    for (size_t row = begin; row < end; row++) {
      best.clear();
      prober.search(queries + row * bits, scan, best);
      best.cut();
      for (size_t i = 0; i < count; i++) {
        out[row * count + i] = i < best.size ? ids[~uint32_t(best.keys[i])] : -1;
      }
    }
  });
}
