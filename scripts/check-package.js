// Installs the tarball of `npm pack` in empty folders, and uses it as a user would. The programs are
// in test/package. check-installers.js tries git URLs, each of which builds the package anew.
//
//   node scripts/check-package.js [--tarball FILE] [PATTERN]      PATTERN picks checks by name
import assert from 'node:assert/strict';
import { cpSync, existsSync, mkdtempSync, readdirSync, readFileSync } from 'node:fs';
import { rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join, resolve } from 'node:path';
import { parseArgs, promisify } from 'node:util';
import * as esbuild from 'esbuild';
import * as vite from 'vite';
import { Project, scratch, TFJS, WITHOUT_TFJS } from './project.js';
import { capture, root, run, Steps } from './run.js';
import { npmPackage } from './tools.js';

const { values, positionals } = parseArgs({
  options: { tarball: { type: 'string' } },
  allowPositionals: true,
});
const steps = new Steps(positionals[0]);
const tool = (name) => join(root, 'node_modules/.bin', name);

function pack() {
  capture('npm', ['pack', '--pack-destination', scratch], { cwd: root });
  return join(scratch, readdirSync(scratch)[0]);
}

const install = (app, ...args) => app.run('npm', ['install', '--prefer-offline', ...args]);
const node = (app, file) => app.run(process.execPath, [file]);

function compile(app, files, flags = ['--module', 'nodenext']) {
  app.run(tool('tsc'), [
    ...['--strict', '--skipLibCheck', '--target', 'es2022', ...flags],
    ...['--types', 'node', '--typeRoots', join(root, 'node_modules/@types'), ...files],
  ]);
}

function checkLibrary(app) {
  compile(app, ['search.mts', 'train.mts', 'require.cts']);
  for (const file of ['search.mjs', 'train.mjs', 'require.cjs']) node(app, file);
}

/** That setting reads `typesVersions` and not `exports`. Under --strict, no types is an error. */
function checkOldResolution(app) {
  const { exports } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  const lines = Object.keys(exports)
    .filter((entry) => entry !== './package.json')
    .map((entry, i) => `export * as entry${i} from 'tfjs-slide${entry.slice(1)}';\n`);
  app.write('entries.ts', lines.join(''));
  const flags = '--module commonjs --moduleResolution node --ignoreDeprecations 6.0 --noEmit';
  compile(app, ['entries.ts'], flags.split(' '));
}

async function checkBrowserBundle(app) {
  const rolldownOptions = { input: app.path('bundled.js'), external: ['@tensorflow/tfjs'] };
  await vite.build({ root: app.cwd, logLevel: 'error', build: { rolldownOptions } });
  const bundle = readdirSync(app.path('dist/assets')).find((name) => name.startsWith('bundled'));
  node(app, `dist/assets/${bundle}`);
}

async function withEsbuild(entry, folder, format, filename) {
  const outfile = join(folder, filename);
  await esbuild.build({ entryPoints: [entry], bundle: true, platform: 'node', format, outfile });
}

async function withWebpack(entry, path, format, filename) {
  const webpack = createRequire(import.meta.url)(npmPackage('webpack@5.113'));
  const module = format === 'esm';
  const stats = await promisify(webpack)({
    mode: 'production',
    target: 'node20',
    entry,
    output: { path, filename, module },
    experiments: { outputModule: module },
    optimization: { minimize: false },
  });
  assert.ok(!stats.hasErrors() && !stats.hasWarnings(), stats.toString('errors-warnings'));
}

async function checkNodeBundle(app, bundler, format) {
  const filename = format === 'esm' ? 'main.mjs' : 'main.cjs';
  const engineIn = (folder) => JSON.parse(node(app, join(folder, filename)));
  await bundler(app.path('engine.js'), app.path('out'), format, filename);
  assert.equal(engineIn(app.path('out')).engine, 'native');

  // On the machine that it is deployed to, the package is not installed.
  const deployed = mkdtempSync(join(scratch, 'deployed-'));
  const addons = join(deployed, 'tfjs-slide-addon');
  const source = readFileSync(app.path(`out/${filename}`), 'utf8');
  const deploy = (text) => writeFileSync(join(deployed, filename), text);
  deploy(source.replaceAll(app.cwd, '/the/machine/that/built/it'));
  assert.match(engineIn(deployed).advice, /tfjs-slide-addon beside the bundle/);
  cpSync(app.path('node_modules/tfjs-slide/addon'), addons, { recursive: true });
  assert.equal(engineIn(deployed).engine, 'native');

  const fingerprint = /(?<=["'])[0-9a-f]{64}(?=["'])/g;
  deploy(readFileSync(join(deployed, filename), 'utf8').replace(fingerprint, 'another'));
  assert.match(engineIn(deployed).reason, /another version of tfjs-slide/);
}

const tarball = values.tarball ? resolve(values.tarball) : pack();
const app = new Project();
install(app, '--ignore-scripts', tarball);

await steps.run('publint', () => run(tool('publint'), ['run', tarball, '--strict']));
await steps.run('the tarball is native with install scripts off', () => {
  assert.equal(app.engine(), 'native');
});
await steps.run('the command and the other entry points work without TF.js', () => {
  assert.ok(!existsSync(app.path('node_modules/@tensorflow')));
  assert.ok(!existsSync(app.path('node_modules/@huggingface')));
  app.checkCommand();
  compile(
    app,
    WITHOUT_TFJS.map((name) => `${name}.mts`),
  );
  for (const name of WITHOUT_TFJS) node(app, `${name}.mjs`);
});
await steps.run('types under moduleResolution node', () => checkOldResolution(app));
for (const [name, bundler] of Object.entries({ esbuild: withEsbuild, webpack: withWebpack })) {
  for (const format of ['esm', 'cjs']) {
    await steps.run(`a Node bundle by ${name} as ${format} finds the addon`, () =>
      checkNodeBundle(app, bundler, format),
    );
  }
}
await steps.run('with Transformers.js and no TF.js: import and types', () => {
  const user = new Project();
  install(user, '--ignore-scripts', tarball, '@huggingface/transformers@4.3');
  cpSync(join(root, 'test/transformers/fixtures'), user.path('models'), { recursive: true });
  compile(user, ['transformers.mts']);
  node(user, 'transformers.mjs');
});
await steps.run('with TF.js: import, require, types, and a browser bundle', async () => {
  install(app, '--ignore-scripts', TFJS);
  checkLibrary(app);
  await checkBrowserBundle(app);
});
await steps.run('with no addon and no compiler it installs, and runs on wasm', () => {
  rmSync(app.path('node_modules/tfjs-slide/addon'), { recursive: true });
  app.run('npm', ['rebuild', 'tfjs-slide'], { env: { CXX: 'no-such-compiler' } });
  assert.equal(app.engine(), 'wasm');
  for (const file of ['search.mjs', 'train.mjs']) node(app, file);
});
await steps.run('with a compiler it builds the addon from the tarball', () => {
  node(app, 'node_modules/tfjs-slide/scripts/build-addon.js');
  assert.equal(app.engine(), 'native');
});
steps.finish();
