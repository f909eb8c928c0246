// Dropout by a hash of each value's position, so that no value waits for the one before.
#pragma once

#include <cstdint>

#include "calls.h"
#include "checks.h"
#include "vector.h"

namespace slide {
namespace {

void DropoutCall::run() const {
  need(bar < 65536, "dropout: bar must be below 65536");
  float scale = 65536.f / (65536 - bar);
  WordVec places;
  for (size_t j = 0; j < LANES; j++) places[j] = seed + j;
  size_t i = 0;
  for (; i + LANES <= values.size; i += LANES, places += uint32_t(LANES)) {
    Vec factors = (IntVec)(scrambleTop(places) >> 16) >= int32_t(bar) ? splat(scale) : Vec{};
    store(values + i, load(values + i) * factors);
  }
  for (; i < values.size; i++) values[i] *= scrambleTop(uint32_t(seed + i)) >> 16 >= bar ? scale : 0;
}

}  // namespace
}  // namespace slide
