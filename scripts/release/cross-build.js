// Builds the addon for any platform with Zig's Clang, which comes from PyPI into .cache/zig.
// Zig keeps object files by content, so it compiles again only what has changed.
import { existsSync, mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { addonName, compilations, linkFlags } from '../addon-recipe.js';
import { capture, root, run, runInParallel, start } from '../run.js';

const ZIG_VERSION = '0.17.1';
const folder = join(root, '.cache/cross-build');

/** The folder of Zig, which is installed if need be. */
function zigFolder() {
  const environment = join(root, '.cache/zig');
  const python = join(environment, 'bin/python');
  if (!existsSync(python)) run('python3', ['-m', 'venv', environment]);
  const packages = capture(python, ['-c', 'import site; print(site.getsitepackages()[0])']);
  if (!existsSync(join(packages, `ziglang-${ZIG_VERSION}.dist-info`))) {
    run(python, ['-m', 'pip', 'install', '--quiet', '--no-compile', `ziglang==${ZIG_VERSION}`]);
  }
  return join(packages, 'ziglang');
}

/**
 * The platform whose headers an object file is compiled with. The loops take only standard memory
 * and maths functions from the C library, which musl declares under their plain names and glibc
 * exports too. So the two share the loops, which are most of the work.
 */
function compiledFor({ triple }, args) {
  return args.at(-1).endsWith('loops.cc') ? triple.replace(/-linux-gnu.*/, '-linux-musl') : triple;
}

function runtimeCompilation(zig) {
  const includes = ['lib', 'lib/libcxx/src', 'lib/libcxx/libc'].map((at) => `-I${join(zig, at)}`);
  const flags = '-std=c++23 -Os -w -fPIC -fvisibility=hidden -ffunction-sections -fdata-sections';
  return [...flags.split(' '), ...includes, '-c', join(root, 'scripts/release/runtime.cc')];
}

const LINK_FLAGS = {
  // The addon keeps to its own C++ runtime, where Node has loaded another.
  linux: ['-lunwind', `-Wl,--version-script=${join(root, 'scripts/release/exports.map')}`],
  win32: ['-lunwind'],
  darwin: [],
};

/**
 * Node supplies Node-API when it loads an addon, so the linker lets any missing symbol pass. In a
 * stripped addon that exports no C++, a mangled name can only be one that is missing.
 */
function checkRuntimeIsWhole(file) {
  const missing = readFileSync(file, 'latin1').match(/(?<=\0)_Z(N|St|T[IV]|d[al]|n[aw])\w+/g);
  if (missing) throw new Error(`${file} needs ${missing.join(', ')}. Add to runtime.cc.`);
}

/** Builds each target's addon, and returns the files in the same order. */
export async function crossBuild(targets) {
  // This writes the header of the kernels' calls, and the TypeScript that names these addons.
  run(process.execPath, [join(root, 'scripts/build-kernels.js'), 'wasm']);
  const zig = zigFolder();
  const env = { ...process.env, ZIG_LOCAL_CACHE_DIR: join(folder, 'zig-cache') };
  const runZig = (args) => start(join(zig, 'zig'), args, { env });
  mkdirSync(folder, { recursive: true });

  const files = [];
  for (const target of targets) {
    console.log(`Building the addon for ${target.name}`);
    const units = [...compilations(target), runtimeCompilation(zig)];
    const objects = units.map((_, i) => join(folder, `${target.name}-${i}.o`));
    const compile = (args, i) => () =>
      runZig(['c++', '-target', compiledFor(target, args), ...args, '-g0', '-o', objects[i]]);
    await runInParallel(units.map(compile));

    const file = join(folder, addonName(target));
    const flags = [...linkFlags(target), ...LINK_FLAGS[target.platform], '-Os', '-s'];
    // `cc` links no C++ library, which leaves that to runtime.cc.
    await runZig(['cc', '-target', target.triple, ...objects, ...flags, '-o', file]);
    if (target.platform === 'linux') checkRuntimeIsWhole(file);
    files.push(file);
  }
  return files;
}

/** The licences of the libraries that Zig links into the addons. */
export function runtimeNotices() {
  const zig = zigFolder();
  const licences = {
    'libc++': 'lib/libcxx/LICENSE.TXT',
    'libc++abi': 'lib/libcxxabi/LICENSE.TXT',
    libunwind: 'lib/libunwind/LICENSE.TXT',
    "Zig's runtime library": 'LICENSE',
    musl: 'lib/libc/musl/COPYRIGHT',
    'mingw-w64': 'lib/libc/mingw/COPYING',
  };
  return Object.entries(licences)
    .map(
      ([name, file]) => `The addons contain parts of ${name}:\n\n${readFileSync(join(zig, file))}`,
    )
    .join('\n\n');
}
