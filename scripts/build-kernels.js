// Builds both engines side by side, each only if its sources have changed. A tarball comes with
// the wasm engine built, and without the scripts for it.
//
//   node scripts/build-kernels.js [native | wasm]
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { fileURLToPath } from 'node:url';

const ENGINES = { wasm: 'build-wasm.js', native: 'build-addon.js' };

async function run(name) {
  const script = fileURLToPath(new URL(name, import.meta.url));
  if (!fs.existsSync(script)) return;
  const [status] = await once(spawn(process.execPath, [script], { stdio: 'inherit' }), 'exit');
  if (status !== 0) process.exitCode = 1;
}

const [only] = process.argv.slice(2);
if (only && !(only in ENGINES)) throw new Error(`Name native or wasm, or neither; not ${only}.`);
await run('build-calls.js');
if (!process.exitCode)
  await Promise.all((only ? [ENGINES[only]] : Object.values(ENGINES)).map(run));
