import * as tf from '@tensorflow/tfjs';
import { expect, test } from 'vitest';
import { bestLabels, readLabels } from '../../src/layers/targets.js';

function read(rows: number[][]) {
  const { ids, targets } = readLabels(tf.tensor(rows), [rows.length, rows[0].length]);
  return [[...ids], targets && [...targets]];
}

test.each([
  [[[0, 1, 1]], [1, 2], undefined],
  [[[0, 1]], [1], undefined],
  [[[0], [1]], [0], undefined],
  [[[0, 2, 2]], [1, 2], [2, 2]],
  [[[0.25, 0, 7]], [0, 2], [0.25, 7]],
  [[[2, 0, -1]], [2, 0], undefined],
])('%j, in the shape of the output, names the ids %j', (rows, ids, targets) => {
  expect(read(rows)).toEqual([ids, targets]);
});

test.each([
  [[[2, 0, 1]], /could be counts, or lists/],
  [[[0, 0, 1, -1]], /holds -1/],
  [[[-1, 1, -1]], /holds -1/],
  [[[0], [-1]], /row 1 of the batch holds -1/],
  [[[0, NaN, 1]], /holds NaN/],
  [[[0, -0.5, 1]], /holds -0.5/],
])('%j is refused', (rows, message) => {
  expect(() => read(rows)).toThrow(message);
});

test('a ranking metric counts the largest targets as labels', () => {
  const labels = readLabels(tf.tensor([[0.1, 0.4, 0.1, 0.4, 0.3]]), [1, 5]);
  expect([1, 3].map((k) => [...bestLabels(labels, 0, k)])).toEqual([
    [1, 3],
    [1, 3, 4],
  ]);
});
