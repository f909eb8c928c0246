// Loops over (row, neuron) pairs, bound by the memory that the neurons are gathered from.

// Calls visit(row, pair) for every pair, with the neuron's weights on their way to the cache.
template <class Visit>
INLINE void gather(size_t threads, Floats weights, size_t width, Ints offsets, Ints ids,
                   Visit visit) {
  size_t rows = offsets.size - 1;
  size_t cost = 2 * offsets[rows] / (rows + 1) * width;
  parallel(threads, rows, cost, [&](size_t begin, size_t end) {
    size_t fetched = offsets[begin], last = offsets[end];
    for (size_t row = begin; row < end; row++) {
      for (size_t p = offsets[row]; p < size_t(offsets[row + 1]); p++) {
        for (; fetched < std::min(last, p + AHEAD); fetched++) {
          if (ids[fetched] >= 0) prefetch(weights + ids[fetched] * width, 4 * width);
        }
        visit(row, p);
      }
    }
  });
}

void pairScores(size_t threads, size_t metric, Floats x, Floats weights, Floats bias, size_t width,
                Ints offsets, Ints ids, Floats out) {
  size_t rows = checkOffsets(offsets, out.size);
  need(metric < 3 && width > 0 && x.size >= rows * width, "pairScores: bad metric, width or x");
  checkIds(ids, offsets[rows], -1,
           std::min(weights.size / width, bias.empty() ? SIZE_MAX : bias.size));
  auto run = [&](float worst, auto term) {
    gather(threads, weights, width, offsets, ids, [&](size_t row, size_t p) {
      int32_t id = ids[p];
      out[p] = id < 0 ? worst
                      : (bias.empty() ? 0 : bias[id]) +
                            reduce(x + row * width, weights + id * width, width, term);
    });
  };
  if (metric == 0) run(-INFINITY, [](auto u, auto v) { return u * v; });
  if (metric == 1) run(INFINITY, [](auto u, auto v) { return (u - v) * (u - v); });
  if (metric == 2) run(INFINITY, [](auto u, auto v) { return abs(u - v); });
}

void weightedSums(size_t threads, Floats weights, size_t width, Ints offsets, Ints ids,
                  Floats coefficients, Floats out) {
  size_t rows = checkOffsets(offsets, coefficients.size);
  need(width > 0 && out.size >= rows * width, "weightedSums: bad width or out");
  checkIds(ids, offsets[rows], 0, weights.size / width);
  gather(threads, weights, width, offsets, ids, [&](size_t row, size_t p) {
    addScaled(out + row * width, weights + ids[p] * width, coefficients[p], width);
  });
}
