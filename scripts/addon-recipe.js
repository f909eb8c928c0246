// What the addon is made from. The local build and the cross-build of a release both follow this.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import { fileURLToPath } from 'node:url';

const sources = fileURLToPath(new URL('../src/kernels', import.meta.url));

const PORTABLE_X64 = ['portable', 16, '-msse4.1'];
const AVX2 = ['avx2', 32, '-mavx2', '-mfma'];
const AVX512 = ['avx512', 64, '-mavx512f', '-mavx512bw', '-mavx512dq', '-mavx512vl', '-mfma'];

/**
 * Each instruction set's name, vector width in bytes and flags. The plainest comes first, because
 * the linker keeps the first copy of an inline function that they share.
 */
function instructionSets({ platform, arch }) {
  if (arch !== 'x64') return [['portable', 16]];
  // macOS hides AVX-512 from a thread until it has used it, so addon.cc would never choose it.
  return platform === 'darwin' ? [PORTABLE_X64, AVX2] : [PORTABLE_X64, AVX2, AVX512];
}

/** The C++ files in a folder of src/kernels, as texts by name. */
export function readSources(folder) {
  const files = fs.readdirSync(path.join(sources, folder)).filter((file) => /\.(cc|h)$/.test(file));
  const read = (file) => [file, fs.readFileSync(path.join(sources, folder, file), 'utf8')];
  return Object.fromEntries(files.sort().map(read));
}

/** A hash of the addon's sources. The addon and the TypeScript that calls it each carry a copy. */
export function fingerprint() {
  const texts = JSON.stringify(['loops', 'native'].map(readSources));
  return createHash('sha256').update(texts).digest('hex');
}

/** The compiler's arguments for each object file, in the order for linking. */
export function compilations(target) {
  const { include_dir: headers } = createRequire(import.meta.url)('node-api-headers');
  const common = [
    ...['-std=c++17', '-O2', '-ftree-vectorize', '-fPIC', '-fvisibility=hidden', '-fno-math-errno'],
    ...['-ffp-contract=fast', '-pthread', '-DNAPI_VERSION=8', `-I${headers}`],
  ];
  // Without this, the headers declare Node-API as something that the addon exports.
  if (target.platform === 'win32') common.push('-DBUILDING_NODE_EXTENSION');
  const compile = (file, ...flags) => [
    ...common,
    ...flags,
    '-c',
    path.join(sources, 'native', file),
  ];
  return [
    compile('addon.cc', `-DFINGERPRINT="${fingerprint()}"`),
    compile('pool.cc'),
    ...instructionSets(target).map(([name, bytes, ...flags]) =>
      compile('loops.cc', `-DPATH=${name}`, `-DVECTOR_BYTES=${bytes}`, ...flags),
    ),
  ];
}

/** The linker's arguments, which follow the object files. */
export function linkFlags({ platform }) {
  const own = { darwin: ['-undefined', 'dynamic_lookup'], linux: ['-ldl'] };
  return ['-shared', '-pthread', ...(own[platform] ?? [])];
}

/** The file in addon/ that src/kernels/native/find-addon.ts looks for. */
export function addonName({ platform, arch, musl }) {
  return `${platform}-${arch}${musl ? '-musl' : ''}.node`;
}
