/** What every benchmark part shares: its options, and the file that holds its result. */
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';

export const root = fileURLToPath(new URL('../..', import.meta.url));

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    quick: { type: 'boolean', default: false },
    long: { type: 'boolean', default: false },
    prepare: { type: 'boolean', default: false },
    help: { type: 'boolean', default: false },
    data: { type: 'string' },
    'fashion-mnist': { type: 'string', default: '/usr/share/datasets/fashion-mnist' },
  },
});

export const options = { ...values, fashionMnist: values['fashion-mnist'], positionals };

/** A quick run is for debugging, so it stays clear of the published results. */
export const resultsFolder = join(root, options.quick ? '.cache/bench/quick' : 'bench/results');

/** Holds what one part leaves for another, or for the next run. */
export const cacheFolder = join(root, '.cache/bench');

/** What a table shows for a peer or a data set that is not installed. */
export const NOT_RUN = 'not run';

/** A row of a published table. Its keys are the column headings; null shows as an empty cell. */
export type Row = Record<string, string | number | null>;

/** Tables by name. `<!-- table: NAME -->` in docs/benchmarks.md shows one. */
export type Tables = Record<string, Row[]>;

export const range = (count: number) => Array.from({ length: count }, (_, i) => i);

export function saveResult(name: string, tables: Tables, { print = true } = {}): void {
  const machine = { cpu: cpus()[0].model, cores: availableParallelism(), node: process.version };
  const shorten = (_: string, value: unknown) =>
    typeof value === 'number' && !Number.isInteger(value) ? Number(value.toPrecision(4)) : value;
  const text = JSON.stringify({ machine, tables }, shorten, 2);
  mkdirSync(resultsFolder, { recursive: true });
  writeFileSync(join(resultsFolder, `${name}.json`), `${text}\n`);
  if (print) for (const rows of Object.values(JSON.parse(text).tables)) console.table(rows);
}

/** What a part last saved, if it has run. */
export function readResult(name: string): { machine: Row; tables: Tables } | undefined {
  const file = join(resultsFolder, `${name}.json`);
  return existsSync(file) ? JSON.parse(readFileSync(file, 'utf8')) : undefined;
}

export { median } from '../../src/comparison/timing.js';
