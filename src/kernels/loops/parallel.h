// How a kernel shares its work among the host's threads.
#pragma once

#include <algorithm>
#include <cstddef>

namespace slide {

using Task = void (*)(const void* context, size_t index);

// The host runs task(context, 0 … tasks − 1) on up to `threads` threads, the caller's among them,
// with denormals flushed to zero if it can. If a task refuses, so does this.
void runTasks(size_t threads, size_t tasks, Task task, const void* context);

// Calls body(begin, end) on ranges that cover [0, count). An item takes about `cost`
// multiply-adds; ranges are made long enough to be worth handing to another thread.
template <class Body>
void parallel(size_t threads, size_t count, size_t cost, const Body& body) {
  constexpr size_t TASK_COST = 1 << 16;
  size_t grain = count + 1;
  if (threads > 1) grain = std::max(TASK_COST / (cost + 1) + 1, count / (16 * threads + 1));
  auto range = [&](size_t task) { body(task * grain, std::min(count, (task + 1) * grain)); };
  Task task = [](const void* context, size_t i) {
    (*static_cast<const decltype(range)*>(context))(i);
  };
  runTasks(threads, count / grain + (count % grain > 0), task, &range);
}

}  // namespace slide
