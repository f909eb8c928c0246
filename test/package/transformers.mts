// A user's program. scripts/check-package.js compiles and runs it against the installed package.
import assert from 'node:assert/strict';
import { AutoModelForCausalLM, env, type PreTrainedModel } from '@huggingface/transformers';
import type { TextGenerationPipeline } from '@huggingface/transformers';
import { fromPretrained, pipeline, reportOf } from 'tfjs-slide/transformers';

env.allowRemoteModels = false;
env.localModelPath = 'models';

const generate: TextGenerationPipeline = await pipeline('text-generation', 'llama', {
  dtype: 'q8',
});
await generate('once upon a time', { max_new_tokens: 5 });
assert.equal(reportOf(generate).hashedTokens, 5);

const model: PreTrainedModel = await fromPretrained(AutoModelForCausalLM, 'llama', { dtype: 'q8' });
assert.equal(reportOf(model).source, 'cache');

// The types are the library's own, so they refuse what it refuses.
// @ts-expect-error There is no such task.
await assert.rejects(pipeline('text-generating', 'llama'));
// @ts-expect-error The dtype is no number.
export const misspelt = () => fromPretrained(AutoModelForCausalLM, 'llama', { dtype: 8 });
