// Compiles the kernels to wasm, with a Clang that comes from npm, and embeds them in
// src/kernels/wasm/binary.ts, so that the package loads them with no file or network access.
// It does nothing if that file is of the same sources. Run build-calls.js first.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import v8 from 'node:v8';
import { readSources } from './addon-recipe.js';

const PAGE = 65536;
/** The stack and the static data. The heap starts above them. */
const RESERVED_BYTES = 2 * PAGE;
const LINKER_FLAGS = [
  ...['--no-entry', '--strip-all', '--stack-first', `-zstack-size=${PAGE}`, '--import-memory'],
  // The memory is shared in name only (see heap.ts), so nothing is compiled with atomics.
  ...['--shared-memory', '--no-check-features'],
  ...[`--initial-memory=${RESERVED_BYTES}`, `--max-memory=${2 ** 32}`],
];
const FLAGS = [
  ...['-std=c++17', '-O2', '-Iloops', '-DVECTOR_BYTES=16', '-msimd128', '-mbulk-memory'],
  ...['-mnontrapping-fptoint', '-fno-exceptions', '-fno-rtti', '-fno-threadsafe-statics'],
  ...['-fno-c++-static-destructors', '-nostartfiles', `-Wl,${LINKER_FLAGS.join(',')}`],
];

const target = new URL('../src/kernels/wasm/binary.ts', import.meta.url);
const sources = { loops: readSources('loops'), wasm: readSources('wasm') };
const { devDependencies } = JSON.parse(
  fs.readFileSync(new URL('../package.json', import.meta.url)),
);
const stamp = createHash('sha256')
  .update(JSON.stringify([sources, devDependencies['@yowasp/clang']]))
  .update(fs.readFileSync(new URL(import.meta.url)))
  .digest('hex');

if (!fs.existsSync(target) || !fs.readFileSync(target, 'utf8').includes(stamp)) {
  // Clang is itself wasm here, and optimising it would take longer than it runs.
  v8.setFlagsFromString('--no-wasm-tier-up');
  v8.setFlagsFromString('--no-wasm-dynamic-tiering');
  const { Exit, runClang } = await import('@yowasp/clang');
  // With no arguments it only loads, which it would otherwise report line by line.
  await runClang(null, {}, { fetchProgress() {} });
  const args = ['clang++', ...FLAGS, 'wasm/module.cc', '-o', 'module.wasm'];
  const files = await runClang(args, sources, { decodeASCII: false }).catch((error) => {
    // Clang has said what is wrong, and this error would print every source as bytes.
    if (error instanceof Exit) process.exit(1);
    throw error;
  });
  fs.writeFileSync(
    target,
    `// Made by scripts/build-wasm.js from sources with the hash ${stamp}.
export const RESERVED_BYTES = ${RESERVED_BYTES};
export const BINARY: string = '${Buffer.from(files['module.wasm']).toString('base64')}';
`,
  );
}
