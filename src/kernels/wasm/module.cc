// The kernels as a wasm module. instance.ts is its other half.
#include <cstddef>

#include "loops.h"

#define IMPORT(name) __attribute__((import_module("host"), import_name(name)))

IMPORT("refuse") [[noreturn]] void hostRefuse(const char* message);
IMPORT("allocate") void* hostAllocate(size_t bytes);
IMPORT("free") void hostFree(void* address);

// The heap is TypeScript's, since that also keeps its arrays there.
void* operator new(size_t bytes) { return hostAllocate(bytes); }
void operator delete(void* address) noexcept { hostFree(address); }
void operator delete(void* address, size_t) noexcept { hostFree(address); }
void* operator new[](size_t bytes) { return hostAllocate(bytes); }
void operator delete[](void* address) noexcept { hostFree(address); }

// The standard library calls this where it would throw, as for a vector that is too long.
void std::__libcpp_verbose_abort(const char*, ...) noexcept {
  hostRefuse("out of memory in a kernel; use a smaller batch");
}

namespace slide {

void refuse(const char* message) { hostRefuse(message); }

void runTasks(size_t, size_t tasks, Task task, const void* context) {
  for (size_t i = 0; i < tasks; i++) task(context, i);
}

namespace {

// The fields of the next call. A number takes one place, and an array two: its address and length.
double places[2 * MOST_FIELDS];

struct Reader {
  const double* next = places;

  template <class Number>
  void operator()(Number& out) {
    convert(*next++, out);
  }

  template <class T>
  void operator()(Span<T>& out) {
    out = {reinterpret_cast<T*>(size_t(next[0])), size_t(next[1])};
    next += 2;
  }
};

// Apart, so that each kernel is compiled only once it is called.
template <class Call>
__attribute__((noinline)) void runKernel() {
  Call call;
  Reader read;
  call.threads = 1;
  call.eachField(read);
  call.run();
}

}  // namespace

__attribute__((export_name("places"))) double* addressOfPlaces() { return places; }

__attribute__((export_name("run"))) void run(size_t kernel) {
  eachKernel([&](const char*, auto call) {
    if (kernel-- == 0) runKernel<decltype(call)>();
  });
}

}  // namespace slide
