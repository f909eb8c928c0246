import { describe, expect, it } from 'vitest';
import { Random } from '../../src/base/random.js';
import { finish } from '../../src/base/steps.js';
import { SparseClassifier } from '../../src/classifier/classifier.js';
import { NameFinder } from '../../src/classifier/rerank/name-finder.js';
import { respellerOf } from '../../src/classifier/spelling.js';
import { TextStore } from '../../src/classifier/text-store.js';
import { Dictionary } from '../../src/data/dictionary.js';
import { scratchFolder } from './scratch-folder.js';
import { rings, tagged, wordOf } from './tasks.js';
import { topics } from './topics.js';

async function trained(examples, options = {}, settings = {}) {
  const classifier = new SparseClassifier({ dimension: 8, ...settings });
  const report = await classifier.train(examples, { epochs: 4, ...options });
  return { classifier, report };
}

async function gain(classifier: SparseClassifier, tests) {
  const precision = async (rerank: boolean) =>
    (await classifier.evaluate(tests, { rerank })).precisionAt1;
  return (await precision(true)) - (await precision(false));
}

describe('on text with several labels', async () => {
  const tests = tagged(400, 2);
  const inputs = tests.map(({ input }) => input);
  // Enough validation rows for the mix's correction.
  const { classifier, report } = await trained(tagged(700), { validation: tagged(550, 3) });

  it('beats the network, and uses the names of labels', async () => {
    expect(report.evidence).toContain('labelNames');
    expect(await gain(classifier, tests)).toBeGreaterThan(0.15);
  });

  it('shares a probability of 1, in an order that k and exclusions leave alone', () => {
    const all = classifier.predict(inputs[0], 99);
    expect(new Set(all.map(({ label }) => label)).size).toBe(60);
    expect(all.reduce((sum, { score }) => sum + score, 0)).toBeCloseTo(1, 3);
    expect(all).toEqual(all.toSorted((a, b) => b.score - a.score));
    expect(classifier.predict(inputs[0], 3)).toEqual(all.slice(0, 3));
    const [second] = classifier.predict(inputs[0], 1, { exclude: [all[0].label] });
    expect(second).toEqual({ label: all[1].label, score: expect.closeTo(all[1].score, 2) });
  });

  it('answers the same alone, in a batch, after loading, and on wasm', () => {
    const some = inputs.slice(0, 20);
    const expected = some.map((input) =>
      classifier
        .predict(input, 2)
        .map(({ label, score }) => ({ label, score: expect.closeTo(score, 3) })),
    );
    expect(classifier.predictAll(some, 2)).toEqual(expected);
    const bytes = classifier.toBytes();
    expect(Buffer.compare(SparseClassifier.fromBytes(bytes).toBytes(), bytes)).toBe(0);
    expect(
      SparseClassifier.fromBytes(bytes.buffer as ArrayBuffer, { engine: 'wasm' }).predictAll(
        some,
        2,
      ),
    ).toEqual(expected);
  });

  it('gives with rerank: false what a model trained without it gives', async () => {
    const alone = await trained(tagged(700), { validation: tagged(550, 3), rerank: false });
    expect(alone.report.evidence).toEqual([]);
    const expected = alone.classifier.predict(inputs[0], 5, { threshold: 0 });
    expect(classifier.predict(inputs[0], 5, { rerank: false, threshold: 0 })).toEqual(expected);
    const loaded = SparseClassifier.fromBytes(classifier.toBytes(), { rerank: false });
    expect(loaded.predict(inputs[0], 5, { threshold: 0 })).toEqual(expected);
  });

  it.each([true, false])('is right about as often as it is confident (rerank: %s)', (rerank) => {
    const answers = classifier.predictAll(inputs, 4, { threshold: 0, rerank });
    /** The mean gap between the claim and the outcome, over fifths of the claim. */
    const errorOf = (claim: 'score' | 'confidence') => {
      const gaps = [0, 0, 0, 0, 0];
      answers.forEach((list, row) => {
        for (const answer of list) {
          const right = Number(tests[row].labels.includes(answer.label));
          gaps[Math.min(4, Math.floor(5 * answer[claim]!))] += answer[claim]! - right;
        }
      });
      return gaps.reduce((sum, gap) => sum + Math.abs(gap), 0) / answers.flat().length;
    };
    expect(errorOf('confidence')).toBeLessThan(0.05);
    expect(errorOf('score')).toBeGreaterThan(0.1);
  });

  it('gives sets of labels by a threshold, and scores those very sets', async () => {
    const sets = classifier.predictAll(inputs, undefined, { threshold: 0.5 });
    expect(sets.flat().every(({ confidence }) => confidence! >= 0.5)).toBe(true);
    // No two scores of one input could both be above a half.
    expect(sets.filter((set) => set.length > 1).length).toBeGreaterThan(100);
    expect(classifier.predict(inputs[0], undefined, { threshold: 0 })).toHaveLength(60);
    const hits = sets.flatMap((set, row) =>
      set.filter(({ label }) => tests[row].labels.includes(label)),
    );
    const labels = tests.flatMap((example) => example.labels);
    const { microF1, perLabel } = await classifier.evaluate(tests, {
      threshold: 0.5,
      perLabel: true,
    });
    expect(microF1).toBeCloseTo((2 * hits.length) / (sets.flat().length + labels.length), 6);
    expect(perLabel).toHaveLength(60);
    expect((await classifier.evaluate(tests)).microF1).toBeGreaterThan(microF1 - 0.02);
  });

  it('marks an input with no known feature', async () => {
    const [known, unknown] = classifier.predictAll([inputs[0], 'never seen'], 1);
    expect(known[0]).not.toHaveProperty('unknown');
    expect(unknown[0].unknown).toBe(true);
    expect(await classifier.evaluate([tests[0], { input: '?', labels: ['a'] }])).toMatchObject({
      examples: 2,
      unknown: 1,
    });
  });

  it('learns new labels from a few examples, and keeps the old', async () => {
    const copy = SparseClassifier.fromBytes(classifier.toBytes());
    const before = (await copy.evaluate(tests)).precisionAt1;
    const { evidence } = await copy.train(topics(3, 20));
    expect(evidence).toEqual(report.evidence);
    expect((await copy.evaluate(topics(3, 10, 2))).precisionAt1).toBeGreaterThan(0.9);
    expect((await copy.evaluate(tests)).precisionAt1).toBeGreaterThan(before - 0.03);
  });

  it.each([{ threshold: 1.5 }, { threshold: '0.5' }, { rerank: 'false' }])(
    'refuses %o',
    (options) => {
      expect(() => classifier.predict('a', 1, options as never)).toThrow(Object.keys(options)[0]);
    },
  );
});

it('drops the names of labels where no text holds them, and helps on sparse features', async () => {
  const unnamed = tagged(600).map(({ input, labels }) => ({
    input,
    labels: labels.map((label) => `x${label}`),
  }));
  expect((await trained(unnamed)).report.evidence).not.toContain('labelNames');
  const words = new Dictionary<string>('words');
  const sparse = (examples) =>
    examples.map(({ input, labels }) => ({
      input: { ids: input.split(' ').map((word) => words.add(word)) },
      labels,
    }));
  const { classifier } = await trained(sparse(tagged(600)));
  expect(await gain(classifier, sparse(tagged(200, 2)))).toBeGreaterThan(0.1);
});

it.each([2, 150])(
  'finds by nearest examples what no linear model can, at width %i',
  async (width) => {
    const { classifier, report } = await trained(rings(450, width));
    expect(report.evidence).toContain('nearestExamples');
    const loaded = SparseClassifier.fromBytes(classifier.toBytes());
    expect((await loaded.evaluate(rings(90, width, 2))).precisionAt1).toBeGreaterThan(0.95);
  },
);

it('stores each example once, and none where that is forbidden', async () => {
  const stored = (classifier: SparseClassifier) =>
    classifier.model.refinements.second?.look.sizeOf('nearestExamples') ?? 0;
  const examples = rings(300, 2);
  const { classifier } = await trained(examples);
  await classifier.train([...examples.slice(0, 50), ...rings(10, 2, 2)], { epochs: 1 });
  expect(stored(classifier)).toBe(310);
  await classifier.train(examples.slice(0, 50), { epochs: 1, keepExamples: false });
  expect(stored(classifier)).toBe(0);

  const forbidden = await trained(examples, {}, { keepExamples: false });
  const loaded = SparseClassifier.fromBytes(forbidden.classifier.toBytes());
  await loaded.train(rings(1000, 2, 3), { epochs: 1 });
  expect([stored(forbidden.classifier), stored(loaded)]).toEqual([0, 0]);
});

it('leaves the network alone without validation rows', async () => {
  expect((await trained(tagged(150))).report.evidence).toEqual([]);
  expect((await trained(tagged(300), { validation: 0 })).report.evidence).toEqual([]);
});

it('ends with the same bytes on any threads, and after an abort while it is fitted', async () => {
  const teach = async (threads: number, options = {}, base?: Uint8Array) => {
    const classifier = base
      ? SparseClassifier.fromBytes(base, { threads })
      : new SparseClassifier({ dimension: 8, threads });
    const { stopped } = await classifier.train(tagged(300, base ? 2 : 1), {
      epochs: 2,
      ...options,
    });
    return { stopped, bytes: Buffer.from(classifier.toBytes()) };
  };
  const first = await teach(1);
  for (const base of [undefined, first.bytes]) {
    const whole = await teach(1, {}, base);
    const saveTo = scratchFolder();
    const controller = new AbortController();
    const onProgress = ({ phase }) => phase === 'finishing' && controller.abort();
    expect((await teach(3, { saveTo, signal: controller.signal, onProgress }, base)).stopped).toBe(
      'aborted',
    );
    expect((await teach(3, { saveTo, resume: true }, base)).bytes.equals(whole.bytes)).toBe(true);
  }
});

it('withstands dropped letters with character n-grams', async () => {
  const random = new Random(1, 'slips');
  const slip = (word: string, at = random.below(7)) => word.slice(0, at) + word.slice(at + 1);
  const tests = tagged(100, 2);
  const misspelt = tests.map(({ input, labels }) => ({
    input: input.replace(/\w+/g, (word) => slip(word)),
    labels,
  }));
  const { classifier } = await trained(tagged(500), {}, { charNgrams: true });
  const loaded = SparseClassifier.fromBytes(classifier.toBytes());
  const clean = (await loaded.evaluate(tests)).precisionAt1;
  expect(clean).toBeGreaterThan(0.7);
  expect((await loaded.evaluate(misspelt)).precisionAt1).toBeGreaterThan(clean - 0.03);
  // Too far from the word to be respelt, but it shares its n-grams.
  expect(loaded.predict(`${wordOf(7)}ish`, 1)[0].label).toBe(wordOf(7));
});

it('respells by one slip, to the commonest word', () => {
  const respell = respellerOf(
    new Dictionary('words', ['horse', 'house', 'hose', 'cat']),
    Float32Array.of(2, 1, 3, 1),
  );
  const words = ['hose', 'hoase', 'hrse', 'horsse', 'hosre', 'hrs', 'caat', 'h0use', 'hearth'];
  expect(words.map(respell)).toEqual([
    'hose',
    'house',
    'horse',
    'horse',
    'horse',
    'hrs',
    'cat',
    'h0use',
    'hearth',
  ]);
});

it('finds whole names in order, however they are joined', () => {
  const names = ['bird_of_prey', 'prey-bird', 'NightOwl', 'talon', '42', 'bird', 'owl bird'];
  const { mentions } = finish(NameFinder.of(names)).read(
    'A bird of prey: the night owl, with 42 talons',
  );
  expect(
    [...mentions.values()].map(({ label, start, end }) => [names[label], start, end]).sort(),
  ).toEqual([
    ['NightOwl', 5, 7],
    ['bird', 1, 2],
    ['bird_of_prey', 1, 4],
    ['talon', 9, 10],
  ]);
});

it('keeps the starts of texts across its blocks', () => {
  const texts = Array.from({ length: 900 }, (_, i) => (i % 7 ? `${i}é世`.repeat(i) : ''));
  const store = new TextStore();
  for (const text of texts) store.add(text);
  expect(texts.findIndex((text, i) => store.at(i) !== text.slice(0, 2000))).toBe(-1);
});
