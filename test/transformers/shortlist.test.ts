/** With a head that never misses, a shortlist must equal the stock processors on a whole row. */
import * as stock from '@huggingface/transformers';
import { describe, expect, test } from 'vitest';
import { Random } from '../../src/base/random.js';
import { Shortlists } from '../../src/transformers/shortlist.js';

const UNITS = 300;
const [EOS, NO_TIMESTAMPS] = [250, 259];
const GREEDY = { do_sample: false, top_k: 50, num_beams: 1 };

const ranked = (row: ArrayLike<number>) =>
  Array.from(row, (logit, id) => ({ id, logit }))
    .filter(({ logit }) => logit > -Infinity)
    .sort((a, b) => b.logit - a.logit || a.id - b.id);

/** Its input is the row of logits itself. */
const exactHead = {
  units: UNITS,
  inputs: UNITS,
  topK(x, k, { exclude }) {
    const allowed = ranked(x).filter(({ id }) => !exclude.includes(id));
    return { ids: Int32Array.from(allowed.slice(0, k), ({ id }) => id) };
  },
  scores: (x, ids) => Float32Array.from(ids, (id: number) => x[id]),
};

function listOf(...processors) {
  const list = new stock.LogitsProcessorList();
  list.extend(processors);
  return list;
}

/** A random step. Its processors mostly name the best tokens, where a mistake would show. */
function randomStep(random: Random) {
  const [batch, length] = [1 + random.below(3), 1 + random.below(6)];
  const [shift, spread] = [8 * random.normal(), 0.3 + 4 * random.uniform()];
  const x = Float32Array.from({ length: batch * UNITS }, () => shift + spread * random.normal());
  const leaders = ranked(x.subarray(0, UNITS)).map(({ id }) => id);
  const token = () =>
    [leaders[random.below(4)], leaders[random.below(4)], random.below(UNITS), UNITS - 5][
      random.below(4)
    ];
  const named = () => (random.below(20) ? token() : [-1, UNITS + 7][random.below(2)]);
  const some = <T>(make: () => T, most = 4) => Array.from({ length: 1 + random.below(most) }, make);
  const near = () => length - 1 + random.below(3);
  const whisper = { eos_token_id: EOS, no_timestamps_token_id: NO_TIMESTAMPS };
  const makers = [
    () => new stock.ForcedBOSTokenLogitsProcessor(named()),
    () => new stock.ForcedEOSTokenLogitsProcessor(near() + 1, some(named, 2)),
    () => new stock.MinLengthLogitsProcessor(near(), some(named)),
    () => new stock.MinNewTokensLengthLogitsProcessor(1, near(), named()),
    () =>
      new stock.NoBadWordsLogitsProcessor(
        some(() => some(named, 2), 8),
        null,
      ),
    () => new stock.NoRepeatNGramLogitsProcessor(1 + random.below(3)),
    () => new stock.RepetitionPenaltyLogitsProcessor([0.1, 0.8, 1.3, 20][random.below(4)]),
    () => new stock.SuppressTokensLogitsProcessor([...leaders.slice(0, random.below(90)), named()]),
    () => new stock.SuppressTokensAtBeginLogitsProcessor(some(named), near()),
    () => new stock.TemperatureLogitsWarper(0.2 + 3 * random.uniform()),
    () => new stock.WhisperTimeStampLogitsProcessor(whisper, some(token, 3)),
  ];
  const sequences = Array.from({ length: batch }, () =>
    Array.from({ length }, () => BigInt(named())),
  );
  const processors = listOf(...some(() => makers[random.below(makers.length)]()));
  const k = [1, 1, 5, 50][random.below(4)];
  return { x, k, sequences, processors, config: { ...GREEDY, do_sample: k > 1, top_k: k } };
}

test('the best tokens and their logits are the same, for any processors in any order', () => {
  const random = new Random(1, 'steps');
  const shortlists = new Shortlists(exactHead as never);
  for (let trial = 0; trial < 3000; trial++) {
    const step = randomStep(random);
    const { x, k, sequences, processors } = step;
    const whole = new stock.Tensor('float32', x.slice(), [sequences.length, UNITS]);
    const [expected, actual] = [processors(sequences, whole), shortlists.rowsFor(x, step)];
    for (let row = 0; row < sequences.length; row++) {
      const [ours, theirs] = [actual, expected].map((rows) => ranked(rows[row].data).slice(0, k));
      expect(JSON.stringify(ours), `trial ${trial}`).toBe(JSON.stringify(theirs));
    }
  }
});

test("Whisper's rule prefers many unlikely timestamps to one likelier word", () => {
  const x = new Float32Array(UNITS).fill(-9).fill(0, NO_TIMESTAMPS + 1);
  const rule = { eos_token_id: EOS, no_timestamps_token_id: NO_TIMESTAMPS };
  const processors = listOf(new stock.WhisperTimeStampLogitsProcessor(rule, [1]));
  const step = { config: GREEDY, processors, sequences: [[1n, 7n]] };
  const best = (word: number) => {
    x[42] = word;
    return ranked(new Shortlists(exactHead as never).rowsFor(x, step)[0].data)[0].id;
  };
  // There are forty timestamps, each with a logit of 0.
  expect(best(Math.log(39))).toBe(NO_TIMESTAMPS + 1);
  expect(best(Math.log(41))).toBe(42);
});

describe('the stock layer is asked for', () => {
  class Subclass extends stock.SuppressTokensLogitsProcessor {}
  const penalty = () => new stock.RepetitionPenaltyLogitsProcessor(2);
  const all = Array.from({ length: UNITS }, (_, id) => id);
  test.each([
    ['a function', { processors: listOf((_, logits) => logits) }],
    ['a subclass', { processors: listOf(new Subclass([1])) }],
    ['a changed method', { processors: listOf(Object.assign(penalty(), { _call() {} })) }],
    ['an unknown member', { processors: listOf(Object.assign(penalty(), { window: 3 })) }],
    ['a list within the list', { processors: listOf(listOf(penalty())) }],
    ['guidance', { processors: listOf(new stock.ClassifierFreeGuidanceLogitsProcessor(2)) }],
    ['a negative temperature', { processors: listOf(new stock.TemperatureLogitsWarper(-1)) }],
    ['a Set', { processors: listOf(new stock.SuppressTokensLogitsProcessor(new Set([1]))) }],
    ['a ban on all', { processors: listOf(new stock.SuppressTokensLogitsProcessor(all)) }],
    ['top_k: 0', { config: { ...GREEDY, do_sample: true, top_k: 0 } }],
    ['output_scores', { config: { ...GREEDY, output_scores: true } }],
    ['an input that is not finite', { x: new Float32Array(UNITS).fill(NaN) }],
  ])('by %s', (_, change) => {
    const plain = { config: GREEDY, processors: listOf(penalty()), sequences: [[1n]] };
    const rowsFor = ({ x = new Float32Array(UNITS), ...step }) =>
      new Shortlists(exactHead as never).rowsFor(x, step as never);
    expect(rowsFor(plain)).toBeInstanceOf(stock.Tensor);
    expect(rowsFor({ ...plain, ...change })).toBeTypeOf('string');
  });
});
