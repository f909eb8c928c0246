// Builds the real @tensorflow/tfjs-node in .cache/tfjs-node from the npm and PyPI registries alone,
// for machines where its installer cannot download libtensorflow. Linux x64; needs pip, make and g++.
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync } from 'node:fs';
import { rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { capture, root, run } from './run.js';

const TFJS_NODE = '@tensorflow/tfjs-node@4.22.0';
const TENSORFLOW = 'tensorflow-cpu==2.15.1';
const NAPI_VERSION = 8;

const folder = join(root, '.cache/tfjs-node');
const stamp = join(folder, 'built');
const recipe = `${TFJS_NODE} ${TENSORFLOW}`;

function fetchPackage() {
  const tarball = capture('npm', ['pack', '--silent', TFJS_NODE], { cwd: folder });
  run('tar', ['xzf', tarball, '--strip-components=1'], { cwd: folder });
  const file = join(folder, 'package.json');
  const manifest = JSON.parse(readFileSync(file, 'utf8'));
  // Without a TF.js of its own it finds ours. Two copies would keep two class registries.
  delete manifest.dependencies['@tensorflow/tfjs'];
  delete manifest.devDependencies;
  writeFileSync(file, JSON.stringify(manifest, null, 2));
  run('npm', ['install', '--silent', '--ignore-scripts'], { cwd: folder });
}

function fetchTensorFlow() {
  const scratch = join(folder, 'wheel');
  const target = ['--python-version=3.11', '--platform=manylinux2014_x86_64'];
  run('python3', [
    '-m',
    'pip',
    'download',
    '-q',
    '--no-deps',
    ...target,
    '-d',
    scratch,
    TENSORFLOW,
  ]);
  run('python3', ['-m', 'zipfile', '--extract', readdirSync(scratch)[0], '.'], { cwd: scratch });
  const lib = join(folder, 'deps/lib');
  mkdirSync(lib, { recursive: true });
  renameSync(join(scratch, 'tensorflow/include'), join(folder, 'deps/include'));
  for (const [file, link] of [
    ['libtensorflow_cc.so.2', 'libtensorflow.so'],
    ['libtensorflow_framework.so.2', 'libtensorflow_framework.so'],
  ]) {
    renameSync(join(scratch, 'tensorflow', file), join(lib, file));
    symlinkSync(file, join(lib, link));
  }
  rmSync(scratch, { recursive: true });
}

function buildBinding() {
  // Node's own headers, where it was installed with them; node-gyp would download a copy.
  const prefix = dirname(dirname(process.execPath));
  const headers = existsSync(join(prefix, 'include/node')) ? [`--nodedir=${prefix}`] : [];
  const variables = [
    '--module_name=tfjs_binding',
    `--module_path=${join(folder, `lib/napi-v${NAPI_VERSION}`)}`,
    `--napi_build_version=${NAPI_VERSION}`,
  ];
  // npm puts its own node-gyp on the path of the commands that it runs.
  const command = [
    'node-gyp rebuild --jobs=max',
    ...[...headers, ...variables].map((a) => `"${a}"`),
  ];
  capture('npm', ['exec', '--call', command.join(' ')], { cwd: folder });
}

if (process.platform !== 'linux' || process.arch !== 'x64') {
  console.error('This script is for Linux x64. Elsewhere, install @tensorflow/tfjs-node with npm.');
  process.exit(1);
}
if (!existsSync(stamp) || readFileSync(stamp, 'utf8') !== recipe) {
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  fetchPackage();
  fetchTensorFlow();
  buildBinding();
  run(process.execPath, [join(root, 'scripts/load-tfjs-node.js')]);
  writeFileSync(stamp, recipe);
}
console.log(`${TFJS_NODE} is ready in .cache/tfjs-node`);
