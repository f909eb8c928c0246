/** `slide accelerate` on a model's folder, and the heads that it leaves there. */
import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { pipeline, reportOf } from '../../src/transformers.js';
import { copyOf, FIXTURES, headsIn, newFolder, ONE_THREAD } from './models.js';

const main = fileURLToPath(new URL('../../src/cli/main.ts', import.meta.url));
const tsx = import.meta.resolve('tsx');

const accelerate = (args: string[], cwd?: string) =>
  promisify(execFile)(process.execPath, ['--import', tsx, main, 'accelerate', ...args], { cwd });

async function reportFor(task, folder: string, options = {}) {
  return reportOf(await pipeline(task, folder, { ...ONE_THREAD, ...options }));
}

test('it prepares a folder in place, and a load then builds nothing', async () => {
  const folder = copyOf('marian');
  const { stdout } = await accelerate(['marian'], dirname(folder));
  expect(stdout).toMatch(/fp32 +yes +[01]\.\d{3} .*onnx\/decoder_model_merged\.\w+\.head/);
  const report = await reportFor('text2text-generation', folder);
  expect(report).toMatchObject({ hashed: true, source: 'folder' });
});

test('it writes a copy with --out, whose head serves the options that it meets', async () => {
  const [out, texts] = [join(newFolder(), 'fast'), join(newFolder(), 'texts.txt')];
  writeFileSync(texts, 'the cat sat\n\nonce upon a time\n');
  const flags = ['--dtype', 'q4', '--storage', 'int8', '--sample', texts, '--out', out, '--json'];
  const { heads } = JSON.parse((await accelerate([join(FIXTURES, 'llama'), ...flags])).stdout);
  expect(heads).toMatchObject([{ dtype: 'q4', hashed: true }]);
  expect(headsIn(out).map((path) => `onnx/${basename(path)}`)).toEqual([heads[0].file]);
  expect(headsIn(FIXTURES)).toEqual([]);

  const reportWith = (slide) => reportFor('text-generation', out, { dtype: 'q4', slide });
  expect(await reportWith({})).toMatchObject({ source: 'folder', agreement: heads[0].agreement });
  expect((await reportWith({ agreement: 0.9 })).source).toBe('folder');
  expect((await reportWith({ storage: 'float32' })).source).toBe('built');
});

test.each([
  [['llama', '--dtype', 'q2'], /has no dtype q2. It has fp32, fp16, q8, q4/],
  [['llama', '-k', '3'], /--k is for TF.js/],
  [['.', '--out', 'fast'], /A TF.js model needs --sample/],
])('it refuses %j', async (args, message) => {
  await expect(accelerate(args, FIXTURES)).rejects.toThrow(message);
});
