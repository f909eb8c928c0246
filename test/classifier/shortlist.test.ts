/** How many labels get a second look, and how carefully the network searches for them. */
import { describe, expect, it } from 'vitest';
import { Random } from '../../src/base/random.js';
import { SparseClassifier } from '../../src/classifier/classifier.js';
import { range } from '../engines.js';

describe('a long shortlist', async () => {
  const random = new Random(1, 'users');
  const near = (home: number) => (home + random.below(60)) % 600;
  const users = range(900).map(() => {
    const home = random.below(600);
    const items = [...new Set(range(20).map(() => near(home)))];
    const ids = items.slice(4);
    return { input: { ids }, labels: items.slice(0, 4), exclude: ids };
  });
  const training = users.map(({ input }) => ({ input, labels: input.ids }));

  async function trained(shortlist?: number) {
    // So narrow a network ranks poorly, and the nearest examples have much to mend.
    const classifier = new SparseClassifier({ dimension: 2, shortlist });
    await classifier.train(training, { validation: users.slice(0, 200), epochs: 3 });
    return classifier;
  }
  const recall = async (classifier: SparseClassifier) =>
    (await classifier.evaluate(users.slice(200), { k: 40 })).precisionAt40;
  const long = await trained(200);

  it('gives better long lists', async () => {
    expect(await recall(long)).toBeGreaterThan(1.1 * (await recall(await trained())));
  });

  it('is saved, and still shares a probability of 1', () => {
    const all = long.predict(users[0].input, 600);
    expect(all.reduce((sum, { score }) => sum + score, 0)).toBeCloseTo(1, 3);
    expect(SparseClassifier.fromBytes(long.toBytes()).predict(users[0].input, 600)).toEqual(all);
  });

  it.each([0, 1.5, 1001])('cannot be %f', (shortlist) => {
    expect(() => new SparseClassifier({ shortlist })).toThrow(/shortlist/);
  });
});

describe('with enough labels to be hashed', async () => {
  const examples = (rows: number, seed: number) => {
    const random = new Random(seed, 'pairs');
    return range(rows).map((row) => {
      const label = (row * seed) % 2100;
      return {
        input: { ids: [label, 2100 + (label % 50), 2200 + random.below(500)] },
        labels: [label],
      };
    });
  };
  async function trained(validationRows: number) {
    const classifier = new SparseClassifier({ dimension: 16 });
    await classifier.train(examples(4200, 1), {
      validation: examples(validationRows, 11),
      epochs: 2,
    });
    return classifier;
  }

  it('its search gives the answers of an exact pass, also once saved', async () => {
    const classifier = SparseClassifier.fromBytes((await trained(1000)).toBytes());
    const inputs = examples(500, 13).map(({ input }) => input);
    const [quick, exact] = [false, true].map((exact) =>
      classifier.predictAll(inputs, 1, { exact }),
    );
    expect(quick.filter(([best], i) => best.label === exact[i][0].label).length).toBeGreaterThan(
      490,
    );
  });
});
