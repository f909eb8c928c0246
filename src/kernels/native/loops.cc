// The kernels as JavaScript functions. The build compiles this file once for each instruction set,
// with PATH naming it.
#include "../loops/loops.h"

#include "backlog.h"
#include "binding.h"

namespace slide::PATH {

// A kernel takes the number of threads, and then the fields of its call. While a backlog is open,
// it joins that and is not run yet.
template <class Call>
static napi_value runKernel(napi_env env, napi_callback_info info) {
  return guarded(env, [&] {
    Arguments<1 + Call::FIELDS> read(env, info);
    Call call;
    read(call.threads);
    call.eachField(read);
    if (Backlog::open) Backlog::open->add([call] { call.run(); });
    else call.run();
    return nullptr;
  });
}

void defineLoops(napi_env env, napi_value loops) {
  eachKernel([&](const char* name, auto call) {
    define(env, loops, name, runKernel<decltype(call)>);
  });
}

}  // namespace slide::PATH
