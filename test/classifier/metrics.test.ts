import { expect, it } from 'vitest';
import { SetScorer } from '../../src/classifier/label-sets.js';
import { Scorer } from '../../src/classifier/metrics.js';

it('matches the definitions, with an unseen label as a miss', () => {
  const scorer = new Scorer([1, 3], Int32Array.of(100, 10, 1, 5), 1000);
  // The true labels are {0, 2, unseen}, none, and {3}. The last ranking is padded.
  const truth = { offsets: Int32Array.of(0, 3, 3, 4), ids: Int32Array.of(0, 2, -1, 3) };
  scorer.add(Int32Array.of(0, 1, 2, 0, 1, 2, 1, 3, -1), truth);

  const weight = (n: number) => 1 + (Math.log(1000) - 1) * 2.5 ** 0.55 * (n + 1.5) ** -0.55;
  const second = 1 / Math.log2(3);
  const expected = {
    examples: 2,
    skipped: 1,
    precisionAt1: 1 / 2,
    precisionAt3: (2 / 3 + 1 / 3) / 2,
    recallAt1: 1 / 3 / 2,
    recallAt3: (2 / 3 + 1) / 2,
    ndcgAt1: 1 / 2,
    ndcgAt3: (1.5 / (1.5 + second) + second) / 2,
    propensityPrecisionAt1: weight(100) / (weight(0) + weight(5)),
    propensityPrecisionAt3:
      (weight(100) + weight(1) + weight(5)) / (weight(100) + weight(1) + weight(0) + weight(5)),
  };
  const close = Object.entries(expected).map(([name, value]) => [name, expect.closeTo(value, 12)]);
  expect(scorer.result()).toEqual(Object.fromEntries(close));
});

it('weighs rare labels by the A and B that it is given', () => {
  const scorer = new Scorer([1], Int32Array.of(100, 2), 1000, { a: 0.6, b: 2.6 });
  scorer.add(Int32Array.of(0), { offsets: Int32Array.of(0, 2), ids: Int32Array.of(0, 1) });
  const weight = (n: number) => 1 + (Math.log(1000) - 1) * (3.6 / (n + 2.6)) ** 0.6;
  expect(scorer.result().propensityPrecisionAt1).toBeCloseTo(weight(100) / weight(2), 12);
});

it('never takes the padding of a ranking for an unseen label', () => {
  const scorer = new Scorer([2], Int32Array.of(1), 1);
  scorer.add(Int32Array.of(0, -1), { offsets: Int32Array.of(0, 1), ids: Int32Array.of(-1) });
  expect(scorer.result().precisionAt2).toBe(0);
});

it('scores sets of labels as scikit-learn does', () => {
  const scorer = new SetScorer(0.5);
  scorer.add(['a', 'b'], ['a']);
  scorer.add([], ['a', 'c']);
  scorer.add(['a', 'c', 'd'], ['a', 'b', 'c']);
  const { perLabel, ...totals } = scorer.result(true);
  expect(totals).toEqual({
    threshold: 0.5,
    microPrecision: 3 / 5,
    microRecall: 3 / 6,
    microF1: 6 / 11,
    macroF1: expect.closeTo((4 / 5 + 0 + 2 / 3 + 0) / 4),
  });
  expect(perLabel![0]).toEqual({
    label: 'a',
    precision: 1,
    recall: 2 / 3,
    f1: 4 / 5,
    support: 3,
    predicted: 2,
  });
});
