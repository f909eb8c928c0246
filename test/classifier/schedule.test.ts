import { expect, it } from 'vitest';
import { bestEpoch, rateAfter, stalls } from '../../src/classifier/schedule.js';

const plan = { learningRate: 0.08, patience: 2 } as never;
const epochs = (...scores: number[]) =>
  scores.map((ndcgAt5, i) => ({ epoch: i + 1, loss: 1, validation: { precisionAt1: 0, ndcgAt5 } }));

it('slows down on each stall, and lets small gains add up to one', () => {
  const history = epochs(0.5, 0.503, 0.506, 0.507, 0.4);
  expect(stalls(history)).toEqual({ total: 3, latest: 2 });
  expect(bestEpoch(history)).toBe(4);
  expect(rateAfter(history, plan)).toBeCloseTo(0.01, 12);
});

it('keeps the rate and the last epoch when there is no validation', () => {
  const history = [1, 2, 3].map((epoch) => ({ epoch, loss: 1 }));
  expect([bestEpoch(history), rateAfter(history, plan)]).toEqual([3, 0.08]);
});
