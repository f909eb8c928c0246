/** Times a pipeline of tfjs-slide/transformers against the stock one, in turns. */
import { execFileSync, fork } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { ModelReport } from '../../src/transformers.js';
import { launchBrowser } from '../../test/browser/browsers.js';
import { Tally } from '../../test/transformers/compare.js';
import { serveSite } from '../../test/transformers/site.js';
import { formatCell } from './markdown.js';
import { TRANSFORMERS_MODELS } from './onnx-models.js';
import { median, root, type Row } from './part.js';
import type { Run, Setup } from './pipeline-side.js';
import { inTurns, ratio } from './turns.js';

const TURNS = { rounds: 3, warmUp: false };

interface Side {
  call(name: string, ...args: unknown[]): Promise<never>;
  close(): Promise<unknown>;
}

async function inNode(): Promise<Side> {
  const child = fork(join(root, 'bench/lib/pipeline-process.ts'), [TRANSFORMERS_MODELS], {
    execArgv: [...process.execArgv, '--expose-gc'],
  });
  const exited = once(child, 'exit');
  const failure = async () => Promise.reject(new Error(`A side ended with ${await exited}.`));
  const answer = async () => (await Promise.race([once(child, 'message'), failure()]))[0] as never;
  await answer();
  return {
    call: (name, ...args) => (child.send([name, args]), answer()),
    close: () => (child.kill(), exited),
  };
}

async function inChromium(): Promise<Side> {
  const site = await serveSite(join(root, 'bench/lib/pipeline-side.ts'), TRANSFORMERS_MODELS);
  const browser = await launchBrowser();
  const page = await browser.newPage();
  await page.goto(site.page);
  return {
    call: (name, ...args) => page.evaluate(([name, args]) => api[name](...args), [name, args]),
    close: () => browser.close().finally(site.close),
  };
}
declare const api: Record<string, (...args: unknown[]) => never>;

export interface Subject extends Omit<Setup, 'hashed'> {
  name: string;
  runtime: 'Node' | 'Chromium';
}

export interface Work {
  name: string;
  inputs: (string | number[])[];
  options: object;
}

/** What `slide accelerate` took and made for this model. Delete the record to have it run again. */
async function prepare({ id, dtype }: Subject): Promise<Row> {
  const folder = join(TRANSFORMERS_MODELS, id);
  const record = join(folder, `prepared-${dtype}.json`);
  if (!existsSync(record)) {
    const start = performance.now();
    const command = [...process.execArgv, join(root, 'src/cli/main.ts'), 'accelerate', folder];
    const output = execFileSync(process.execPath, [...command, '--dtype', dtype, '--json']);
    const seconds = (performance.now() - start) / 1000;
    const { size } = statSync(join(folder, JSON.parse(String(output)).heads[0].file));
    writeFileSync(record, JSON.stringify({ 'Build (s)': seconds, 'File (MB)': size / 1e6 }));
  }
  return JSON.parse(readFileSync(record, 'utf8'));
}

const total = (runs: Run[], of: (run: Run) => number) => runs.reduce((sum, x) => sum + of(x), 0);
const speedOf = (runs: Run[]) =>
  total(runs, ({ tokens }) => tokens.length) / total(runs, ({ seconds }) => seconds);

type Pair<T> = Record<'stock' | 'hashed', T>;

const eachSide = <T, U>({ stock, hashed }: Pair<T>, make: (value: T) => U): Pair<U> => ({
  stock: make(stock),
  hashed: make(hashed),
});
const change = ({ stock, hashed }: Pair<number>) => `${formatCell(stock)} → ${formatCell(hashed)}`;

async function time(sides: Pair<Side>, { inputs, options }: Work): Promise<Row> {
  const runAll = (side: Side) => async (round: number) => {
    const runs: Run[] = [];
    for (const input of inputs) runs.push(await side.call('run', input, options, round));
    return runs;
  };
  const rounds = await inTurns(eachSide(sides, runAll), TURNS);
  const speeds = eachSide(rounds, (all) => all.map(speedOf));
  const tokens = eachSide(rounds, (all) => all.flat().map((run) => run.tokens));
  const tally = new Tally();
  tally.add(tokens.hashed, tokens.stock);
  const firstToken = (all: Run[][]) =>
    1000 * median(all.map((runs) => total(runs, (run) => run.secondsToFirstToken) / runs.length));
  return {
    'Stock (tokens/s)': median(speeds.stock),
    'Speed-up': ratio(speeds.hashed, speeds.stock),
    'Same token': tally.agreement,
    'First token (ms)': change(eachSide(rounds, firstToken)),
  };
}

/** The memory after the work so far, and then the time to load the model again. */
async function costs(sides: Pair<Side>, subject: Subject): Promise<Row> {
  const bytes = await inTurns<keyof typeof sides>(
    eachSide(sides, (side) => () => side.call('memory')),
    { rounds: 1, warmUp: false },
  );
  const load = (side: Side) => () =>
    side.call('load', { ...subject, hashed: side === sides.hashed });
  const seconds = await inTurns<keyof typeof sides>(eachSide(sides, load), TURNS);
  return {
    'Load (s)': change(eachSide(seconds, median)),
    'Memory (MB)': bytes.stock[0] ? change(eachSide(bytes, ([each]) => each / 1e6)) : null,
  };
}

/** Adds a row to `pipelines` for each work, and on one thread a row to `pipeline-costs`. */
export async function comparePipelines(
  subject: Subject,
  works: Work[],
  tables: Record<'pipelines' | 'pipeline-costs', Row[]>,
): Promise<void> {
  const { name, runtime, dtype, threads } = subject;
  const prepared = await prepare(subject);
  const sides = {} as Pair<Side>;
  try {
    for (const key of ['stock', 'hashed'] as const) {
      const side = (sides[key] = await (runtime === 'Node' ? inNode() : inChromium()));
      await side.call('load', { ...subject, hashed: key === 'hashed' });
      await side.call('run', works[0].inputs[0], { ...works[0].options, max_new_tokens: 16 }, 0);
    }
    const Model = `${name}, ${dtype}, ${runtime}`;
    for (const work of works) {
      const row = await time(sides, work);
      tables.pipelines.push({ Model, Work: work.name, Threads: threads, ...row });
    }
    const report: ModelReport = await sides.hashed.call('report');
    if (!report.hashed || report.source === 'built' || report.stockTokens > 0) {
      throw new Error(`The prepared head did not do the work: ${JSON.stringify(report)}`);
    }
    if (threads > 1) return;
    const row = { Model, ...(await costs(sides, subject)) };
    tables['pipeline-costs'].push(runtime === 'Node' ? { ...row, ...prepared } : row);
  } finally {
    for (const side of Object.values(sides)) await side.close();
  }
}
