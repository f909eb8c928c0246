// What a JavaScript function that is written in C++ needs: checked arguments, and errors.
#pragma once

#include <node_api.h>

#include <cstddef>
#include <cstdint>
#include <exception>

#include "../loops/checks.h"

namespace slide {

// What `refuse` throws.
struct Refusal {
  const char* message;
};

constexpr napi_typedarray_type typeOf(const float*) { return napi_float32_array; }
constexpr napi_typedarray_type typeOf(const int32_t*) { return napi_int32_array; }
constexpr napi_typedarray_type typeOf(const uint8_t*) { return napi_uint8_array; }

// Reads a function's `Count` arguments, one at each call.
template <size_t Count>
class Arguments {
  napi_env env;
  napi_value values[Count + 1];
  size_t next = 0;

 public:
  Arguments(napi_env env, napi_callback_info info) : env(env) {
    size_t count = Count;
    napi_get_cb_info(env, info, &count, values, nullptr, nullptr);
    need(count == Count, "wrong number of arguments");
  }

  template <class Number>
  void operator()(Number& out) {
    double number = 0;
    auto status = napi_get_value_double(env, values[next++], &number);
    need(status == napi_ok, "a number is of the wrong type");
    convert(number, out);
  }

  template <class T>
  void operator()(Span<T>& out) {
    napi_typedarray_type type;
    void* data = nullptr;
    auto status =
        napi_get_typedarray_info(env, values[next++], &type, &out.size, &data, nullptr, nullptr);
    out.data = static_cast<T*>(data);
    need(status == napi_ok && type == typeOf(out.data), "an array is of the wrong type");
  }
};

// Returns body(), or throws in JavaScript what that threw.
template <class Body>
napi_value guarded(napi_env env, Body body) {
  try {
    return body();
  } catch (const Refusal& refusal) {
    napi_throw_range_error(env, nullptr, refusal.message);
  } catch (const std::exception&) {
    napi_throw_range_error(env, nullptr, "out of memory in a kernel; use a smaller batch");
  }
  return nullptr;
}

inline void define(napi_env env, napi_value object, const char* name, napi_callback callback) {
  napi_value function;
  napi_create_function(env, name, NAPI_AUTO_LENGTH, callback, nullptr, &function);
  napi_set_named_property(env, object, name, function);
}

}  // namespace slide
