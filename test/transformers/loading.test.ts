/** Building, caching and finding a head, and running as stock where there can be none. */
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, dirname, join, relative } from 'node:path';
import * as stock from '@huggingface/transformers';
import { AutoModelForCausalLM, env } from '@huggingface/transformers';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { HashedHead } from '../../src/head.js';
import { findHead } from '../../src/onnx/find-head.js';
import { fromPretrained, pipeline, reportOf } from '../../src/transformers.js';
import { tokensOf } from './compare.js';
import { copyOf, FIXTURES, headsIn, newFolder, ONE_THREAD } from './models.js';
import { serve } from './server.js';

const load = (id = 'llama', options = {}) =>
  fromPretrained(AutoModelForCausalLM, id, { ...ONE_THREAD, ...options });
const sourceOf = async (...args: Parameters<typeof load>) => reportOf(await load(...args)).source;

async function written(model): Promise<bigint[][]> {
  const input_ids = new stock.Tensor('int64', [1n, 500n, 600n], [1, 3]);
  const inputs = { input_ids, attention_mask: stock.ones_like(input_ids) };
  return (await model.generate({ ...inputs, max_new_tokens: 6 })).tolist();
}

async function expectLikeStock(model, dtype = 'fp32') {
  const original = await AutoModelForCausalLM.from_pretrained(join(FIXTURES, 'llama'), { dtype });
  expect(await written(model)).toEqual(await written(original));
}

function spy(owner, name: string) {
  const mock = vi.spyOn(owner, name);
  onTestFinished(() => mock.mockRestore());
  return mock;
}

describe('the first load', () => {
  test('builds the head, reports it before the pipeline is ready, and caches it', async () => {
    const events = [];
    const options = { ...ONE_THREAD, cache_dir: newFolder() };
    stock.random.seed(7);
    const pipe = await pipeline('text-generation', 'llama', {
      ...options,
      progress_callback: (event) => events.push(event),
    });
    expect(stock.random.random()).toBe(new stock.random.Random(7).random());
    expect(reportOf(pipe)).toMatchObject({ hashed: true, source: 'built', hashedTokens: 0 });
    expect(reportOf(pipe).agreement).toBeGreaterThan(0.98);
    expect(reportOf(pipe.model)).toEqual(reportOf(pipe));

    const ours = events.filter(({ file }) => file?.endsWith('.head'));
    const shares = ours.slice(1, -1).map(({ progress }) => progress);
    expect([ours[0].status, ours.at(-1).status]).toEqual(['initiate', 'done']);
    expect(shares).toEqual(shares.toSorted((a, b) => a - b));
    expect(shares.at(-1)).toBe(100);
    expect(events.filter(({ status }) => status === 'ready')).toEqual([events.at(-1)]);
    expect(headsIn(options.cache_dir)).toEqual([join(options.cache_dir, 'llama', ours[0].file)]);

    const again = await pipeline('text-generation', 'llama', options);
    expect(reportOf(again)).toEqual({ ...reportOf(pipe), source: 'cache' });
    const run = (each) => tokensOf(each, 'go', { max_new_tokens: 9 });
    expect(await run(again)).toEqual(await run(pipe));

    const freed = spy(HashedHead.prototype, 'dispose');
    await pipe.dispose();
    expect(freed).toHaveBeenCalledOnce();
    expect(reportOf(pipe).hashedTokens).toBe(9);
  });

  test('warns and goes on if the cache cannot be written', async () => {
    const warn = spy(console, 'warn').mockImplementation(() => {});
    const cache_dir = join(newFolder(), 'file');
    writeFileSync(cache_dir, '');
    expect(await sourceOf('llama', { cache_dir })).toBe('built');
    expect(warn).toHaveBeenCalledWith(expect.stringContaining('could not cache'));
  });

  test("builds on the user's sample, and tells one sample from another", async () => {
    const cache_dir = newFolder();
    const tokenizer = await stock.AutoTokenizer.from_pretrained('llama');
    const sampleOf = (text: string) => ['a prompt', { ...tokenizer(text), max_new_tokens: 1 }];
    const sourceFor = (text: string) =>
      sourceOf('llama', { cache_dir, slide: { sample: sampleOf(text), agreement: 0.9 } });
    const build = spy(HashedHead, 'build');
    expect(await sourceFor('abc')).toBe('built');
    expect(await sourceFor('abc')).toBe('cache');
    expect(await sourceFor('abd')).toBe('built');

    // The two samples start with the inputs of the same prompt, and then differ.
    const [first, second] = build.mock.calls.map(([options]) => options);
    expect(first.agreement).toBe(0.9);
    expect(first.sample.slice(0, 320)).toEqual(second.sample.slice(0, 320));
    expect(first.sample).not.toEqual(second.sample);
  });
});

describe('a cached head', () => {
  test('is built again if it is damaged, or if the weights have changed', async () => {
    const folder = copyOf('llama');
    const options = { cache_dir: newFolder() };
    // A path must not lead the head out of the cache.
    const id = relative('.', folder);
    await load(id, options);
    const [head] = headsIn(options.cache_dir);
    const whole = readFileSync(head);
    // The weights stay in the model's own file.
    expect(whole.length).toBeLessThan(4 * 4096 * 32);
    for (const damaged of [whole.subarray(0, -99), whole.with(-99, ~whole.at(-99)!), '<html>']) {
      writeFileSync(head, damaged);
      expect(await sourceOf(id, options)).toBe('built');
      expect(await sourceOf(id, options)).toBe('cache');
    }

    const graph = join(folder, 'onnx/model.onnx');
    const bytes = readFileSync(graph);
    const { weights } = await (await findHead(graph)).readLayer();
    bytes[bytes.indexOf(new Uint8Array(weights.buffer, 4 * 32 * 900, 16))] ^= 1;
    writeFileSync(graph, bytes);
    expect(await sourceOf(id, options)).toBe('built');
  });

  test.each(['files', 'custom'])('of a remote model needs no network: %s', async (kind) => {
    const server = await serve({ hub: FIXTURES });
    onTestFinished(server.close);
    const responses = new Map<string, ArrayBuffer>();
    Object.assign(env, {
      allowLocalModels: false,
      allowRemoteModels: true,
      remoteHost: `${server.url}/hub/`,
      remotePathTemplate: '{model}/',
      useCustomCache: kind === 'custom',
      customCache: {
        match: async (key) => (responses.has(key) ? new Response(responses.get(key)) : undefined),
        put: async (key, response) => void responses.set(key, await response.arrayBuffer()),
      },
    });
    const options = { dtype: 'q4', revision: 'v2', cache_dir: newFolder() };
    expect(await sourceOf('llama', options)).toBe('built');
    const graphs = server.requests.filter((path) => path.includes('.onnx')).map((x) => basename(x));
    expect(graphs.sort()).toEqual(['model_q4.onnx', 'model_q4.onnx_data']);

    server.requests.length = 0;
    const model = await load('llama', options);
    expect(server.requests).toEqual([]);
    expect(reportOf(model).source).toBe('cache');
    env.allowLocalModels = true;
    await expectLikeStock(model, 'q4');
  });
});

describe('a model runs as stock, with a reason,', () => {
  async function expectStock(model, reason: RegExp) {
    expect(reportOf(model)).toMatchObject({ hashed: false, reason: expect.stringMatching(reason) });
    await expectLikeStock(model);
  }
  /** A class whose models are changed as they load. */
  const changing = (change) => ({
    async from_pretrained(id, options) {
      const model = await AutoModelForCausalLM.from_pretrained(id, options);
      change(model);
      return model;
    },
  });

  test('if it was loaded by the library', async () => {
    await expectStock(await AutoModelForCausalLM.from_pretrained('llama'), /not loaded through/);
  });

  test('on a GPU', async () => {
    const onGpu = changing((model) => (model.sessions.model.config.device = 'webgpu'));
    await expectStock(await fromPretrained(onGpu, 'llama'), /webgpu.*only on a CPU/);
  });

  test('if it comes from a second copy of the library', async () => {
    const other = createRequire(import.meta.url)('@huggingface/transformers');
    other.env.allowRemoteModels = false;
    const model = await fromPretrained(other.AutoModelForCausalLM, join(FIXTURES, 'llama'));
    expect(reportOf(model).reason).toMatch(/another copy/);
  });

  test('if the library lacks a member that we rely on', async () => {
    const lacking = changing((model) => delete model.main_input_name);
    const model = await fromPretrained(lacking, 'llama');
    model.main_input_name = 'input_ids';
    await expectStock(model, /relies on PreTrainedModel.main_input_name, which .* 4\./);
  });

  test('if it generates nothing', async () => {
    const pipe = await pipeline('feature-extraction', 'llama');
    expect(reportOf(pipe)).toMatchObject({ hashed: false, reason: /does not generate/ });
  });

  test('if its output layer is of an unknown kind', async () => {
    const folder = copyOf('gemma2');
    const graph = join(folder, 'onnx/model.onnx');
    // The cap becomes a function that does not keep the order of the scores.
    writeFileSync(graph, readFileSync(graph, 'latin1').replaceAll('Tanh', 'Cosh'), 'latin1');
    const model = await load(folder);
    expect(reportOf(model).reason).toMatch(/no head that can be cut.*Cosh/);
    expect(await written(model)).toEqual(
      await written(await AutoModelForCausalLM.from_pretrained(folder)),
    );
  });

  test('if its input cannot be made up, until it is given a sample that is long enough', async () => {
    const { AutoModelForSpeechSeq2Seq: whisper } = stock;
    const config = await stock.AutoConfig.from_pretrained('whisper');
    delete config.num_mel_bins;
    const inputs = stock.full([1, 80, 3000], 0.5);
    const reportFor = async (tokens: number) => {
      const input = { inputs, language: 'en', do_sample: true, min_new_tokens: tokens };
      const slide = { sample: Array(3).fill({ ...input, max_new_tokens: tokens }) };
      return reportOf(await fromPretrained(whisper, 'whisper', { ...ONE_THREAD, config, slide }));
    };
    expect((await reportFor(2)).reason).toMatch(/cannot be made up.*512 tokens or more, not 15/);
    expect(await reportFor(180)).toMatchObject({ hashed: true });
  });

  test('if the build fails after the stock session has gone', async () => {
    spy(HashedHead, 'build').mockRejectedValue(new RangeError('Out of memory.'));
    const model = await load('llama', { dtype: 'q4', cache_dir: newFolder() });
    expect(reportOf(model).reason).toBe('Out of memory.');
    await expectLikeStock(model, 'q4');
  });
});

describe("the caller's mistakes are thrown", () => {
  test.each([
    [{ agreemnet: 0.9 }, /slide has no option 'agreemnet'/],
    [{ agreement: 99 }, /slide.agreement/],
    [{ storage: 'int4' }, /slide.storage/],
    [{ sample: 'a text' }, /slide.sample must be an array/],
    [{ sample: ['fine', 42] }, /cannot take slide.sample\[1\]/],
  ])('%j', async (slide, message) => {
    await expect(pipeline('text-generation', 'llama', { slide })).rejects.toThrow(message);
  });

  test('a sample that the runtime refuses', async () => {
    const input_ids = stock.full([1, 3], 0.5);
    const loading = load('llama', { slide: { sample: [{ input_ids }] } });
    await expect(loading).rejects.toThrow(/cannot take slide.sample\[0\].*data type/);
  });

  test('an error in progress_callback, which ends the build', async () => {
    const progress_callback = ({ file, progress }) => {
      if (file?.endsWith('.head') && progress > 5) throw new Error('Cancelled.');
    };
    const cache_dir = newFolder();
    await expect(load('llama', { progress_callback, cache_dir })).rejects.toThrow('Cancelled.');
    expect(readdirSync(cache_dir)).toEqual([]);
  });

  test('arguments in the wrong place', async () => {
    await expect(fromPretrained('llama' as never, 'x')).rejects.toThrow(/takes a class/);
    expect(() => reportOf(Promise.resolve())).toThrow(/Await/);
    await expect(load(dirname(FIXTURES))).rejects.toThrow(/config.json/);
  });
});
