#include "pool.h"

#include <algorithm>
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

}  // namespace

// Each thread starts on its own run of the tasks, and then helps with the others' runs. So from
// one kernel to the next a thread mostly gets the same rows, which are still in its cache.
struct Job {
  static constexpr size_t MOST_RUNS = 16;
  struct alignas(64) Counter {
    std::atomic<size_t> taken{0};
  };

  Task task;
  const void* context;
  size_t tasks, runs;
  Counter counters[MOST_RUNS] = {};
  std::atomic<bool> failed{false};
  std::exception_ptr failure{};
  // The threads that are helping the one that posted the job.
  std::atomic<size_t> busy{0};

  void work(size_t thread = 0) {
    [[maybe_unused]] FlushDenormals flush;
    try {
      for (size_t turn = 0; turn < runs; turn++) {
        size_t run = (thread + turn) % runs;
        size_t begin = tasks * run / runs, end = tasks * (run + 1) / runs;
        for (size_t i; (i = begin + counters[run].taken++) < end;) task(context, i);
      }
    } catch (...) {
      if (!failed.exchange(true)) failure = std::current_exception();
    }
  }
};

namespace {

// The errand that this thread of the pool is running.
thread_local Errand* errandInHand = nullptr;

class Pool {
  using Lock = std::unique_lock<std::mutex>;

  std::mutex mutex;
  std::condition_variable posted, progressed;
  size_t workers = 0;
  // The job that workers may join, and how many more of them it takes.
  Job* job = nullptr;
  std::atomic<size_t> places{0};
  // The errands that no thread has taken, oldest first.
  std::atomic<Errand*> errands{nullptr};

  void hire(size_t wanted) {
    try {
      for (; workers < wanted; workers++) std::thread(&Pool::serve, this, workers + 1).detach();
    } catch (const std::system_error&) {
      // The threads that there are will do all the work.
    }
  }

  void serve(size_t thread) {
    for (;;) {
      poll([&] { return places > 0 || errands != nullptr; });
      Lock lock(mutex);
      if (places > 0) {
        places--;
        help(*job, thread, lock);
      } else if (Errand* errand = errands) {
        errands = errand->next;
        lock.unlock();
        errandInHand = errand;
        errand->run();
        errandInHand = nullptr;
        lock.lock();
        errand->done = true;
        progressed.notify_all();
      } else {
        posted.wait(lock);
      }
    }
  }

  void help(Job& current, size_t thread, Lock& lock) {
    current.busy++;
    lock.unlock();
    current.work(thread);
    lock.lock();
    // No task is left, so no thread should join the same job again.
    if (job == &current) places = 0;
    if (--current.busy == 0) progressed.notify_all();
  }

  template <class Condition>
  void await(Lock& lock, Condition condition) {
    lock.unlock();
    poll(condition);
    lock.lock();
    progressed.wait(lock, condition);
  }

  // Takes an errand off the list, and says whether it was there.
  bool withdraw(Errand& errand) {
    if (errands == &errand) {
      errands = errand.next;
      return true;
    }
    for (Errand* before = errands; before; before = before->next) {
      if (before->next != &errand) continue;
      before->next = errand.next;
      return true;
    }
    return false;
  }

 public:
  void run(Job& current, size_t helpers) {
    Errand* errand = errandInHand;
    Lock lock(mutex);
    hire(helpers);
    if (errand) {
      helpers--;
      errand->job = &current;
      progressed.notify_all();
    }
    // A second job goes without the workers rather than wait for them.
    if (job) helpers = 0;
    if (helpers > 0) {
      job = &current;
      places = helpers;
    }
    lock.unlock();
    for (size_t i = 0; i < helpers; i++) posted.notify_one();
    current.work(errand ? 1 : 0);
    lock.lock();
    if (errand) errand->job = nullptr;
    if (helpers > 0) {
      job = nullptr;
      places = 0;
    }
    await(lock, [&] { return current.busy == 0; });
  }

  void start(Errand& errand) {
    Lock lock(mutex);
    hire(1);
    Errand* last = errands;
    while (last && last->next) last = last->next;
    if (last) last->next = &errand;
    else errands = &errand;
    lock.unlock();
    posted.notify_one();
  }

  void finish(Errand& errand) {
    Lock lock(mutex);
    if (withdraw(errand)) {
      lock.unlock();
      errand.run();
      errand.done = true;
    }
    while (!errand.done) {
      await(lock, [&] { return errand.done || errand.job != nullptr; });
      if (Job* current = errand.job.exchange(nullptr)) help(*current, 0, lock);
    }
  }
};

// Never destroyed: its threads sleep until the process ends.
Pool& pool() {
  static Pool* only = new Pool;
  return *only;
}

}  // namespace

void runTasks(size_t threads, size_t tasks, Task task, const void* context) {
  threads = std::min({threads, tasks, size_t(256)});
  Job job{task, context, tasks, std::min(std::max<size_t>(threads, 1), Job::MOST_RUNS)};
  if (threads > 1) {
    pool().run(job, threads - 1);
  } else {
    job.work();
  }
  if (job.failure) std::rethrow_exception(job.failure);
}

void startErrand(Errand& errand) { pool().start(errand); }
void finishErrand(Errand& errand) { pool().finish(errand); }

}  // namespace slide
