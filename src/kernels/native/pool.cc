#include "pool.h"

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <exception>
#include <mutex>
#include <system_error>
#include <thread>

#if defined(__x86_64__)
#include <xmmintrin.h>
#endif

namespace slide {
namespace {

// Denormals cost a hundred cycles each and mean nothing here. JavaScript needs them back.
class FlushDenormals {
#if defined(__x86_64__)
  unsigned saved = _mm_getcsr();

 public:
  FlushDenormals() { _mm_setcsr(saved | 0x8040); }
  ~FlushDenormals() { _mm_setcsr(saved); }
#elif defined(__aarch64__)
  uint64_t saved;

 public:
  FlushDenormals() {
    asm volatile("mrs %0, fpcr" : "=r"(saved));
    asm volatile("msr fpcr, %0" : : "r"(saved | 1 << 24));
  }
  ~FlushDenormals() { asm volatile("msr fpcr, %0" : : "r"(saved)); }
#endif
};

// Polls for as long as the gap between two kernels of a training step: waking a thread takes
// longer than many a kernel. Yielding keeps this cheap when cores are short.
template <class Condition>
bool poll(Condition condition) {
  auto end = std::chrono::steady_clock::now() + std::chrono::microseconds(500);
  while (!condition()) {
    if (std::chrono::steady_clock::now() > end) return false;
    std::this_thread::yield();
  }
  return true;
}

struct Job {
  Task task;
  const void* context;
  size_t tasks;
  std::atomic<size_t> next{0};
  std::atomic<bool> failed{false};
  std::exception_ptr failure{};

  void work() {
    [[maybe_unused]] FlushDenormals flush;
    try {
      for (size_t i; (i = next++) < tasks;) task(context, i);
    } catch (...) {
      if (!failed.exchange(true)) failure = std::current_exception();
    }
  }
};

class Pool {
  std::mutex owner, mutex;
  std::condition_variable posted, finished;
  Job* job = nullptr;
  size_t workers = 0;
  std::atomic<size_t> places{0}, busy{0};

  void serve() {
    for (bool wanted = false;;) {
      if (wanted) poll([&] { return places > 0; });
      std::unique_lock lock(mutex);
      wanted = places > 0;
      if (!wanted) {
        posted.wait(lock);
        wanted = true;
        continue;
      }
      places--;
      busy++;
      Job* current = job;
      lock.unlock();
      current->work();
      lock.lock();
      // No task is left, so this thread must not join the same job again.
      places = 0;
      if (--busy == 0) finished.notify_one();
    }
  }

 public:
  void run(Job& current, size_t helpers) {
    // A second JavaScript thread works alone rather than wait for the pool.
    std::unique_lock owned(owner, std::try_to_lock);
    if (!owned) return current.work();
    try {
      for (; workers < helpers; workers++) std::thread([this] { serve(); }).detach();
    } catch (const std::system_error&) {
      // The threads that there are will do all the tasks.
    }
    std::unique_lock lock(mutex);
    job = &current;
    places = helpers;
    lock.unlock();
    for (size_t i = 0; i < helpers; i++) posted.notify_one();
    current.work();
    lock.lock();
    places = 0;
    lock.unlock();
    poll([&] { return busy == 0; });
    lock.lock();
    finished.wait(lock, [&] { return busy == 0; });
  }
};

}  // namespace

void runTasks(size_t threads, size_t tasks, Task task, const void* context) {
  // Never destroyed: its threads sleep until the process ends.
  static Pool* pool = new Pool;
  Job job{task, context, tasks};
  threads = std::min({threads, tasks, size_t(256)});
  if (threads > 1) {
    pool->run(job, threads - 1);
  } else {
    job.work();
  }
  if (job.failure) std::rethrow_exception(job.failure);
}

}  // namespace slide
