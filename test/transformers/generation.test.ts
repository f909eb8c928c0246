/** Our pipelines against the stock ones, with the same inputs, options and seeds. */
import * as stock from '@huggingface/transformers';
import { StructuredOutputProcessor } from '@huggingface/transformers-structured-output';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { HashedHead } from '../../src/head.js';
import { pipeline, reportOf } from '../../src/transformers.js';
import { PROMPTS, sound, Tally, tokensOf } from './compare.js';
import { ONE_THREAD } from './models.js';

const TASKS = {
  llama: 'text-generation',
  gemma2: 'text-generation',
  marian: 'text2text-generation',
  whisper: 'automatic-speech-recognition',
};
const LENGTH = { max_new_tokens: 24 };
const loaded = new Map();

/** Our pipeline and the stock one. */
function pairOf(id: string, dtype = 'fp32') {
  const load = async (make) => make(TASKS[id], id, { dtype, ...ONE_THREAD });
  const key = `${id} ${dtype}`;
  if (!loaded.has(key)) loaded.set(key, Promise.all([load(pipeline), load(stock.pipeline)]));
  return loaded.get(key);
}

/** `options` makes them anew for each call, since processors have state. */
async function compare(pair, inputs, options: (input) => object) {
  const [ours, theirs] = await pair;
  const [before, tally] = [reportOf(ours), new Tally()];
  expect(before.reason).toBeUndefined();
  for (const [seed, input] of inputs.entries()) {
    const run = async (pipe) => tokensOf(pipe, input, await options(input), seed);
    tally.add(await run(ours), await run(theirs));
  }
  const after = reportOf(ours);
  expect(tally.choices).toBeGreaterThanOrEqual(inputs.length);
  return {
    tally,
    hashed: after.hashedTokens - before.hashedTokens,
    stock: after.stockTokens - before.stockTokens,
  };
}

async function expectHashedLikeStock(pair, inputs, options) {
  const { tally, hashed, stock } = await compare(pair, inputs, options);
  expect(tally.agreement).toBeGreaterThanOrEqual(0.98);
  expect(hashed).toBeGreaterThanOrEqual(tally.choices);
  expect(stock).toBe(0);
}

describe('each kind of model and output layer', () => {
  // The stock Whisper pipeline cannot decode stray timestamps, which a random model would write.
  const timestamps = Array.from({ length: 1501 }, (_, i) => 4095 - i);
  test.each([
    ['llama', 'fp32'],
    ['llama', 'fp16'],
    ['llama', 'q8'],
    ['llama', 'q4'],
    ['gemma2', 'fp32'],
    ['marian', 'fp32'],
    ['whisper', 'fp32'],
    ['whisper', 'q8'],
  ])('%s in %s chooses and draws as stock does', async (id, dtype) => {
    const [inputs, bans] =
      id === 'whisper' ? [[0, 1].map(sound), { suppress_tokens: timestamps }] : [PROMPTS, {}];
    for (const more of [{}, { do_sample: true, temperature: 1.3 }]) {
      const options = () => ({ ...LENGTH, ...bans, ...more });
      await expectHashedLikeStock(pairOf(id, dtype), inputs, options);
    }
  });
});

test.each(['q8', 'q4'])(
  "a layer in %s that rounds its input gives stock's logits",
  async (dtype) => {
    const options = { dtype, model_file_name: 'rounding', ...ONE_THREAD };
    const ours = await pipeline('text-generation', 'llama', options);
    const theirs = await stock.pipeline('text-generation', 'llama', options);
    const scores = vi.spyOn(HashedHead.prototype, 'scores');
    onTestFinished(() => scores.mockRestore());
    const inputs = ours.tokenizer(PROMPTS[3]);
    await ours.model.generate({ ...inputs, max_new_tokens: 1, do_sample: true });
    const expected = (await theirs.model(inputs)).logits.data.slice(-4096);
    const [[, ids]] = scores.mock.calls;
    const errors = Array.from(ids, (id, i) => scores.mock.results[0].value[i] - expected[id]);
    expect(errors).toHaveLength(50);
    expect(Math.max(...errors.map(Math.abs))).toBeLessThan(1e-4);
    await expectHashedLikeStock([ours, theirs], PROMPTS, () => ({ ...LENGTH, do_sample: true }));
  },
);

describe("the library's own options", () => {
  /** The options are made from what the model would write without them, so that they matter. */
  const cases: Record<string, (usual: number[]) => object> = {
    'a repetition penalty': () => ({ repetition_penalty: 0.2 }),
    'no repeated tokens': () => ({ no_repeat_ngram_size: 1, repetition_penalty: 0.2 }),
    'bad words': (usual) => ({ bad_words_ids: [usual.slice(1, 3), [usual[5]]] }),
    'a ban on most likely tokens': (usual) => ({
      suppress_tokens: [...usual, ...Array.from({ length: 1300 }, (_, i) => 3 * i)],
    }),
    'a ban at the start': (usual) => ({ begin_suppress_tokens: [usual[0]] }),
    'a least length': (usual) => ({ eos_token_id: usual[2], min_new_tokens: 8, min_length: 5 }),
    'a forced end': () => ({ forced_eos_token_id: 77 }),
    'sampling from five': () => ({ do_sample: true, top_k: 5, top_p: 0.9, temperature: 2 }),
    'sampling with beams': () => ({ do_sample: true, num_beams: 3, repetition_penalty: 1.5 }),
  };
  test.each(Object.keys(cases))('%s', async (name) => {
    const [, theirs] = await pairOf('llama');
    const usualFor = async (prompt) => (await tokensOf(theirs, prompt, LENGTH))[0];
    const options = async (prompt) => ({ ...LENGTH, ...cases[name](await usualFor(prompt)) });
    await expectHashedLikeStock(pairOf('llama'), PROMPTS, options);
    const [prompt] = PROMPTS;
    const [changed] = await tokensOf(theirs, prompt, await options(prompt));
    expect(changed).not.toEqual(await usualFor(prompt));
  });

  test.each([
    ['llama', { repetition_penalty: 0.5 }],
    ['llama', { do_sample: true }],
    ['marian', { num_beams: 4, forced_bos_token_id: 99, no_repeat_ngram_size: 2 }],
  ])('a batch of unequal lengths in %s, with %o', async (id, options) => {
    await expectHashedLikeStock(pairOf(id), [PROMPTS], () => ({ ...LENGTH, ...options }));
  });

  test.each([{}, { do_sample: true }])("Whisper's timestamps, with %o", async (more) => {
    const options = () => ({
      return_timestamps: true,
      max_new_tokens: 60,
      language: 'de',
      ...more,
    });
    await expectHashedLikeStock(pairOf('whisper'), [0, 1, 2].map(sound), options);
  });

  test("Whisper's loop over segments gives the same chunks", async () => {
    const [ours, theirs] = await pairOf('whisper');
    const options = () => ({ return_timestamps: true, max_length: 8, language: 'en' });
    const expected = await theirs(sound(4), options());
    expect(expected.chunks.length).toBeGreaterThan(0);
    expect(await ours(sound(4), options())).toEqual(expected);
  });

  test('a chat, a text streamer and a stopping criterion', async () => {
    const [ours, theirs] = await Promise.all(
      (await pairOf('llama')).map(async (pipe) => {
        const [pieces, stop] = [[] as string[], new stock.InterruptableStoppingCriteria()];
        const streamer = new stock.TextStreamer(pipe.tokenizer, {
          skip_prompt: true,
          callback_function: (text) => pieces.push(text) === 3 && stop.interrupt(),
        });
        const chat = [{ role: 'user', content: 'hello' }];
        return { pieces, result: await pipe(chat, { streamer, stopping_criteria: [stop] }) };
      }),
    );
    expect(theirs.pieces.length).toBeGreaterThanOrEqual(3);
    expect(ours).toEqual(theirs);
  });
});

describe('what needs every logit gets the stock ones', () => {
  async function expectStock(options, inputs = PROMPTS) {
    const { tally, hashed, stock } = await compare(pairOf('llama'), inputs, options);
    expect({ hashed, stock, differences: tally.differences }).toEqual({
      hashed: 0,
      stock: tally.choices,
      differences: 0,
    });
  }

  test('a processor with state, which picks the least likely tokens', async () => {
    class Contrary extends stock.LogitsProcessor {
      calls = 0;
      _call(_, logits) {
        return this.calls++ % 3 === 0 ? logits : logits.mul(-1);
      }
    }
    await expectStock(() => ({ ...LENGTH, logits_processor: [new Contrary()] }));
    expect(reportOf((await pairOf('llama'))[0]).stockReason).toMatch(/logits processor/);
  });

  test("a grammar's mask", async () => {
    const [ours] = await pairOf('llama');
    const format = { type: 'regex', regex: '[0-9]{3}-[A-Z]{4}' } as const;
    const options = () => ({
      logits_processor: new StructuredOutputProcessor(ours.tokenizer, format),
      return_full_text: false,
    });
    await expectStock(options);
    expect((await ours('go', options()))[0].generated_text).toMatch(/^[0-9]{3}-[A-Z]{4}$/);
  });

  test('sampling from the whole vocabulary', async () => {
    await expectStock(() => ({ ...LENGTH, do_sample: true, top_k: 0, temperature: 4 }));
  });

  test("a wrapper round the model's forward", async () => {
    const [{ model }] = await pairOf('llama');
    const { forward } = model;
    const widths = new Set();
    model.forward = async function (inputs) {
      const outputs = await forward.call(this, inputs);
      widths.add(outputs.logits.dims.at(-1));
      return outputs;
    };
    await expectStock(() => LENGTH, ['go']).finally(() => delete model.forward);
    expect([...widths]).toEqual([4096]);
  });

  test.each([
    ['llama', 'fp32'],
    ['llama', 'q8'],
    ['llama', 'q4'],
    ['gemma2', 'fp32'],
    ['marian', 'fp32'],
  ])('a direct call of %s in %s, even while it generates', async (id, dtype) => {
    const [ours, theirs] = await pairOf(id, dtype);
    const inputs = ours.tokenizer(PROMPTS, { padding: true });
    inputs.decoder_input_ids = inputs.input_ids;
    const generating = ours('go', LENGTH);
    const [actual, expected] = await Promise.all([ours.model(inputs), theirs.model(inputs)]);
    await generating;
    expect(Object.keys(actual).sort()).toEqual(Object.keys(expected).sort());
    expect(actual.logits.dims).toEqual(expected.logits.dims);
    const errors = actual.logits.data.map((logit, i) => Math.abs(logit - expected.logits.data[i]));
    expect(errors.reduce((most, error) => Math.max(most, error))).toBeLessThan(1e-4);
  });
});

test('generations that overlap give what they give alone', async () => {
  const [ours] = await pairOf('llama');
  const jobs = [{}, { repetition_penalty: 0.3 }, { logits_processor: [(_, x) => x.mul(-1)] }].map(
    (options, i) => () => ours(PROMPTS[i], { ...LENGTH, ...options }),
  );
  const alone = [];
  for (const job of jobs) alone.push(await job());
  expect(await Promise.all(jobs.map((job) => job()))).toEqual(alone);
});

test('a generation goes on from the cache of an earlier one', async () => {
  const [ours, theirs] = await Promise.all(
    (await pairOf('llama')).map(async ({ model, tokenizer }) => {
      const options = { max_new_tokens: 6, return_dict_in_generate: true };
      const first = await model.generate({ ...tokenizer(PROMPTS[1]), ...options });
      const { sequences: input_ids, past_key_values } = first;
      const inputs = { input_ids, attention_mask: stock.ones_like(input_ids), past_key_values };
      return (await model.generate({ ...inputs, ...options })).sequences.tolist();
    }),
  );
  expect(ours).toEqual(theirs);
});
