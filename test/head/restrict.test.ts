/** The options that a decoding loop needs, against plain arithmetic on every logit. */
import { beforeAll, describe, expect, test } from 'vitest';
import { Random } from '../../src/base/random.js';
import { HashedHead } from '../../src/head.js';

const [UNITS, INPUTS, ROWS, K] = [2100, 12, 40, 3];
const random = new Random(1, 'restrict');
const normals = (length: number) => Float32Array.from({ length }, () => random.normal());
const lengths = normals(UNITS).map((z) => Math.exp(0.4 * z - 1));
const weights = normals(UNITS * INPUTS).map((z, at) => z * lengths[Math.floor(at / INPUTS)]);
const bias = normals(UNITS);
const x = normals(ROWS * INPUTS);
const all = [...Array(UNITS).keys()];
const logits = Array.from({ length: ROWS }, (_, row) =>
  all.map((id) =>
    x
      .subarray(row * INPUTS, (row + 1) * INPUTS)
      .reduce((sum, value, i) => sum + value * weights[id * INPUTS + i], bias[id]),
  ),
);
const winners = logits.map((row) => row.indexOf(Math.max(...row)));

function maskOf(ids: number[]) {
  const mask = new Uint32Array(Math.ceil(UNITS / 32));
  for (const id of ids) mask[id >> 5] |= 1 << (id % 32);
  return mask;
}
const [few, most] = [all.filter((id) => id % 100 === 31), all.filter((id) => id % 3 > 0)];
const nudges = new Map([...winners.map((id) => [id, -1.5] as const), [5, 6], [31, -Infinity]]);

/** Each case's options, and what they add to the logit of a neuron for a row. */
const CASES: [string, object, (id: number, row: number) => number][] = [
  ['a few ids', { only: [...few, ...few] }, (id) => Math.log(+(id % 100 === 31))],
  ['a wide mask', { only: maskOf(most) }, (id) => Math.log(+(id % 3 > 0))],
  ['a mask to exclude', { exclude: maskOf(most) }, (id) => Math.log(+(id % 3 === 0))],
  ['a Set to exclude', { exclude: new Set(winners) }, (id) => Math.log(+!winners.includes(id))],
  [
    'a list for each row',
    {
      exclude: {
        offsets: Int32Array.from([...winners.keys(), ROWS]),
        ids: Int32Array.from(winners),
      },
    },
    (id, row) => Math.log(+(id !== winners[row])),
  ],
  ['a bias', { logitBias: nudges }, (id) => nudges.get(id) ?? 0],
  [
    'all three',
    { only: most, exclude: Int32Array.of(5, 7), logitBias: nudges },
    (id) => Math.log(+(id % 3 > 0 && id !== 5 && id !== 7)) + (nudges.get(id) ?? 0),
  ],
];

describe.each(['float32', 'int8'] as const)('a head in %s', (storage) => {
  const rounding = storage === 'int8' ? 0.1 : 1e-4;
  let head: HashedHead;
  beforeAll(async () => {
    head = await HashedHead.build({
      weights,
      bias,
      inputs: INPUTS,
      sample: normals(200 * INPUTS),
      storage,
    });
    return () => head.dispose();
  });

  test.each(CASES)('finds the best under %s', (_, options, added) => {
    const truths = logits.map((row, r) => row.map((logit, id) => logit + added(id, r)));
    const bars = truths.map((row) => Float64Array.from(row).sort()[UNITS - K]);
    for (const exact of [false, true]) {
      const { ids, scores } = head.topK(x, K, { ...options, exact });
      const rowOf = (at: number) => Math.floor(at / K);
      const errors = scores.map((score, at) => Math.abs(score - truths[rowOf(at)][ids[at]]));
      expect(Math.max(...errors)).toBeLessThan(rounding);
      const missed = ids.filter((id, at) => truths[rowOf(at)][id] < bars[rowOf(at)] - rounding);
      expect(missed.length).toBeLessThanOrEqual(exact ? 0 : 2);
    }
  });

  test('pads a row that runs out', () => {
    const { ids, scores } = head.topK(x.subarray(0, INPUTS), 3, {
      only: [9, 31],
      logitBias: nudges,
    });
    expect([...ids, ...scores.subarray(1)]).toEqual([9, -1, -1, -Infinity, -Infinity]);
    expect([...head.topK(x.subarray(0, INPUTS), 1, { only: [] }).ids]).toEqual([-1]);
  });

  test('scores any neurons', () => {
    const ids = [UNITS - 1, 0, 7, 7];
    const expected = logits.flatMap((row) => ids.map((id) => row[id]));
    const errors = head.scores(x, ids).map((score, at) => Math.abs(score - expected[at]));
    expect([errors.length, head.scores(x, []).length]).toEqual([expected.length, 0]);
    expect(Math.max(...errors)).toBeLessThan(rounding);
  });

  test('draws anew for a state that recurs, and repeats a run, given `random`', () => {
    const run = () => {
      const options = { random: new Random(3, 'run').uniform, temperature: 2 };
      return Array.from({ length: 12 }, () => head.sample(x.subarray(0, INPUTS), options)[0]);
    };
    expect(run()).toEqual(run());
    expect(new Set(run()).size).toBeGreaterThan(6);
  });

  test.each([
    [{ only: [UNITS] }, /only holds 2100 at position 0/],
    [{ only: 5 }, /only must be an array/],
    [{ only: new Uint32Array(3) }, /Uint32Array of length 66/],
    [{ only: new Int32Array(maskOf([1]).buffer) }, /looks like a bit mask/],
    [{ exclude: new Uint8Array(UNITS) }, /exclude is a Uint8Array/],
    [{ exclude: [1.5] }, /exclude holds 1.5/],
    [{ logitBias: { 3: 1 } }, /must be a Map/],
    [{ logitBias: new Map([[3, NaN]]) }, /give id 3 a finite number/],
    [{ logitBias: new Map([[3, 1e39]]) }, /give id 3 a finite number/],
  ])('refuses %o', (options, message) => {
    expect(() => head.topK(x, 1, options as object)).toThrow(message);
    expect(() => head.sample(x, options as object)).toThrow(message);
  });

  test.each([
    [{ minP: 2 }, /minP must be/],
    [{ random: 0.5 }, /random must be a function/],
    [{ random: async () => 0.5 }, /random must answer at once/],
    [{ random: () => 7 }, /What random returns/],
    [{ random: Math.random, seed: 1 }, /not both/],
  ])('refuses to draw with %o', (options, message) => {
    expect(() => head.sample(x, options as object)).toThrow(message);
  });
});
