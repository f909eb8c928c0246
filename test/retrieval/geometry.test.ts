/** The promise holds whatever the shape of the data, against exact passes. */
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { ExactIndex, LshIndex } from '../../src/ann.js';
import { Random } from '../../src/base/random.js';
import { HashedHead } from '../../src/head.js';
import { recallOf, times } from '../index/data.js';

/** Set GEOMETRY_RUNS to try more widths and seeds. */
const RUNS = Number(process.env.GEOMETRY_RUNS ?? 1);

type Source = () => Float32Array;

const vector = (width, value) => new Float32Array(width).map((_, i) => value(i));

/** Each gives a source of rows, and one of queries if they differ. */
const SHAPES: Record<string, (random: Random, width: number) => Source[]> = {
  'tight clusters far apart'(random, width) {
    const towns = times(5, () => vector(width, () => 100 * random.normal()));
    return [() => towns[random.below(5)].map((centre) => centre + 0.03 * random.normal())];
  },
  'columns in unlike units'(random, width) {
    const units = vector(width, () => 10 ** (5 * random.uniform() - 2));
    return [() => units.map((unit) => unit * (2 + random.normal()))];
  },
  'a few huge dimensions': (random, width) => [
    () => vector(width, (i) => (i % 64 === 1 ? 100 * random.normal() + 50 : random.normal())),
  ],
  'sparse counts, and one-term queries'(random, width) {
    const terms = (count) => () => {
      const row = new Float32Array(width);
      for (let i = 0; i < count; i++) row[random.below(width)] += -Math.log(1 - random.uniform());
      return row;
    };
    return [terms(Math.ceil(4 + width / 30)), terms(1)];
  },
};

/** Seeds, with widths from 2 to 1,500 whose logarithms are even. Each case draws other ones. */
function forSomeWidths(name: string, holds: (seed: number, width: number) => unknown) {
  const seed = new Random(1, name).below(2 ** 30);
  const widths = fc.noBias(fc.nat(1000)).map((step) => Math.round(2 * 750 ** (step / 1000)));
  const property = fc.asyncProperty(
    fc.nat(),
    widths,
    async (...args) => void (await holds(...args)),
  );
  return fc.assert(property, { seed, numRuns: RUNS, endOnFailure: true });
}

function expectRecall(metric, shape, seed, dimension) {
  const [point, query = point] = SHAPES[shape](new Random(seed, 'shape'), dimension);
  const [points, queries] = [times(dimension > 200 ? 1500 : 5000, point), times(100, query)];
  const [index, exact] = [LshIndex, ExactIndex].map(
    (Kind) => new Kind({ metric, dimension, threads: 1 }),
  );
  for (const each of [index, exact]) each.addAll(points);
  // Distances that differ only by their rounding are ties.
  const truth = exact.searchAll(queries, 10).map((list) => {
    const { distance } = list[9];
    return list.with(9, {
      ...list[9],
      distance: distance + 1e-6 * (Math.abs(distance) + +(metric === 'cosine')),
    });
  });
  expect(recallOf(index.searchAll(queries, 10), truth)).toBeGreaterThan(0.92);
  expect(recallOf(index.searchAll(queries, 10, { recall: 0.99 }), truth)).toBeGreaterThan(0.975);
  if (metric === 'euclidean' || metric === 'manhattan') {
    const nearest = index.searchAll(points.slice(0, 100), 1);
    expect(nearest.filter(([{ distance }]) => distance > 0)).toEqual([]);
  }
}

describe.each(Object.keys(SHAPES))('%s', (shape) => {
  test.each(['cosine', 'euclidean', 'innerProduct', 'manhattan'])('an index by %s', (metric) =>
    forSomeWidths(`${shape} ${metric}`, (seed, width) => expectRecall(metric, shape, seed, width)),
  );

  test('a head', () =>
    forSomeWidths(shape, async (seed, inputs) => {
      const [row, query = row] = SHAPES[shape](new Random(seed, 'shape'), inputs);
      const flat = (count, next) => Float32Array.from(times(count, () => [...next()]).flat());
      const [weights, sample] = [flat(2100, row), flat(300, query)];
      const head = await HashedHead.build({ weights, inputs, sample, threads: 1 });
      expect(head.measureAgreement(flat(300, query)).agreement).toBeGreaterThan(0.97);
    }));
});

test.each([
  ['tight clusters far apart', 2],
  ['a few huge dimensions', 1500],
])('%s, in %i dimensions', (shape, width) => expectRecall('euclidean', shape, 1, width));
