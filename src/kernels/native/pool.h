// One process-wide pool of threads, behind `runTasks`.
#pragma once

#include <atomic>

#include "../loops/parallel.h"

namespace slide {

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

}  // namespace slide
