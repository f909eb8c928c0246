/** Gemma's whole pipeline in Transformers.js, stock and with a hashed head. */
import '../scripts/install-transformers.js';
import { transformersModel } from './lib/onnx-models.js';
import { saveResult } from './lib/part.js';

const { comparePipelines } = await import('./lib/pipelines.js');

const PROMPTS = {
  English: [
    'The old lighthouse keeper had one rule, which was',
    'To bake bread at home, you first',
  ],
  German: [
    'Der alte Leuchtturmwärter hatte nur eine Regel:',
    'Wer zu Hause Brot backen will, muss',
  ],
  Chinese: ['那位年老的灯塔看守人只有一条规矩，就是', '想在家里烤面包，首先要'],
};
const greedy = { min_new_tokens: 64, max_new_tokens: 64, do_sample: false };
const sampling = { ...greedy, do_sample: true, top_k: 50 };

const id = 'gemma-3-270m';
const tables = { pipelines: [], 'pipeline-costs': [] };
if (await transformersModel(id)) {
  const works = [
    { name: 'English, greedy', inputs: PROMPTS.English, options: greedy },
    ...Object.entries(PROMPTS).map(([language, inputs]) => ({
      name: `${language}, sampling`,
      inputs,
      options: sampling,
    })),
  ];
  const model = { name: 'Gemma 3 270M', task: 'text-generation', id, dtype: 'q4' };
  for (const threads of [1, 2]) {
    await comparePipelines({ ...model, runtime: 'Node', threads }, works, tables);
  }
}
saveResult('completion', tables);
