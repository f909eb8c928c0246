/** What the page of browser.test.ts can do. */
import * as stock from '@huggingface/transformers';
import { pipeline, reportOf } from '../../src/transformers.js';
import { PROMPTS, sound, Tally, tokensOf } from './compare.js';

export async function load(task, id: string, dtype: string) {
  return reportOf(await pipeline(task, id, { dtype }));
}

/** Runs our pipeline and the stock one with each of the options. */
export async function compare(task, id: string, dtype: string, cases: object[], more = {}) {
  const ours = await pipeline(task, id, { dtype, ...more });
  const theirs = await stock.pipeline(task, id, { dtype, ...more });
  const tally = new Tally();
  for (const options of cases) {
    for (const input of id === 'whisper' ? [sound(0)] : PROMPTS) {
      tally.add(await tokensOf(ours, input, options), await tokensOf(theirs, input, options));
    }
  }
  return { report: reportOf(ours), choices: tally.choices, agreement: tally.agreement };
}

export async function cancelThenRun() {
  const progress_callback = ({ file, progress }) => {
    if (file?.endsWith('.head') && progress > 1) throw new Error('Cancelled.');
  };
  const loading = pipeline('text-generation', 'llama', { progress_callback });
  const error = await loading.catch(({ message }) => message);
  const pipe = await stock.pipeline('text-generation', 'llama');
  return { error, tokens: (await tokensOf(pipe, 'go', { max_new_tokens: 3 }))[0].length };
}
