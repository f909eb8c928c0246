/** The classifier on 100 to 1,000 labels: against TF-IDF and a linear SVM, and on misspelt text. */
import { Random } from '../src/base/random.js';
import type { Example, SparseClassifier } from '../src/classifier.js';
import { TextVectorizer } from '../src/data/text-vectorizer.js';
import {
  citeULikeExamples,
  exportLabelled,
  hideNames,
  type Labelled,
  trainOn,
  wordNetExamples,
} from './lib/labelled.js';
import { NOT_RUN, options, type Row, saveResult } from './lib/part.js';
import { hasPythonPeer, runPython } from './lib/peers.js';

/** Only the commonest labels, with their names hidden, and a random sample of the rows that have one. */
function narrowed(task: Labelled, labelCount: number, rows: number): Labelled {
  const counts = new Map<string | number, number>();
  for (const label of task.train.flatMap(({ labels }) => labels))
    counts.set(label, (counts.get(label) ?? 0) + 1);
  const commonest = [...counts].sort((a, b) => b[1] - a[1]).slice(0, labelCount);
  const kept = new Set(commonest.map(([label]) => label));
  const narrow = (examples: Example[]): Example[] =>
    examples
      .map(({ input, labels }) => ({ input, labels: labels.filter((label) => kept.has(label)) }))
      .filter(({ labels }) => labels.length > 0);
  const all = narrow(task.train);
  const sample = new Random(1, 'sample')
    .permutation(all.length)
    .subarray(0, options.quick ? 300 : rows);
  const name = `${task.name}, ${labelCount.toLocaleString('en-US')} labels`;
  return hideNames({ name, train: Array.from(sample, (row) => all[row]), test: narrow(task.test) });
}

interface SvmResult {
  cost: number;
  validation: number;
  test: number;
  setting: string;
}

/** The SVM with the best C, and for text the better of words and word pairs, by its validation rows. */
async function runSvm(
  task: Labelled,
  classifier: SparseClassifier,
  features: number,
): Promise<SvmResult> {
  const run = async (folder: string, terms: string): Promise<SvmResult> => {
    const [result] = await runPython<SvmResult>('linear_svm', { folder, threads: 1 });
    return { ...result, setting: `C ${result.cost}, ${terms}` };
  };
  const words = await run(
    exportLabelled(task, features, (inputs) => classifier.encode(inputs)),
    'words',
  );
  if (classifier.inputKind !== 'text') return words;
  const vectorizer = TextVectorizer.fit(
    task.train.map(({ input }) => input as string),
    { ngrams: 2 },
  );
  const folder = exportLabelled(task, vectorizer.features, (inputs) =>
    vectorizer.transform(inputs as string[]),
  );
  const pairs = await run(folder, 'words and pairs');
  return pairs.validation > words.validation ? pairs : words;
}

/** Drops one letter from each word of five letters or more. */
function misspelt(examples: Example[]): Example[] {
  const random = new Random(1, 'slips');
  const slip = (word: string): string => {
    const at = random.below(word.length);
    return word.slice(0, at) + word.slice(at + 1);
  };
  return examples.map(({ input, labels }) => ({
    input: (input as string).replace(/[a-z]{5,}/gi, slip),
    labels,
  }));
}

const precision = async (
  classifier: SparseClassifier,
  examples: Example[],
  rerank = true,
): Promise<number> => (await classifier.evaluate(examples, { k: 1, rerank })).precisionAt1;

const wordNet = wordNetExamples();
const citeULike = await citeULikeExamples();
const tasks = [narrowed(wordNet, 100, 1000), narrowed(wordNet, 1000, 10_000)];
if (citeULike) tasks.push(narrowed(citeULike, 300, 10_000));

const rows: Row[] = [];
for (const task of tasks) {
  const { classifier, report } = await trainOn(task);
  const ours = await precision(classifier, task.test);
  const svm = hasPythonPeer('sklearn')
    ? await runSvm(task, classifier, report.features)
    : undefined;
  rows.push({
    Task: task.name,
    'Training rows': task.train.length,
    'Test rows': task.test.length,
    'tfjs-slide': ours,
    'Its network alone': await precision(classifier, task.test, false),
    'Linear SVM': svm?.test ?? NOT_RUN,
    "The SVM's setting": svm?.setting ?? null,
  });
}

const spelling: Row[] = [];
for (const charNgrams of [false, true]) {
  const { classifier } = await trainOn(tasks[1], { charNgrams });
  spelling.push({
    Setting: charNgrams ? '`--char-ngrams`' : 'default',
    'P@1': await precision(classifier, tasks[1].test),
    'P@1, misspelt': await precision(classifier, misspelt(tasks[1].test)),
  });
}
saveResult('few-labels', { 'few-labels': rows, spelling });
