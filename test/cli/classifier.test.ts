import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { topics } from '../classifier/topics.js';

const folder = mkdtempSync(join(tmpdir(), 'slide-'));
const at = (name: string) => join(folder, name);
const main = ['--import', 'tsx', 'src/cli/main.ts'];
const slide = (args: string[], input = '') =>
  spawnSync(process.execPath, [...main, ...args], { input, encoding: 'utf8' });
const training = (out: string) =>
  ['train', at('train.csv'), '--out', at(out)].concat(
    '--label-column kind --text-columns body --dimension 32 --epochs 20 --patience 20'.split(' '),
  );

let report;
beforeAll(() => {
  const rows = topics(100, 30).map(({ input, labels }, row) => `${row};${labels};${input}\r\n`);
  writeFileSync(at('train.csv'), `\ufeffRank;Kind;Body\r\n${rows.join('')}`);
  report = JSON.parse(slide([...training('model'), '--json']).stdout);
});
afterAll(() => rmSync(folder, { recursive: true }));

it('trains, then tests a pipe by the columns that it was trained on', () => {
  expect(report).toMatchObject({ examples: 3000, labels: 100, stopped: 'epochs' });
  const table = 'body,kind\nw1x0 w1x1,topic1\nw2x0 w2x1,unseen\n';
  const metrics = JSON.parse(slide(['test', at('model'), '-', '--json'], table).stdout);
  expect(metrics).toMatchObject({ examples: 2, precisionAt1: 0.5, precisionAt5: 0.1 });
});

it('answers each line as it comes, blank ones too', async () => {
  const child = spawn(process.execPath, [...main, 'predict', at('model'), '-k', '1']);
  const ask = async (line: string) => {
    child.stdin.write(`${line}\n`);
    return String(await once(child.stdout, 'data'));
  };
  expect(await ask('w7x0 w7x1')).toBe('topic7\n');
  expect(await ask('')).toBe('\n');
  expect(await ask('__label__topic1 w8x0, w8x1')).toBe('topic8\n');
  child.stdin.end();
  expect(await once(child, 'exit')).toEqual([0, null]);
});

it('resumes after Ctrl-C and after kill -9 to the model of an unbroken run', async () => {
  async function stop(signal: NodeJS.Signals) {
    const child = spawn(process.execPath, [...main, ...training('broken'), '--resume']);
    child.stderr.on('data', (text) => /^epoch \d+ +loss/m.test(text) && child.kill(signal));
    return once(child, 'exit');
  }
  expect(await stop('SIGKILL')).toEqual([null, 'SIGKILL']);
  expect(await stop('SIGINT')).toEqual([130, null]);
  const resumed = slide([...training('broken'), '--resume', '--json']);
  expect(JSON.parse(resumed.stdout)).toMatchObject({ resumed: true, history: report.history });
  expect(readdirSync(at('broken'))).toEqual(['model.slide']);
  const bytes = (name: string) => readFileSync(join(at(name), 'model.slide'));
  expect(bytes('broken').equals(bytes('model'))).toBe(true);
});

it('trains on several files, and on rows with no label', () => {
  writeFileSync(at('first.csv'), 'note,body,label\nx,buy now,spam\nx,hello there,\n');
  const args = ['train', at('first.csv'), '-', '--out', at('several'), '--unlabelled', 'none'];
  const { stdout } = slide([...args, '--json'], 'LABEL\tbody\tnote\nrude\tgo away\tx\n');
  expect(JSON.parse(stdout)).toMatchObject({ examples: 3, labels: 2, features: 7, skipped: 0 });
});

it('answers each row of a JSON array that stands on one line', () => {
  const rows = JSON.stringify([{ body: 'w7x0 w7x1' }, { body: 'w8x0 w8x1' }]);
  expect(slide(['predict', at('model'), '-k', '1'], rows).stdout).toBe('topic7\ntopic8\n');
});

it('describes the engine and a model', () => {
  expect(JSON.parse(slide(['info', at('model'), '--json']).stdout)).toMatchObject({
    engine: expect.stringMatching(/^(native|wasm)$/),
    input: 'text',
    labels: 100,
    confidence: 'calibrated',
    storedExamples: expect.any(Number),
  });
});

it('quantizes a model, which then gives sets of labels and reports on each', () => {
  const sizes = JSON.parse(slide(['quantize', at('model'), '--out', at('small'), '--json']).stdout);
  expect(sizes.bytes).toBeLessThan(sizes.bytesBefore / 3);
  const answers = slide(
    ['predict', at('small'), '--threshold', '0.5', '--scores'],
    'w7x0 w7x1\nqqq\n',
  );
  expect(answers.stdout).toMatch(/^topic7\t(0\.9|1\.0)\d+\n\n$/);
  expect(answers.stderr).toMatch(/standard input:2: the model knows no feature/);
  const table = 'body,kind\nw1x0 w1x1,topic1\nw1x0 w1x2,topic2\n';
  const { stdout } = slide(['test', at('small'), '-', '--per-label', '--no-rerank'], table);
  expect(stdout).toMatch(/micro F1 0.5000 .* macro F1 0.3333\n/);
  expect(stdout).toMatch(/^topic1 +0.5000 +1.0000 +0.6667 +1 +2$/m);
});

it('reports a mistake in one line, with no stack trace', () => {
  expect(slide(['train', '-', '--out', at('bad')], '1 1:1\n2 2:x\n')).toMatchObject({
    status: 1,
    stdout: '',
    stderr: expect.stringMatching(/^slide: standard input:2: .*'2:x'.*\n$/),
  });
  expect(slide(['info', '--jsno'])).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('Unknown argument: jsno'),
  });
});

it('refuses names that would exhaust the heap, before V8 aborts', () => {
  const train = (wordOf: (n: number) => number) => {
    const line = (row: number) =>
      `__label__${row % 2} ${Array.from({ length: 100 }, (_, i) => `w${wordOf(100 * row + i)}`)}\n`;
    writeFileSync(at('words.txt'), Array.from({ length: 10_000 }, (_, row) => line(row)).join(''));
    const args = ['train', at('words.txt'), '--out', at('words'), '--dimension=1', '--epochs=1'];
    return spawnSync(process.execPath, ['--max-old-space-size=64', ...main, ...args], {
      encoding: 'utf8',
    });
  };
  expect(train((n) => n)).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/^slide: .*heap of 64 MiB.*--max-old-space-size/m),
  });
  expect(train((n) => n % 50_000).status).toBe(0);
});
