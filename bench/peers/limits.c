// What one core can do at most: multiply-adds on registers, and a straight read of main memory.
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#if defined(__AVX512F__)
#define LANES 16
#elif defined(__AVX__)
#define LANES 8
#else
#define LANES 4
#endif
// Enough independent sums to hide the latency of each, and few enough to stay in registers.
#define SUMS 12

typedef float Vector __attribute__((vector_size(4 * LANES)));
static volatile float sink = 0.5f;

static double now(void) {
  struct timespec t;
  clock_gettime(CLOCK_MONOTONIC, &t);
  return t.tv_sec + 1e-9 * t.tv_nsec;
}

static void keep(const Vector *sums) {
  Vector total = {0};
  for (int s = 0; s < SUMS; s++) total += sums[s];
  for (int lane = 0; lane < LANES; lane++) sink += total[lane];
  sink = 0.5f;
}

static double flops(void) {
  const long rounds = 20000000;
  Vector sums[SUMS], factor = (Vector){0} + sink;
  for (int s = 0; s < SUMS; s++) sums[s] = factor * (float)s;
  double start = now();
  for (long i = 0; i < rounds; i++)
    for (int s = 0; s < SUMS; s++) sums[s] = sums[s] * factor + factor;
  keep(sums);
  return 2.0 * rounds * SUMS * LANES / (now() - start);
}

static double bandwidth(const Vector *memory, long count) {
  Vector sums[SUMS] = {0};
  double start = now();
  for (long i = 0; i + SUMS <= count; i += SUMS)
    for (int s = 0; s < SUMS; s++) sums[s] += memory[i + s];
  keep(sums);
  return count * sizeof(Vector) / (now() - start);
}

int main(void) {
  const long bytes = 512L << 20;
  Vector *memory = aligned_alloc(64, bytes);
  if (!memory) return 1;
  memset(memory, 1, bytes);
  double bestFlops = 0, bestBandwidth = 0;
  for (int trial = 0; trial < 5; trial++) {
    double f = flops(), b = bandwidth(memory, bytes / sizeof(Vector));
    if (f > bestFlops) bestFlops = f;
    if (b > bestBandwidth) bestBandwidth = b;
  }
  printf("{\"flops\": %.0f, \"bandwidth\": %.0f}\n", bestFlops, bestBandwidth);
}
