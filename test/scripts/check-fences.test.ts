import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';

const script = fileURLToPath(new URL('../../scripts/check-fences.js', import.meta.url));

/** The exit status, and the page and line of each complaint. */
function check(pages: Record<string, string>) {
  const cwd = mkdtempSync(join(tmpdir(), 'slide-fences-'));
  onTestFinished(() => rmSync(cwd, { recursive: true }));
  for (const [name, text] of Object.entries(pages)) writeFileSync(join(cwd, name), text);
  const args = [script, ...Object.keys(pages)];
  const { status, stderr } = spawnSync(process.execPath, args, { cwd, encoding: 'utf8' });
  return { status, places: stderr.match(/^\w+:\d+/gm) };
}

test('each kind of broken block fails the check, at its line', () => {
  const pages = {
    formatted: '1. Install.\n\n   `sh pip install onnx python cut.py \\ --weights `\n',
    trimmed: 'Run:\n\n`sh npm ci npm test`\n\nThen read on.\n',
    joined: 'Run this: `js const a = 1;\nconsole.log(a); ` and read on.\n',
    oneLine: '# Title\n```npm ci```\n',
    afterProse: 'Run: ```sh\nnpm ci ```\n',
    onFence: '```sh npm ci\n```\n',
    endless: 'Run:\n\n```sh\nnpm ci ```\n',
    runOn: '```sh\nnpm ci\n\nThen:\n\n```js\nrun();\n```\n',
  };
  const lines = [3, 3, 1, 2, 1, 1, 3, 6];
  const places = Object.keys(pages).map((name, i) => `${name}:${lines[i]}`);
  expect(check(pages)).toEqual({ status: 1, places });
});

test('sound blocks and commands in sentences pass', () => {
  const pages = {
    listed: '1. Install.\r\n\r\n   ```sh\r\n   echo `sh x `\r\n   ```\r\n',
    inline: 'Run `python make.py` or `sh build.sh`, and quote with `` ` ``.\n\n`npm test`\n',
    nested: '````md\n```js\nrun();\n```\n````\n\n> ~~~\n> quoted\n> ~~~\n',
  };
  expect(check(pages)).toEqual({ status: 0, places: null });
});
