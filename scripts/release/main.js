// Makes the tarball that carries an addon for every platform. It needs Python 3, to fetch Zig.
//
//   npm run release [-- --out FOLDER] [PLATFORM…]
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { capture, root, run } from '../run.js';
import { crossBuild, runtimeNotices } from './cross-build.js';
import { chooseTargets } from './targets.js';

const { values, positionals } = parseArgs({
  options: { out: { type: 'string', default: root } },
  allowPositionals: true,
});
const out = resolve(values.out);
const addons = await crossBuild(chooseTargets(positionals));

// The package is put together elsewhere, so that the clone keeps its own dist/ and addon/.
const stage = mkdtempSync(join(tmpdir(), 'slide-release-'));
try {
  console.log('Compiling the TypeScript');
  run(join(root, 'node_modules/.bin/tsc'), ['--outDir', join(stage, 'dist')], { cwd: root });

  const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  const copied = manifest.files.filter((name) => name !== 'dist' && name !== 'addon');
  for (const name of [...copied, 'README.md', 'LICENSE']) {
    cpSync(join(root, name), join(stage, name), { recursive: true });
  }
  for (const file of addons) cpSync(file, join(stage, 'addon', basename(file)));
  writeFileSync(join(stage, 'addon/NOTICES.txt'), runtimeNotices());
  // With no install script, no package manager has anything to block or to ask about.
  delete manifest.scripts;
  writeFileSync(join(stage, 'package.json'), `${JSON.stringify(manifest, null, 2)}\n`);

  mkdirSync(out, { recursive: true });
  const tarball = capture('npm', ['pack', '--silent', '--pack-destination', out], { cwd: stage });
  console.log(join(out, tarball));
} finally {
  rmSync(stage, { recursive: true });
}
