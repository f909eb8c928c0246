// The addon's entry: offers the instruction sets that this CPU runs.
#include <algorithm>
#include <memory>
#include <utility>
#include <vector>

#include "backlog.h"
#include "binding.h"

#ifdef _WIN32
#include "windows-imports.h"
#else
#include <dlfcn.h>
#include <sys/mman.h>
#endif

#ifdef __x86_64__
#include <cpuid.h>
#endif

namespace slide {

// loops.cc, compiled once for each.
namespace avx512 { void defineLoops(napi_env, napi_value); }
namespace avx2 { void defineLoops(napi_env, napi_value); }
namespace portable { void defineLoops(napi_env, napi_value); }

void refuse(const char* message) { throw Refusal{message}; }

namespace {

// A JavaScript function that returns a number, and takes one argument or none.
template <auto Function, class... Argument>
napi_value callback(napi_env env, napi_callback_info info) {
  return guarded(env, [&] {
    Arguments<sizeof...(Argument)> read(env, info);
    [[maybe_unused]] auto next = [&](auto argument) { return read(argument), argument; };
    napi_value result;
    napi_create_double(env, Function(next(Argument{})...), &result);
    return result;
  });
}

// Rows are read in random order, so with small pages nearly every one misses the TLB.
double prepare(Floats array) {
  auto start = reinterpret_cast<uintptr_t>(array.data);
#ifdef MADV_HUGEPAGE
  constexpr uintptr_t HUGE_PAGE = 2 << 20;
  uintptr_t first = (start + HUGE_PAGE - 1) & -HUGE_PAGE;
  uintptr_t last = (start + 4 * array.size) & -HUGE_PAGE;
  if (first < last) madvise(reinterpret_cast<void*>(first), last - first, MADV_HUGEPAGE);
#endif
  return -start & 63;
}

// This JavaScript thread's backlogs. A backlog's ticket is its place here plus one. The list has no
// destructor, since `process.exit` would run that while the pool is still at work on them.
using Backlogs = std::vector<std::unique_ptr<Backlog>>;
thread_local Backlogs* ofThisThread = nullptr;

Backlogs& ownBacklogs() { return *(ofThisThread ? ofThisThread : ofThisThread = new Backlogs); }

double openBacklog() {
  need(!Backlog::open, "a backlog is open already");
  Backlogs& backlogs = ownBacklogs();
  size_t place = std::find(backlogs.begin(), backlogs.end(), nullptr) - backlogs.begin();
  if (place == backlogs.size()) backlogs.emplace_back();
  backlogs[place] = std::make_unique<Backlog>();
  Backlog::open = backlogs[place].get();
  return place + 1;
}

double startBacklog() {
  need(Backlog::open, "no backlog is open");
  startErrand(*std::exchange(Backlog::open, nullptr));
  return 0;
}

double finishBacklog(size_t ticket) {
  Backlogs& backlogs = ownBacklogs();
  size_t place = ticket - 1;
  need(place < backlogs.size() && backlogs[place] && backlogs[place].get() != Backlog::open,
       "no backlog with this ticket was started");
  std::unique_ptr<Backlog> backlog = std::move(backlogs[place]);
  finishErrand(*backlog);
  if (backlog->failure) std::rethrow_exception(backlog->failure);
  return 0;
}

// A worker that exits frees its arrays, so nothing may still be writing to them.
void finishBacklogs(void*) {
  for (auto& backlog : ownBacklogs()) {
    if (backlog && backlog.get() != Backlog::open) finishErrand(*backlog);
  }
  Backlog::open = nullptr;
  delete std::exchange(ofThisThread, nullptr);
}

// Node unloads an addon when the last worker that loaded it exits, but the pool's threads go on
// running its code. A handle that is never closed keeps it in memory.
bool pinInMemory() {
#ifdef _WIN32
  HMODULE self;
  return GetModuleHandleExW(GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS | GET_MODULE_HANDLE_EX_FLAG_PIN,
                            reinterpret_cast<LPCWSTR>(&pinInMemory), &self);
#else
  static void* handle = [] {
    Dl_info info;
    if (!dladdr(reinterpret_cast<void*>(&pinInMemory), &info)) return static_cast<void*>(nullptr);
    return dlopen(info.dli_fname, RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE);
  }();
  return handle != nullptr;
#endif
}

#ifdef __x86_64__
enum class Level { tooOld, sse41, avx2, avx512 };

// The widest instructions that the CPU has and whose registers the operating system saves.
// __builtin_cpu_supports would need a runtime library that not every toolchain links.
Level cpuLevel() {
  auto has = [](unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; };
  constexpr unsigned YMM_STATE = 0x06, ZMM_STATE = 0xe6;
  unsigned eax, ebx, ecx, edx, saved;
  if (!__get_cpuid(1, &eax, &ebx, &ecx, &edx) || !has(ecx, bit_SSE4_1)) return Level::tooOld;
  if (!has(ecx, bit_OSXSAVE | bit_AVX | bit_FMA)) return Level::sse41;
  asm volatile("xgetbv" : "=a"(saved), "=d"(edx) : "c"(0));
  if (!__get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx)) return Level::sse41;
  if (!has(saved, YMM_STATE) || !has(ebx, bit_AVX2)) return Level::sse41;
  unsigned avx512 = bit_AVX512F | bit_AVX512BW | bit_AVX512DQ | bit_AVX512VL;
  return has(saved, ZMM_STATE) && has(ebx, avx512) ? Level::avx512 : Level::avx2;
}
#endif

void addPath(napi_env env, napi_value paths, const char* name,
             void (*defineLoops)(napi_env, napi_value)) {
  napi_value path, label, loops;
  uint32_t count;
  napi_create_object(env, &path);
  napi_create_object(env, &loops);
  napi_create_string_utf8(env, name, NAPI_AUTO_LENGTH, &label);
  defineLoops(env, loops);
  napi_set_named_property(env, path, "name", label);
  napi_set_named_property(env, path, "loops", loops);
  napi_get_array_length(env, paths, &count);
  napi_set_element(env, paths, count, path);
}

}  // namespace
}  // namespace slide

NAPI_MODULE_INIT() {
  using namespace slide;
  if (!pinInMemory()) {
    napi_throw_error(env, nullptr, "it could not be pinned in memory");
    return nullptr;
  }
  napi_value paths;
  napi_create_array(env, &paths);
#ifdef __x86_64__
  Level level = cpuLevel();
  if (level == Level::tooOld) {
    napi_throw_error(env, nullptr, "this CPU lacks SSE4.1");
    return nullptr;
  }
#ifndef __APPLE__
  if (level >= Level::avx512) addPath(env, paths, "avx512", avx512::defineLoops);
#endif
  if (level >= Level::avx2) addPath(env, paths, "avx2", avx2::defineLoops);
#endif
  addPath(env, paths, "portable", portable::defineLoops);
  napi_set_named_property(env, exports, "paths", paths);
  napi_value fingerprint;
  napi_create_string_utf8(env, FINGERPRINT, NAPI_AUTO_LENGTH, &fingerprint);
  napi_set_named_property(env, exports, "fingerprint", fingerprint);
  define(env, exports, "prepare", callback<prepare, Floats>);
  define(env, exports, "openBacklog", callback<openBacklog>);
  define(env, exports, "startBacklog", callback<startBacklog>);
  define(env, exports, "finishBacklog", callback<finishBacklog, size_t>);
  napi_add_env_cleanup_hook(env, finishBacklogs, env);
  return exports;
}
