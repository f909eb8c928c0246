// Arrays that know their length, and the checks by which a kernel refuses a call.
#pragma once

#include <cstddef>
#include <cstdint>

namespace slide {

// The host ends the call with a RangeError. Destructors may not run.
[[noreturn]] void refuse(const char* message);

inline void need(bool condition, const char* message) {
  if (__builtin_expect(!condition, 0)) refuse(message);
}

template <class T>
struct Span {
  T* data;
  size_t size;
  T& operator[](size_t i) const { return data[i]; }
  T* operator+(size_t i) const { return data + i; }
  bool empty() const { return size == 0; }
  // Check a product of sizes with this, since a size_t has only 32 bits in wasm.
  bool holds(uint64_t rows, uint64_t columns) const { return size >= rows * columns; }
};
using Floats = Span<const float>;
using Ints = Span<const int32_t>;
using Bytes = Span<const uint8_t>;

// A JavaScript number as a field of a call. Sizes stay below 2^31.
inline void convert(double number, size_t& out) {
  need(number >= 0 && number < 2147483648.0 && number == double(size_t(number)),
       "a size must be an integer from 0 to 2^31 - 1");
  out = size_t(number);
}

inline void convert(double number, float& out) { out = float(number); }

inline void convert(double number, bool& out) {
  need(number == 0 || number == 1, "a flag must be 0 or 1");
  out = number == 1;
}

template <class Enum>
void convert(double number, Enum& out) {
  size_t index;
  convert(number, index);
  need(index < countOf(out), "a choice is out of range");
  out = Enum(index);
}

// Checks that offsets rise from 0 to at most `pairs`, and returns the number of rows.
inline size_t checkOffsets(Ints offsets, size_t pairs) {
  need(!offsets.empty() && offsets.size <= INT32_MAX && offsets[0] == 0, "offsets must start at 0");
  size_t rows = offsets.size - 1;
  bool rising = true;
  for (size_t r = 0; r < rows; r++) rising &= offsets[r] <= offsets[r + 1];
  need(rising && size_t(offsets[rows]) <= pairs, "offsets must rise and stay within their arrays");
  return rows;
}

inline void checkIds(Ints ids, size_t count, int32_t lowest, size_t limit) {
  need(count <= ids.size, "ids is too short");
  int32_t low = 0, high = -1;
  for (size_t i = 0; i < count; i++) {
    low = ids[i] < low ? ids[i] : low;
    high = ids[i] > high ? ids[i] : high;
  }
  need(low >= lowest && (high < 0 || size_t(high) < limit), "an id is out of range");
}

}  // namespace slide
