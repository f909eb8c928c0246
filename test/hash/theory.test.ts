import { expect, test } from 'vitest';
import { chooseTables, expectedCandidates, hitProbability, rho, shingles } from '../../src/ann.js';

test('the S-curve has its known values', () => {
  expect(hitProbability(0.4, { hashesPerTable: 1, tables: 10 })).toBeCloseTo(0.994, 3);
  expect(hitProbability(0.9, { hashesPerTable: 25, tables: 40 })).toBeCloseTo(0.949, 3);
  expect(hitProbability(0.7, { hashesPerTable: 25, tables: 40 })).toBeCloseTo(0.005, 3);
  expect(hitProbability(0, { hashesPerTable: 3, tables: 4 })).toBe(0);
  expect(hitProbability(1, { hashesPerTable: 3, tables: 4 })).toBe(1);
  expect(hitProbability(0.1, { hashesPerTable: 30, tables: 7 }) / 7e-30).toBeCloseTo(1, 9);
});

test('rho has its known value', () => {
  expect(rho(0.1, 0.01)).toBeCloseTo(0.5, 12);
  expect(rho(1, 0.5)).toBe(0);
});

test.each([
  [1000, 0.5, 0.1, 0.05],
  [1e6, 0.9, 0.7, 0.01],
  [1, 0.8, 0.2, 0.5],
])(
  'chooseTables gives the least K and L for n = %d, p1 = %d, p2 = %d',
  (points, p1, p2, failure) => {
    const shape = chooseTables({ points, p1, p2, failure });
    const { hashesPerTable: k, tables: l } = shape;
    expect(points * p2 ** k).toBeLessThanOrEqual(1 + 1e-9);
    expect(k === 1 || points * p2 ** (k - 1) > 1.001).toBe(true);
    expect((1 - p1 ** k) ** l).toBeLessThanOrEqual(failure);
    expect((1 - p1 ** k) ** (l - 1)).toBeGreaterThan(failure);
    expect(expectedCandidates(points, p2, shape)).toBeLessThanOrEqual(l + 1e-6);
  },
);

test('expected candidates average over a sample', () => {
  expect(expectedCandidates(100, [0, 0.5, 1, 0.5], { hashesPerTable: 1, tables: 2 })).toBeCloseTo(
    62.5,
  );
});

test('bad arguments are named', () => {
  expect(() => hitProbability(1.1, { hashesPerTable: 1, tables: 1 })).toThrow(/^p /);
  expect(() => hitProbability(0.5, { hashesPerTable: 0, tables: 1 })).toThrow(/^hashesPerTable/);
  expect(() => rho(0.1, 0.2)).toThrow(/^p1/);
  expect(() => chooseTables({ points: 10, p1: 0.9, p2: 0.1, failure: 0 })).toThrow(/^failure/);
});

test('shingles ignore case, punctuation and spacing', () => {
  expect(shingles('Ab,  c😀D', { size: 4 })).toEqual(['ab c', 'b c ', ' c d']);
  expect(shingles('The cat; the cat', { unit: 'word', size: 2 })).toEqual(['the cat', 'cat the']);
  expect(shingles('hi')).toEqual(['hi']);
  expect(shingles('?!')).toEqual(['?!']);
  expect(shingles(' ')).toEqual([]);
});
