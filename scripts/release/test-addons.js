// Builds the addons of a release, and runs the kernel tests on each that this machine can run:
// musl's with a Node for musl, arm64's under QEMU, and Windows's under Wine.
//
//   node scripts/release/test-addons.js [PLATFORM…]
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { basename, join } from 'node:path';
import { build } from 'esbuild';
import { root, run, Steps } from '../run.js';
import { crossBuild } from './cross-build.js';
import { MACHINES } from './machines.js';
import { chooseTargets } from './targets.js';

const TIMEOUT_MS = 30 * 60_000;
const WORKER_TEST = 'test/workers/outlive-worker.js';

/** Bundles the test files that run on each engine, as a program that prints its result. */
async function bundleTests(outfile) {
  const read = (file) => fs.readFileSync(join(root, file), 'utf8');
  const kernelTests = fs
    .readdirSync(join(root, 'test/kernels'))
    .map((name) => `test/kernels/${name}`)
    .filter((file) => file.endsWith('.test.ts') && read(file).includes('describe.each(ENGINES'));
  const imports = [...kernelTests, 'test/platforms/whole-jobs.ts'].map(
    (file) => `'${file}': () => import('./${file}')`,
  );
  const contents = `
    import { runNativeTests } from 'vitest';
    console.log(JSON.stringify(await runNativeTests({ ${imports.join(', ')} })));`;
  await build({
    stdin: { contents, resolveDir: root },
    alias: { vitest: join(root, 'test/platforms/vitest-stand-in.js') },
    external: ['@tensorflow/tfjs'],
    bundle: true,
    platform: 'node',
    format: 'esm',
    outfile,
  });
}

/** Runs a program on a platform's Node, and parses what it prints. */
function runOn(name, cwd, program) {
  const { command, env } = MACHINES[name]();
  // Under Wine, Node cannot write to a pipe.
  const log = join(cwd, 'output.txt');
  const output = fs.openSync(log, 'w');
  try {
    run(command[0], [...command.slice(1), program], {
      cwd,
      // With CI set, the tests fail if the addon does not load.
      env: { ...process.env, ...env, CI: 'true', EXPECTED_PLATFORM: name },
      stdio: ['ignore', output, output],
      timeout: TIMEOUT_MS,
    });
  } catch (error) {
    throw new Error(`${error.message}${fs.readFileSync(log, 'utf8')}`, { cause: error });
  } finally {
    fs.closeSync(output);
  }
  return JSON.parse(fs.readFileSync(log, 'utf8').trim().split('\n').at(-1));
}

const steps = new Steps();
for (const target of chooseTargets(process.argv.slice(2))) {
  const { name } = target;
  const [addon] = await crossBuild([target]);
  if (!MACHINES[name]) {
    console.log(`${name} was built, but cannot be run here`);
    continue;
  }
  const folder = join(root, '.cache/platforms', name);
  fs.rmSync(folder, { recursive: true, force: true });
  await bundleTests(join(folder, 'tests.mjs'));
  fs.cpSync(addon, join(folder, 'tfjs-slide-addon', basename(addon)));
  fs.cpSync(addon, join(folder, 'addon', basename(addon)));
  fs.cpSync(join(root, WORKER_TEST), join(folder, WORKER_TEST));
  fs.writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');

  await steps.run(`${name}: the kernel tests`, () => {
    const { passed, failures } = runOn(name, folder, 'tests.mjs');
    console.log(`      ${passed} tests passed`);
    assert.ok(failures.length === 0, failures.join('\n'));
    assert.ok(passed >= 50, 'Too few tests ran. Does their name still match the pattern?');
  });
  await steps.run(`${name}: the addon outlives a worker`, () => {
    const result = runOn(name, folder, WORKER_TEST);
    assert.deepEqual(result, { products: [256, 256, 256], stillLoaded: true });
  });
}
steps.finish();
