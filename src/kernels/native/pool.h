// One process-wide pool of threads.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>

namespace slide {

using Task = void (*)(const void* context, size_t index);

// Runs task(context, 0 … tasks − 1) on up to `threads` threads, the caller's among them, with
// denormals flushed to zero. Rethrows what a task threw.
void runTasks(size_t threads, size_t tasks, Task task, const void* context);

struct Job;

// Work that a thread of the pool does while its owner does something else. Of the threads that a
// `runTasks` in it may use, one is the owner, which helps only once it waits in `finishErrand`.
struct Errand {
  virtual ~Errand() = default;
  virtual void run() noexcept = 0;

  // The pool's own notes.
  std::atomic<bool> done{false};
  std::atomic<Job*> job{nullptr};
  Errand* next = nullptr;
};

void startErrand(Errand& errand);

// Returns once the errand is done. If no thread has taken it yet, the caller runs it.
void finishErrand(Errand& errand);

// Calls body(begin, end) on ranges that cover [0, count). An item takes about `cost`
// multiply-adds; ranges are made long enough to be worth handing to another thread.
template <class Body>
void parallel(size_t threads, size_t count, size_t cost, const Body& body) {
  constexpr size_t TASK_COST = 1 << 16;
  size_t grain = std::max(TASK_COST / (cost + 1) + 1, count / (16 * threads + 1));
  auto range = [&](size_t task) { body(task * grain, std::min(count, (task + 1) * grain)); };
  Task task = [](const void* context, size_t i) {
    (*static_cast<const decltype(range)*>(context))(i);
  };
  runTasks(threads, (count + grain - 1) / grain, task, &range);
}

}  // namespace slide
