// Calls of kernels that are noted down, and then made by another thread while JavaScript goes on.
#pragma once

#include <exception>
#include <memory>
#include <utility>
#include <vector>

#include "pool.h"

namespace slide {

class Backlog : public Errand {
  struct Call {
    virtual ~Call() = default;
    virtual void make() = 0;
  };

  std::vector<std::unique_ptr<Call>> calls;

 public:
  // The backlog in which this thread's calls are being noted, if there is one.
  static inline thread_local Backlog* open = nullptr;

  // What a call threw. The calls after it are not made.
  std::exception_ptr failure;

  template <class Function>
  void add(Function function) {
    struct Noted : Call {
      Function function;
      explicit Noted(Function function) : function(std::move(function)) {}
      void make() override { function(); }
    };
    calls.push_back(std::make_unique<Noted>(std::move(function)));
  }

  void run() noexcept override {
    try {
      for (auto& call : calls) call->make();
    } catch (...) {
      failure = std::current_exception();
    }
  }
};

}  // namespace slide
