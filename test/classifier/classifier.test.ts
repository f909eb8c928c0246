import { describe, expect, it } from 'vitest';
import { Random } from '../../src/base/random.js';
import { SparseClassifier } from '../../src/classifier/classifier.js';
import { checkFits } from '../../src/classifier/network.js';
import { topics } from './topics.js';

async function trained(examples, options = {}, settings = {}) {
  const classifier = new SparseClassifier({ dimension: 32, ...settings });
  const report = await classifier.train(examples, options);
  return { classifier, report };
}

const precision = async (classifier: SparseClassifier, examples, exact = false) =>
  (await classifier.evaluate(examples, { exact })).precisionAt1;

describe('learning with the defaults', () => {
  it('learns text that is sorted by label, and stops by itself', async () => {
    const { classifier, report } = await trained(topics(100, 10));
    expect(report).toMatchObject({ stopped: 'converged', labels: 100, validationExamples: 100 });
    expect(await precision(classifier, topics(100, 2, 2))).toBeGreaterThan(0.95);
  });

  it('learns thousands of labels through the hash table', async () => {
    const { classifier } = await trained(topics(2100, 6), { epochs: 3 }, { dimension: 64 });
    const tests = topics(2100, 1, 2);
    const exact = await precision(classifier, tests, true);
    expect(exact).toBeGreaterThan(0.85);
    expect(await precision(classifier, tests)).toBeGreaterThan(exact - 0.02);
  });

  it('learns from two examples', async () => {
    const { classifier } = await trained([
      { input: 'Добрый день', labels: ['ru'] },
      { input: '你好世界', labels: [86] },
    ]);
    expect(classifier.predictAll(['ДЕНЬ', '世界'], 1).map(([top]) => top.label)).toEqual([
      'ru',
      '86',
    ]);
  });

  it('tells word order apart with n-grams', async () => {
    const pair = ['dog bites man', 'man bites dog'].map((input) => ({ input, labels: [input] }));
    const { classifier } = await trained([...pair, ...pair, ...pair], {}, { ngrams: 2 });
    expect(await precision(classifier, pair)).toBe(1);
  });

  it('learns vectors whose columns differ in scale and offset', async () => {
    const random = new Random(1, 'vectors');
    const points = Array.from({ length: 600 }, (_, row) => {
      const [a, b] = [row % 2, (row >> 1) % 2].map((bit) => bit + 0.1 * random.normal());
      return { input: [1e6 + 1e4 * a, 1e-3 * b, 7, 500 * random.normal()], labels: [row % 4] };
    });
    const { classifier } = await trained(points.slice(0, 400));
    expect(await precision(classifier, points.slice(400))).toBeGreaterThan(0.97);
  });

  it.each([1000, 1e-9, 1.5e20])('learns sparse values of size %d under huge ids', async (size) => {
    const examples = Array.from({ length: 300 }, (_, row) => ({
      input: { ids: [2 ** 50 + (row % 30), row % 7], values: [size, 2 * size] },
      labels: [2e9 + (row % 30)],
    }));
    const { classifier, report } = await trained(examples);
    expect(report.features).toBe(37);
    expect(await precision(classifier, examples)).toBe(1);
  });
});

describe('training', () => {
  it('gives one model for one seed, whatever the threads and the empty rows', async () => {
    const examples = topics(20, 12);
    const empty = [
      { input: 'novel words', labels: [] },
      { input: '?!', labels: ['novel'] },
    ];
    const predictions = async (data, settings) =>
      (await trained(data, { epochs: 3 }, settings)).classifier.predict('w1x1 n3');
    const first = await predictions(examples, { threads: 1 });
    expect(await predictions([...empty, ...examples], { threads: 2 })).toEqual(first);
    expect(await predictions(examples, { seed: 2 })).not.toEqual(first);
  });

  it('keeps the best epoch rather than the last', async () => {
    // What training teaches is wrong for these, so their score falls as it goes on.
    const validation = topics(30, 3, 2).map(({ input }, row) => ({
      input,
      labels: [`topic${(row * 7) % 30}`],
    }));
    const { classifier, report } = await trained(topics(30, 10), { validation, patience: 3 });
    const scores = report.history.map((epoch) => epoch.validation!.ndcgAt5);
    expect(scores[report.bestEpoch - 1]).toBe(Math.max(...scores));
    expect(scores.at(-1)).toBeLessThan(Math.max(...scores));
    expect((await classifier.evaluate(validation)).ndcgAt5).toBe(Math.max(...scores));
  });

  it('learns the labels that only the held-out part has', async () => {
    const examples = topics(300, 1);
    const { classifier } = await trained(examples, {}, { dimension: 128 });
    expect(await precision(classifier, examples)).toBeGreaterThan(0.97);
  });

  it('carries on with new labels and words, and remembers the old', async () => {
    const { classifier } = await trained(topics(30, 20));
    await classifier.train(topics(5, 20, 1, 30));
    expect(classifier.labels).toHaveLength(35);
    expect(await precision(classifier, topics(5, 10, 2, 30))).toBeGreaterThan(0.9);
    expect(await precision(classifier, topics(30, 3, 2))).toBeGreaterThan(0.9);
  });

  it('lets a timer abort it, and refuses a second run meanwhile', async () => {
    const classifier = new SparseClassifier();
    const controller = new AbortController();
    const running = classifier.train(topics(50, 20), {
      epochs: 1e6,
      validation: 0,
      signal: controller.signal,
      onEpoch: () => void setTimeout(() => controller.abort()),
    });
    await expect(classifier.train(topics(2, 2))).rejects.toThrow(/is training/);
    expect((await running).stopped).toBe('aborted');
    expect(classifier.predict('w1x1')).toHaveLength(5);
    await expect(classifier.train(topics(2, 2), { signal: controller.signal })).rejects.toThrow(
      /abort/,
    );
  });

  it('stays as it was when the data is bad or the first epoch diverges', async () => {
    const examples = topics(20, 10);
    const { classifier } = await trained(examples);
    const before = classifier.predict('w1x1');
    const bad = [...topics(3, 1, 1, 50), { input: [1], labels: ['x'] }];
    await expect(classifier.train(bad)).rejects.toThrow(/^Example 3: the input is a dense vector/);
    await expect(classifier.train(topics(40, 10), { learningRate: 1e30 })).rejects.toThrow(
      /diverged in epoch 1.*learning rate/,
    );
    expect(classifier.labels).toHaveLength(20);
    expect(classifier.predict('w1x1')).toEqual(before);
  });

  it('notices a divergence in its very last step', async () => {
    await expect(trained(topics(2, 2), { epochs: 1, learningRate: 1e30 })).rejects.toThrow(
      /diverged/,
    );
  });
});

describe('predicting', async () => {
  const { classifier } = await trained(topics(8, 10));

  it('ranks by probability, and leaves out excluded labels', () => {
    const all = classifier.predict('w3x0 w3x1', 99);
    expect(all).toHaveLength(8);
    expect(all[0].label).toBe('topic3');
    expect(all.reduce((sum, { score }) => sum + score, 0)).toBeCloseTo(1, 5);
    const exclude = new Set(['topic3', 'unknown']);
    expect(classifier.predict('w3x0 w3x1', 99, { exclude })).toEqual(all.slice(1));
  });

  it('counts unseen labels as misses, and applies exclusions when scoring', async () => {
    const metrics = await classifier.evaluate([
      { input: 'w3x0 w3x1', labels: ['topic3', 'unseen', 'other'] },
      { input: 'w3x0 w3x1', labels: ['topic3'], exclude: ['topic3'] },
    ]);
    expect(metrics).toMatchObject({ precisionAt1: 0.5, recallAt5: 1 / 6 });
  });

  it('gives the same answers as a TF.js model', async () => {
    const { padRows, predictTopK } = await import('../../src/browser.js');
    const model = await classifier.toLayersModel();
    const { indices, values } = predictTopK(model, padRows(classifier.encode(['w5x0 n1'])), 3);
    const ours = classifier.predict('w5x0 n1', 3);
    expect([...indices.dataSync()].map((id) => classifier.labels[id])).toEqual(
      ours.map((p) => p.label),
    );
    expect([...values.dataSync()]).toEqual(ours.map((p) => expect.closeTo(p.score, 5)));
  });

  it.each<[() => unknown, RegExp]>([
    [() => classifier.predict('a', 0), /k must be/],
    [() => classifier.predict(null as never), /an input must be/],
    [() => classifier.predictAll('abc' as never), /inputs must be an array/],
    [() => classifier.predict('a', 1, { exclude: 'topic1' }), /exclude must be a list/],
    [() => classifier.evaluate([{ input: 'a', labels: [] }]), /no example with a label/],
    [() => new SparseClassifier().predict('a'), /not trained/],
    [() => new SparseClassifier({ dim: 3 } as never), /no option 'dim'/],
    [() => trained('train.txt'), /readDataset/],
    [() => trained([]), /no examples/],
    [() => trained([{ text: 'a', labels: ['b'] }]), /Example 0: .*\{ input, labels \}/],
    [() => trained([{ input: 'a', labels: 'b' }]), /labels must be a list/],
    [() => trained([{ input: [1, NaN], labels: ['a'] }]), /value 1 of the input is NaN/],
    [() => trained([{ input: { ids: [-1] }, labels: ['a'] }]), /feature id -1/],
    [
      () => trained([[1, 2], [1]].map((input) => ({ input, labels: ['a'] }))),
      /Example 1: .* 1 values/,
    ],
    [() => trained(topics(2, 2), { epochs: 0 }), /epochs must be/],
  ])('refuses a mistake: %#', (act, message) => expect(async () => act()).rejects.toThrow(message));
});

it('refuses a model that cannot fit, before allocating it', () => {
  const sizes = (labels: number) => ({ labels, features: 10, dimension: 128 });
  expect(() => checkFits(sizes(2e9), {}, 1)).toThrow(/more than 2147483647 weights/);
  expect(() => checkFits(sizes(1e7), { engine: 'wasm' }, 1)).toThrow(/wasm engine holds/);
  expect(() => checkFits(sizes(1e6), {}, 1e6)).toThrow(/needs about .* GiB of memory/);
});
