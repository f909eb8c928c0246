// c = a · b. A panel of b is copied to be contiguous, and a tile of c stays in registers.
#pragma once

#include <algorithm>
#include <cstring>
#include <type_traits>

#include "calls.h"
#include "checks.h"
#include "parallel.h"
#include "rough-matmul.h"
#include "vector.h"

namespace slide {
namespace {

constexpr size_t TILE_ROWS = VECTOR_BYTES == 64 ? 12 : VECTOR_BYTES == 32 ? 6 : 4, PANEL = 2 * LANES;
constexpr size_t DEPTH = 256, BAND = 264;
// With a shorter side than this, rounding the factors costs more than it saves.
constexpr size_t LEAST_ROUGH = 48;

// c[Rows × columns] (+)= a[Rows × depth] · panel[depth × PANEL]
template <size_t Rows>
INLINE void tile(const float* a, size_t rowStep, size_t depthStep, const float* panel, size_t depth,
                 float* c, size_t n, size_t columns, bool add) {
  Vec left[Rows] = {}, right[Rows] = {};
  for (size_t p = 0; p < depth; p++, a += depthStep, panel += PANEL) {
    Vec b0 = load(panel), b1 = load(panel + LANES);
    UNROLL for (size_t i = 0; i < Rows; i++) {
      left[i] += a[i * rowStep] * b0;
      right[i] += a[i * rowStep] * b1;
    }
  }
  UNROLL for (size_t i = 0; i < Rows; i++, c += n) {
    if (columns == PANEL) {
      store(c, add ? load(c) + left[i] : left[i]);
      store(c + LANES, add ? load(c + LANES) + right[i] : right[i]);
    } else {
      float row[PANEL];
      store(row, left[i]);
      store(row + LANES, right[i]);
      for (size_t j = 0; j < columns; j++) c[j] = add ? c[j] + row[j] : row[j];
    }
  }
}

void pack(const float* b, size_t depthStep, size_t columnStep, size_t depth, size_t columns,
          float* panel) {
  if (columns < PANEL) std::memset(panel, 0, 4 * depth * PANEL);
  if (columnStep == 1 && columns == PANEL) {
    for (size_t p = 0; p < depth; p++) std::memcpy(panel + p * PANEL, b + p * depthStep, 4 * PANEL);
    return;
  }
  for (size_t j = 0; j < columns; j++) {
    for (size_t p = 0; p < depth; p++) panel[p * PANEL + j] = b[p * depthStep + j * columnStep];
  }
}

void MatmulCall::run() const {
  need(a.holds(m, k) && b.holds(k, n) && c.holds(m, n), "matmul: an array is too short");
  bool transposeA = flags & Product::TransposeA, transposeB = flags & Product::TransposeB;
  bool add = flags & Product::Add;

  // With few rows, copying b would cost more than the product.
  if (transposeB && !transposeA && m <= 8) {
    return parallel(threads, n, m * k, [&](size_t begin, size_t end) {
      for (size_t j = begin; j < end; j++) {
        if (j + AHEAD < end) prefetch(b + (j + AHEAD) * k, 4 * k);
        for (size_t i = 0; i < m; i++) {
          c[i * n + j] = (add ? c[i * n + j] : 0) + dot(a + i * k, b + j * k, k);
        }
      }
    });
  }
  if ((m == 1 && !transposeB) || k == 0) {
    return parallel(1, 1, 0, [&](size_t, size_t) {
      if (!add) std::fill_n(c.data, m * n, 0.f);
      for (size_t p = 0; p < k; p++) addScaled(c.data, b + p * n, a[p], n);
    });
  }

  size_t rowStep = transposeA ? 1 : k, aStep = transposeA ? m : 1;
  size_t bStep = transposeB ? 1 : n, columnStep = transposeB ? k : 1;
  if (flags & Product::Rough && std::min({m, n, k}) >= LEAST_ROUGH && roughPays()) {
    Lines rows{a.data, m, rowStep, aStep}, columns{b.data, n, columnStep, bStep};
    return roughProduct(threads, rows, columns, k, c.data, add);
  }
  size_t panels = (n + PANEL - 1) / PANEL, bands = (m + BAND - 1) / BAND;
  size_t cost = std::min(m, BAND) * PANEL * k / 4;
  parallel(threads, panels * bands, cost, [&](size_t begin, size_t end) {
    alignas(64) float panel[DEPTH * PANEL];
    for (size_t p = 0; p < k; p += DEPTH) {
      for (size_t task = begin; task < end; task++) {
        size_t i = task / panels * BAND, last = std::min(m, i + BAND), j = task % panels * PANEL;
        size_t depth = std::min(DEPTH, k - p), columns = std::min(PANEL, n - j);
        pack(b + (p * bStep + j * columnStep), bStep, columnStep, depth, columns, panel);
        auto run = [&](auto rows) {
          for (; i + rows <= last; i += rows) {
            tile<decltype(rows)::value>(a + (i * rowStep + p * aStep), rowStep, aStep, panel, depth,
                                        c + (i * n + j), n, columns, add || p > 0);
          }
        };
        run(std::integral_constant<size_t, TILE_ROWS>{});
        run(std::integral_constant<size_t, 4>{});
        run(std::integral_constant<size_t, 1>{});
      }
    }
  });
}

}  // namespace
}  // namespace slide
