/** The same pipelines in a page, on ONNX Runtime's wasm. */
import { cpSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { prepareFolder } from '../../src/transformers/prepare.js';
import { launchBrowser } from '../browser/browsers.js';
import { copyOf, FIXTURES, headsIn } from './models.js';
import { serveSite } from './site.js';

const whisper = copyOf('whisper');
const models = dirname(whisper);
let site, browser, page;

beforeAll(async () => {
  cpSync(join(FIXTURES, 'llama'), join(models, 'llama'), { recursive: true });
  site = await serveSite(fileURLToPath(new URL('page-api.ts', import.meta.url)), models);
  browser = await launchBrowser();
  page = await browser.newPage();
});
afterAll(async () => {
  await browser?.close();
  site?.close();
});

const call = (name: string, ...args: unknown[]) =>
  page.evaluate(([name, args]) => window['api'][name](...args), [name, args]);

test('the bundle holds neither TF.js nor a Node module', () => {
  expect(site.modules).toContainEqual(expect.stringContaining('src/transformers/load.ts'));
  expect(site.modules.filter((id) => /tensorflow|node:|src\/layers/.test(id))).toEqual([]);
});

test('a page builds a head, writes as stock does, and finds the head in its cache', async () => {
  await page.goto(`${site.page}?plain`);
  const model = ['text-generation', 'llama', 'q4'];
  const cases = [
    { repetition_penalty: 0.5 },
    { do_sample: true },
    { do_sample: true, top_k: 0 },
  ].map((options) => ({ ...options, max_new_tokens: 16 }));
  const { report, choices, agreement } = await call('compare', ...model, cases);
  expect(report).toMatchObject({ source: 'built', hashedTokens: 160, stockTokens: 80 });
  expect(choices).toBeGreaterThan(200);
  expect(agreement).toBeGreaterThanOrEqual(0.98);

  await page.reload();
  expect((await call('load', ...model)).source).toBe('cache');
});

test("a page takes Whisper's head from a prepared folder, and fetches it once", async () => {
  await page.goto(site.page);
  await prepareFolder(whisper, { dtypes: ['q8'], slide: {}, out: whisper, onProgress() {} });
  const model = ['automatic-speech-recognition', 'whisper', 'q8'];
  const options = { return_timestamps: true, max_new_tokens: 60, language: 'en' };
  const { report, choices, agreement } = await call('compare', ...model, [options]);
  expect(report).toMatchObject({ source: 'folder', stockTokens: 0 });
  expect(report.hashedTokens).toBeGreaterThanOrEqual(choices);
  expect(agreement).toBeGreaterThanOrEqual(0.98);

  expect((await call('load', ...model)).source).toBe('cache');
  const head = basename(headsIn(whisper)[0]);
  expect(site.requests.filter((path) => path.endsWith(head))).toHaveLength(1);
});

test('a layer that may round its input gives the same draws in a page', async () => {
  await page.goto(site.page);
  const cases = [{ do_sample: true, max_new_tokens: 24 }];
  const more = { model_file_name: 'rounding' };
  const { report, agreement } = await call(
    'compare',
    'text-generation',
    'llama',
    'q4',
    cases,
    more,
  );
  expect(report).toMatchObject({ hashed: true, stockTokens: 0 });
  expect(agreement).toBeGreaterThanOrEqual(0.98);
});

test('a build that is cancelled leaves the page able to run models', async () => {
  await page.goto(site.page);
  expect(await call('cancelThenRun')).toEqual({ error: 'Cancelled.', tokens: 3 });
});

test('a page whose runtime is in a worker builds, and opens the stock layer again', async () => {
  await page.goto(`${site.page}?proxy`);
  const cases = [{}, { do_sample: true, top_k: 0 }].map((each) => ({ ...each, max_new_tokens: 4 }));
  const { report, agreement } = await call('compare', 'text-generation', 'llama', 'q8', cases);
  expect(report).toMatchObject({ source: 'built', hashedTokens: 20, stockTokens: 20 });
  expect(agreement).toBeGreaterThanOrEqual(0.97);
});
