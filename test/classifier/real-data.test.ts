/** Data as people have it: with copies, from a join, in long documents, and as corrections. */
import { describe, expect, it } from 'vitest';
import { Random } from '../../src/base/random.js';
import { finish } from '../../src/base/steps.js';
import { SparseClassifier } from '../../src/classifier/classifier.js';
import { readCorpus } from '../../src/classifier/corpus.js';
import { DEFAULT_SETTINGS } from '../../src/classifier/options.js';
import { chooseHeldOut } from '../../src/classifier/split.js';
import { tagged } from './tasks.js';

const times = <T>(length: number, make: (i: number) => T) =>
  Array.from({ length }, (_, i) => make(i));
const small = () => new SparseClassifier({ dimension: 16 });
const corpusOf = (examples) => readCorpus(examples, DEFAULT_SETTINGS, undefined, {});
const precision = async (classifier: SparseClassifier, examples) =>
  (await classifier.evaluate(examples)).precisionAt1;

/** Texts of 20 labels, in which a share of the words tells the label or one of its neighbours. */
function texts(rows: number, length: number, share: number, seed: number) {
  const random = new Random(seed, 'texts');
  return times(rows, (row) => {
    const word = () =>
      random.uniform() < share
        ? `w${100 + ((3 * (row % 20) + random.below(5)) % 60)}`
        : `w${Math.floor((6 * length) ** random.uniform())}`;
    return { input: times(length, word).join(' '), labels: [`c${row % 20}`] };
  });
}

describe('copies', () => {
  const random = new Random(1, 'copies');
  const words = () => times(14, () => `w${random.below(2000)}`);
  const vector = (width: number) => () => times(width, () => random.normal());
  const form = times(40, (i) => `form${i}`).join(' ');
  const dropOne = (list) => list.toSpliced(random.below(list.length), 1);
  const heldOutOf = async (examples) =>
    finish(chooseHeldOut(await corpusOf(examples), 100)).heldOutRows!;

  it.each([
    ['texts that lack a word', words, (w) => dropOne(w).join(' ')],
    ['texts in one long form', words, (w) => `${form} ${dropOne(w).join(' ')}`],
    ['sparse rows', () => times(14, () => random.below(2000)), (ids) => ({ ids: dropOne(ids) })],
    ['records', words, (w) => ({ note: w.join(' '), size: w[0].length + random.normal() / 99 })],
    ['vectors with noise', vector(40), (x) => x.map((value) => value + 0.1 * random.normal())],
    ['points in a plane', vector(2), (x) => x],
  ])('stay on one side of the split: %s', async (_, make, copy) => {
    const originals = times(250, make);
    const examples = times(1000, (i) => ({ input: copy(originals[i % 250]), labels: [i % 10] }));
    const heldOut = await heldOutOf(examples);
    const whole = heldOut.filter((row) =>
      times(4, (c) => (row % 250) + 250 * c).every((c) => heldOut.includes(c)),
    );
    expect(heldOut.length).toBeGreaterThan(96);
    // A random split would keep next to none whole.
    expect(whole.length).toBeGreaterThan(0.85 * heldOut.length);
  });

  it('that are rare stay together only if they are close', async () => {
    const originals = times(1900, words);
    const wholeShare = async (copy) => {
      const rows = [...originals, ...originals.slice(0, 100).map(copy)];
      const corpus = await corpusOf(rows.map((w, i) => ({ input: w.join(' '), labels: [i % 10] })));
      const heldOut = finish(chooseHeldOut(corpus, 600)).heldOutRows!;
      const copies = heldOut.filter((row) => row >= 1900);
      return copies.filter((row) => heldOut.includes(row - 1900)).length / copies.length;
    };
    expect(await wholeShare((w) => w)).toBe(1);
    expect(await wholeShare((w) => dropOne(dropOne(dropOne(w))))).toBeLessThan(0.6);
  });

  it('are not seen in the rows of a tight class, or of a class with one input', async () => {
    const centres = times(100, vector(20));
    for (const noise of [0.05, 0]) {
      const near = (i: number) => centres[i % 100].map((value) => value + noise * random.normal());
      const heldOut = await heldOutOf(times(1000, (i) => ({ input: near(i), labels: [i % 100] })));
      expect(new Set(heldOut.map((row) => row % 100)).size).toBeGreaterThan(50);
    }
  });

  it('are still known again where nothing can be told from new inputs', async () => {
    const examples = times(1200, (i) => ({
      input: `shop${i % 200} ltd`,
      labels: [(i % 200) % 13],
    }));
    const classifier = small();
    await classifier.train(examples, { epochs: 3 });
    expect((await classifier.evaluate(examples.slice(0, 200))).microF1).toBeGreaterThan(0.95);
  });
});

describe('rows that give one input a label each', () => {
  const wide = tagged(250).filter(
    ({ input }, i, all) => all.findIndex((e) => e.input === input) === i,
  );
  const long = wide.flatMap(({ input, labels }) =>
    labels.map((label) => ({ input, labels: [label] })),
  );

  it('train and score as one row for each input does', async () => {
    const [whole, joined] = [small(), small()];
    await whole.train(wide, { epochs: 2 });
    const report = await joined.train(long, { epochs: 2 });
    expect(report).toMatchObject({ examples: wide.length, merged: long.length - wide.length });
    const loaded = SparseClassifier.fromBytes(joined.toBytes());
    expect(await loaded.evaluate(long)).toEqual(await whole.evaluate(wide));
  });

  it('are merged in any order', async () => {
    const sorted = long.toSorted((a, b) => a.labels[0].localeCompare(b.labels[0]));
    expect((await corpusOf(sorted)).merged).toBe(long.length - wide.length);
  });

  it('are left alone where they are votes, or a few disagreements among copies', async () => {
    const rows = (...lists: string[]) =>
      lists.flatMap((list, i) => [...list].map((label) => ({ input: `w${i}`, labels: [label] })));
    expect((await corpusOf(rows('aab', 'bbbba', 'abb'))).merged).toBe(0);
    expect((await corpusOf(rows('aa', 'bb', 'ab'))).merged).toBe(0);
    expect((await corpusOf(rows('ab', 'abab', 'aaab'))).merged).toBe(4);
  });
});

it('learns long documents in which few words tell the label', async () => {
  const classifier = small();
  await classifier.train(texts(240, 1200, 0.03, 1), { epochs: 6 });
  expect(await precision(classifier, texts(100, 1200, 0.03, 2))).toBeGreaterThan(0.9);
});

it('learns its own mistakes, a few at a time, and keeps what it knew', async () => {
  const classifier = small();
  await classifier.train(texts(2000, 8, 0.35, 1), { epochs: 2 });
  const tests = texts(1000, 8, 0.35, 2);
  const before = await precision(classifier, tests);
  const mistakes = texts(400, 8, 0.35, 3).filter(
    ({ input, labels }) => classifier.predict(input, 1)[0].label !== labels[0],
  );
  for (let at = 0; at < 40; at += 10) await classifier.train(mistakes.slice(at, at + 10));
  expect(await precision(classifier, mistakes.slice(30, 40))).toBeGreaterThanOrEqual(0.9);
  expect(await precision(classifier, tests)).toBeGreaterThan(before - 0.02);
});
