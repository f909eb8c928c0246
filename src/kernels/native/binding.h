// Turns a C++ function of spans and numbers into a JavaScript function that checks its arguments.
#pragma once

#include <node_api.h>

#include <cstddef>
#include <cstdint>
#include <exception>
#include <tuple>
#include <utility>

#include "backlog.h"

namespace slide {

struct Refusal {
  const char* message;
};

inline void need(bool condition, const char* message) {
  if (__builtin_expect(!condition, 0)) throw Refusal{message};
}

template <class T>
struct Span {
  T* data;
  size_t size;
  T& operator[](size_t i) const { return data[i]; }
  T* operator+(size_t i) const { return data + i; }
  bool empty() const { return size == 0; }
};
using Floats = Span<float>;
using Ints = Span<int32_t>;
using Bytes = Span<uint8_t>;

// Sizes stay below 2^31, so that the product of two cannot overflow.
inline void read(napi_env env, napi_value value, size_t& out) {
  double number = -1;
  napi_get_value_double(env, value, &number);
  need(number >= 0 && number < 2147483648.0 && number == double(size_t(number)),
       "a size must be an integer from 0 to 2^31 - 1");
  out = size_t(number);
}

constexpr napi_typedarray_type typeOf(float*) { return napi_float32_array; }
constexpr napi_typedarray_type typeOf(int32_t*) { return napi_int32_array; }
constexpr napi_typedarray_type typeOf(uint8_t*) { return napi_uint8_array; }

template <class T>
void read(napi_env env, napi_value value, Span<T>& out) {
  napi_typedarray_type type;
  void* data = nullptr;
  auto status = napi_get_typedarray_info(env, value, &type, &out.size, &data, nullptr, nullptr);
  need(status == napi_ok && type == typeOf(out.data), "an array is of the wrong type");
  out.data = static_cast<T*>(data);
}

template <bool Deferrable, class Result, class... Args, size_t... I>
Result invoke(napi_env env, napi_callback_info info, Result (*function)(Args...),
              std::index_sequence<I...>) {
  size_t count = sizeof...(Args);
  napi_value values[sizeof...(Args) + 1];
  napi_get_cb_info(env, info, &count, values, nullptr, nullptr);
  need(count == sizeof...(Args), "wrong number of arguments");
  std::tuple<Args...> args;
  (read(env, values[I], std::get<I>(args)), ...);
  if constexpr (Deferrable) {
    if (Backlog::open) return Backlog::open->add([=] { std::apply(function, args); });
  }
  return std::apply(function, args);
}

// While a backlog is open, a function with no result joins it and is not run yet.
template <class Result, class... Args>
napi_value call(napi_env env, napi_callback_info info, Result (*function)(Args...)) {
  napi_value result = nullptr;
  try {
    auto places = std::index_sequence_for<Args...>{};
    if constexpr (std::is_void_v<Result>) {
      invoke<true>(env, info, function, places);
    } else {
      napi_create_double(env, invoke<false>(env, info, function, places), &result);
    }
  } catch (const Refusal& refusal) {
    napi_throw_range_error(env, nullptr, refusal.message);
  } catch (const std::exception&) {
    napi_throw_range_error(env, nullptr, "out of memory in a kernel; use a smaller batch");
  }
  return result;
}

template <auto Function>
void define(napi_env env, napi_value object, const char* name) {
  napi_callback callback = [](napi_env env, napi_callback_info info) {
    return call(env, info, Function);
  };
  napi_value function;
  napi_create_function(env, name, NAPI_AUTO_LENGTH, callback, nullptr, &function);
  napi_set_named_property(env, object, name, function);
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
