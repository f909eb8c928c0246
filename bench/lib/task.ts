/** The training tasks, each in three splits, in memory for us and as files for the peers. */
import { mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadWordNetTask, readDefinitions } from '../../examples/wordnet-task.js';
import type { IdRows, SparseRows } from '../../src/base/rows.js';
import { readDataset } from '../../src/data/dataset.js';
import type { SparseInput } from '../../src/data/example.js';
import { RowsBuilder, takeRows } from '../../src/data/rows-builder.js';
import { applyTfIdf, inverseFrequencies } from '../../src/data/tf-idf.js';
import { cacheFolder, options, range } from './part.js';

const VALIDATE_EVERY = 20;

export interface Split {
  rows: number;
  features: SparseRows;
  labels: IdRows;
}

export interface Task {
  name: string;
  features: number;
  labels: number;
  train: Split;
  validation: Split;
  test: Split;
}

export function takeSplit({ features, labels }: Split, rows: number[]): Split {
  return { rows: rows.length, features: takeRows(features, rows), labels: takeRows(labels, rows) };
}

function holdOut(all: Split): { train: Split; validation: Split } {
  const where = (held: boolean) =>
    range(all.rows).filter((row) => (row % VALIDATE_EVERY === 0) === held);
  return { train: takeSplit(all, where(false)), validation: takeSplit(all, where(true)) };
}

/** The WordNet task, or that of its first `synsets` synsets. */
export function wordNet(synsets = options.quick ? 12_000 : undefined): Task {
  const task = loadWordNetTask(readDefinitions().slice(0, synsets));
  return {
    name: `wordnet${synsets ?? ''}`,
    features: task.vectorizer.features,
    labels: task.labelNames.length,
    ...holdOut(task.train),
    test: task.test,
  };
}

async function readSplit(file: string): Promise<Split> {
  const [features, labels] = [new RowsBuilder(), new RowsBuilder()];
  for await (const example of readDataset(file)) {
    const { ids, values } = example.input as SparseInput;
    for (let i = 0; i < ids.length; i++) features.push(ids[i], values?.[i]);
    for (const label of example.labels) labels.push(Number(label));
    features.endRow();
    labels.endRow();
  }
  const { offsets, ids } = labels.finish();
  return { rows: features.rows, features: features.finish(), labels: { offsets, ids } };
}

/** CiteULike-t from train.txt and test.txt, with its word counts turned into TF-IDF. */
export async function citeULike(folder: string): Promise<Task> {
  const train = await readSplit(join(folder, 'train.txt'));
  const test = await readSplit(join(folder, 'test.txt'));
  const count = (kind: 'features' | 'labels') =>
    1 + Math.max(...[train, test].map((split) => split[kind].ids.reduce((a, b) => Math.max(a, b))));
  const idf = inverseFrequencies(train.features, count('features'));
  for (const split of [train, test]) applyTfIdf(split.features, idf);
  return {
    name: 'citeulike-t',
    features: idf.length,
    labels: count('labels'),
    ...holdOut(train),
    test,
  };
}

/** Writes the splits in the Extreme Classification text format and returns their folder. */
export function exportTask(task: Task): string {
  const folder = join(cacheFolder, task.name);
  mkdirSync(folder, { recursive: true });
  for (const name of ['train', 'validation', 'test'] as const) {
    const { rows, features, labels } = task[name];
    const lines = range(rows).map((row) => {
      const start = features.offsets[row];
      const pairs = Array.from(
        features.ids.subarray(start, features.offsets[row + 1]),
        (id, i) => [id, features.values[start + i].toPrecision(7)] as const,
      ).sort(([a], [b]) => a - b);
      const head = labels.ids.subarray(labels.offsets[row], labels.offsets[row + 1]).join();
      return [head, ...pairs.map((pair) => pair.join(':'))].join(' ');
    });
    // A peer of another part may be reading the file.
    const file = join(folder, `${name}.txt`);
    const header = `${rows} ${task.features} ${task.labels}`;
    writeFileSync(`${file}.${process.pid}`, [header, ...lines, ''].join('\n'));
    renameSync(`${file}.${process.pid}`, file);
  }
  return folder;
}
