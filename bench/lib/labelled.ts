/** Tasks as a user would give them to the classifier, and the same rows as files for its peers. */
import { join } from 'node:path';
import { readDefinitions, splitDefinitions } from '../../examples/wordnet-task.js';
import type { SparseRows } from '../../src/base/rows.js';
import { type Example, type Input, readDataset, SparseClassifier } from '../../src/classifier.js';
import type { ClassifierOptions } from '../../src/classifier/options.js';
import { Dictionary } from '../../src/data/dictionary.js';
import { RowsBuilder } from '../../src/data/rows-builder.js';
import { options } from './part.js';
import { exportTask, type Split } from './task.js';

export interface Labelled {
  name: string;
  train: Example[];
  test: Example[];
}

export function wordNetExamples(): Labelled {
  const { train, test } = splitDefinitions(
    readDefinitions().slice(0, options.quick ? 6000 : undefined),
  );
  const toExample = ({ text, labels }: (typeof train)[0]): Example => ({ input: text, labels });
  return { name: 'WordNet', train: train.map(toExample), test: test.map(toExample) };
}

/** Without the articles that have no tag. Gives nothing unless `--data` is set. */
export async function citeULikeExamples(): Promise<Labelled | undefined> {
  if (!options.data) return undefined;
  const read = async (file: string): Promise<Example[]> => {
    const examples: Example[] = [];
    for await (const example of readDataset(join(options.data!, 'citeulike-t', file))) {
      if (example.labels.length > 0) examples.push(example);
    }
    return examples.slice(0, options.quick ? 1000 : undefined);
  };
  return { name: 'CiteULike-t', train: await read('train.txt'), test: await read('test.txt') };
}

const labelsOf = ({ train, test }: Labelled): Dictionary<string> =>
  new Dictionary(
    'labels',
    [...train, ...test].flatMap(({ labels }) => labels.map(String)),
  );

/** The task with a number in place of each label's name. */
export function hideNames(task: Labelled): Labelled {
  const names = labelsOf(task);
  const hide = ({ input, labels }: Example): Example => ({
    input,
    labels: labels.map((label) => names.find(String(label))),
  });
  return { ...task, train: task.train.map(hide), test: task.test.map(hide) };
}

/** Writes the task with these features for a peer, and returns the folder. It has no validation rows. */
export function exportLabelled(
  task: Labelled,
  features: number,
  encode: (inputs: Input[]) => SparseRows,
): string {
  const names = labelsOf(task);
  const splitOf = (examples: Example[]): Split => {
    const labels = new RowsBuilder();
    for (const example of examples) {
      for (const label of example.labels) labels.push(names.find(String(label)));
      labels.endRow();
    }
    return {
      rows: examples.length,
      features: encode(examples.map(({ input }) => input)),
      labels: labels.finish(),
    };
  };
  return exportTask({
    name: `classifier-${task.name.replace(/\W+/g, '-')}${options.quick ? '-quick' : ''}`,
    features,
    labels: names.size,
    train: splitOf(task.train),
    validation: splitOf([]),
    test: splitOf(task.test),
  });
}

export async function trainOn({ train }: Labelled, settings: ClassifierOptions = {}) {
  const classifier = new SparseClassifier(settings);
  const start = performance.now();
  const report = await classifier.train(train);
  return { classifier, report, seconds: (performance.now() - start) / 1000 };
}
