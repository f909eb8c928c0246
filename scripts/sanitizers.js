// The addon as GCC's sanitizers watch it, on Linux.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { capture, root, run } from './run.js';

const SANITIZERS = {
  address: {
    flags: '-fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all',
    runtime: 'libasan.so',
    options: {
      // Node keeps memory until it exits, which is no leak.
      ASAN_OPTIONS:
        'detect_leaks=0:quarantine_size_mb=32:malloc_context_size=0:max_allocation_size_mb=1024',
      UBSAN_OPTIONS: 'print_stacktrace=1',
    },
  },
  thread: {
    flags: '-fsanitize=thread',
    runtime: 'libtsan.so',
    // Node is not built with the sanitizer, which therefore cannot see how its threads agree.
    options: { TSAN_OPTIONS: 'ignore_interceptors_accesses=1:halt_on_error=1' },
  },
};

/** Builds it, and returns the environment that a process needs, with its path in SANITIZED_ADDON. */
export function sanitizerEnvironment(name) {
  const { flags, runtime, options } = SANITIZERS[name];
  const addon = join(root, `.cache/${name}-sanitizer.node`);
  run(process.execPath, [join(root, 'scripts/build-addon.js'), '--out', addon], {
    env: { ...process.env, CXXFLAGS: `-O1 -g1 ${flags}` },
  });
  if (!existsSync(addon)) throw new Error(`The addon did not build with the ${name} sanitizer.`);
  const [compiler, ...rest] = (process.env.CXX || 'c++').trim().split(/\s+/);
  const library = capture(compiler, [...rest, `-print-file-name=${runtime}`]);
  return { SANITIZED_ADDON: addon, LD_PRELOAD: library, ...options };
}
