import { readFileSync } from 'node:fs';
import { afterEach, beforeAll, describe, expect, it, vi } from 'vitest';
import { SparseClassifier } from '../../src/classifier/classifier.js';
import { padRows, predictTopK } from '../../src/index.js';
import { flagged } from './tasks.js';

const small = () => new SparseClassifier({ dimension: 8 });
const tests = flagged(300, 2);
const inputs = tests.map(({ input }) => input);
const clean = tests.filter(({ labels }) => labels.length === 0);

afterEach(() => void vi.restoreAllMocks());

describe("with unlabelled: 'none'", () => {
  const classifier = small();
  let report;
  beforeAll(async () => {
    report = await classifier.train(flagged(600), { unlabelled: 'none', epochs: 4 });
  });

  it('gives a clean input no label, and never shows the label that stands for none', () => {
    expect(report).toMatchObject({ examples: 600, skipped: 0, labels: 3 });
    expect(classifier.labels.toSorted()).toEqual(['advert', 'rude', 'spam']);
    const sets = classifier.predictAll(inputs, 3, { threshold: 'auto' });
    expect(sets.map((set) => set.map(({ label }) => label))).toEqual(tests.map((e) => e.labels));
    for (const k of [1, 3, 9]) {
      const answer = classifier.predict(clean[0].input, k);
      expect(answer).toHaveLength(Math.min(k, 3));
      expect(answer[0].score).toBeLessThan(0.1);
    }
  });

  it('remembers to count a label on a clean input as a mistake', async () => {
    const loaded = SparseClassifier.fromBytes(classifier.toBytes());
    // At a threshold of 0, every input gets all three labels.
    expect(await loaded.evaluate(tests, { threshold: 0 })).toMatchObject({
      examples: 300,
      skipped: 0,
      unlabelled: clean.length,
      falseAlarms: clean.length,
      precisionAt1: 1,
      microRecall: 1,
      microPrecision: (300 - clean.length) / 900,
    });
    expect(await loaded.evaluate(clean)).toMatchObject({ falseAlarms: 0, precisionAt1: 0 });
  });

  it('takes in a new label, and keeps the order of the labels in a TF.js model', async () => {
    const taught = SparseClassifier.fromBytes(classifier.toBytes());
    const added = Array.from({ length: 20 }, (_, i) => ({
      input: `scam${i % 2}`,
      labels: ['scam'],
    }));
    await taught.train([...added, ...flagged(100, 3)], { epochs: 5 });
    const x = padRows(taught.encode(['scam0', 'rude1', clean[0].input]));
    const units = predictTopK(await taught.toLayersModel(), x, 1).indices.dataSync();
    expect(Array.from(units, (unit) => taught.labels[unit])).toEqual(['scam', 'rude', undefined]);
  });

  it('validates on clean examples that are given to it', async () => {
    const options = { unlabelled: 'none', epochs: 2, validation: clean } as const;
    const { history } = await small().train(flagged(200), options);
    expect(history[1].validation?.precisionAt1).toBeGreaterThan(0.95);
  });

  it('still needs some label', async () => {
    await expect(small().train(clean, { unlabelled: 'none' })).rejects.toThrow(/has a label/);
    await expect(small().train(tests, { unlabelled: 'no' })).rejects.toThrow(/unlabelled must be/);
  });

  it('opens from a file of format 3', async () => {
    const bytes = readFileSync(new URL('../fixtures/classifier-v3/none.slide', import.meta.url));
    const metrics = await SparseClassifier.fromBytes(bytes).evaluate(tests);
    expect(metrics).toMatchObject({ unlabelled: clean.length, falseAlarms: 0, microF1: 1 });
  });
});

it('warns of many skipped examples, until it is told what they mean', async () => {
  const warn = vi.spyOn(console, 'warn').mockImplementation(() => {});
  const classifier = small();
  await classifier.train(tests, { epochs: 1 });
  await classifier.evaluate(tests);
  const advice = new RegExp(`${clean.length} of its 300 examples .*unlabelled: 'none'`);
  expect(warn.mock.calls).toEqual(Array(2).fill([expect.stringMatching(advice)]));

  warn.mockClear();
  await small().train(tests, { epochs: 1, unlabelled: 'skip' });
  await classifier.evaluate([...tests.filter(({ labels }) => labels.length > 0), clean[0]]);
  const { falseAlarms } = await classifier.evaluate(tests, { unlabelled: 'none' });
  expect(falseAlarms).toBeGreaterThan(0);
  expect(warn).not.toHaveBeenCalled();
});
