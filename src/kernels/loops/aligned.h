// Work space for the length of a call.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>

namespace slide {

// An array that starts on a cache line. Unlike a vector, it is not zeroed.
template <class T>
class Aligned {
  std::unique_ptr<T[]> whole;
  T* start;

 public:
  explicit Aligned(size_t size) : whole(new T[size + 64 / sizeof(T)]) {
    start = whole.get() + (-reinterpret_cast<uintptr_t>(whole.get()) & 63) / sizeof(T);
  }
  T* operator+(size_t i) const { return start + i; }
};

}  // namespace slide
