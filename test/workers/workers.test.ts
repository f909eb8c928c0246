import { execFile, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { Worker } from 'node:worker_threads';
import { expect, onTestFinished, test } from 'vitest';
import { LshIndex } from '../../src/ann.js';
import { platformName } from '../../src/kernels/native/find-addon.js';
import { MAIN_ENGINES } from '../engines.js';

const beside = (name: string) => fileURLToPath(new URL(name, import.meta.url));

test('two workers search at once and save to one path, which then holds one whole index', async () => {
  const folder = mkdtempSync(join(tmpdir(), 'slide-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const path = join(folder, 'new', 'shared.index');
  const arrivals = new Int32Array(new SharedArrayBuffer(4));
  const sizes = [1200, 1300];
  const answers = await Promise.all(
    sizes.map((size) => {
      const worker = new Worker(beside('search-and-save.js'), {
        workerData: { size, path, arrivals },
      });
      onTestFinished(async () => void (await worker.terminate()));
      return once(worker, 'message');
    }),
  );
  expect(answers.flat()).toEqual(sizes.map((size) => Array.from({ length: size }, (_, id) => id)));
  expect(sizes).toContain((await LshIndex.load(path)).size);
  expect(readdirSync(join(folder, 'new'))).toEqual(['shared.index']);
});

test.skipIf(MAIN_ENGINES.length < 2)(
  'the addon and its threads outlive the only worker that loaded it',
  async () => {
    const { stdout } = await promisify(execFile)(process.execPath, [beside('outlive-worker.js')]);
    expect(JSON.parse(stdout)).toEqual({ products: [256, 256, 256], stillLoaded: true });
  },
);

test.skipIf(MAIN_ENGINES.length < 2)('process.exit does not crash a background update', () => {
  const args = [beside('exit-while-busy.js'), beside(`../../addon/${platformName()}.node`)];
  for (let round = 0; round < 6; round++) {
    expect(spawnSync(process.execPath, args)).toMatchObject({ status: 7, signal: null });
  }
});
