/** The loading functions of Transformers.js, with a hashed head put into what they load. */
import * as library from '@huggingface/transformers';
import type { PipelineType, PretrainedModelOptions } from '@huggingface/transformers';
import { checkObject, show } from '../base/check.js';
import { accelerate, type Job } from './accelerate.js';
import type { Model } from './members.js';
import { checkSlideOptions, type SlideOptions } from './options.js';

/** The options of Transformers.js, and ours under `slide`. */
export type LoadOptions = PretrainedModelOptions & { slide?: SlideOptions };

/** A class such as `AutoModelForCausalLM` or `WhisperForConditionalGeneration`. */
export interface ModelClass<Loaded> {
  from_pretrained(id: string, options?: PretrainedModelOptions): Promise<Loaded>;
}

/** What a model writes after each input of a user's sample, unless the input says otherwise. */
const SAMPLE_TOKENS = 64;

function split(given: LoadOptions): { slide: SlideOptions; options: PretrainedModelOptions } {
  const { slide, ...options } = checkObject('options', given);
  return { slide: checkSlideOptions(slide), options };
}

/** `pipeline` of Transformers.js. A model that cannot be sped up runs as stock: see `reportOf`. */
export async function pipeline<Task extends PipelineType>(
  task: Task,
  id?: string,
  loadOptions: LoadOptions = {},
): Promise<Awaited<ReturnType<typeof library.pipeline<Task>>>> {
  const { slide, options } = split(loadOptions);
  // The last event must wait for the head. It also names the task's default model.
  let ready: Parameters<NonNullable<typeof options.progress_callback>>[0] | undefined;
  const listener = options.progress_callback;
  const stockOptions = { ...options };
  if (listener || !id) {
    stockOptions.progress_callback = (info) => {
      if (info.status === 'ready') ready = info;
      else listener?.(info);
    };
  }
  const loaded = await library.pipeline(task, id, stockOptions);
  const run = loaded as unknown as Job['runSample'] & { model: Model };
  await accelerate({
    model: run.model,
    id: id || String(ready?.model),
    options,
    slide,
    runSample: (input) => run(input),
  });
  if (ready) listener?.(ready);
  return loaded as Awaited<ReturnType<typeof library.pipeline<Task>>>;
}

/** @internal `fromPretrained`, with a say in what happens to the head. */
export async function loadModel<Loaded>(
  modelClass: ModelClass<Loaded>,
  id: string,
  loadOptions: LoadOptions,
  prepare?: Job['prepare'],
): Promise<Loaded> {
  if (typeof modelClass?.from_pretrained !== 'function') {
    throw new TypeError(
      `fromPretrained takes a class such as AutoModelForCausalLM first, not ${show(modelClass)}.`,
    );
  }
  const { slide, options } = split(loadOptions);
  const loaded = await modelClass.from_pretrained(id, options);
  const model = loaded as Model;
  let tokenize: ((text: string) => object) | undefined;
  async function runSample(input: unknown): Promise<unknown> {
    if (typeof input === 'string') {
      tokenize ??= await library.AutoTokenizer.from_pretrained(id, options);
      input = tokenize(input);
    }
    return model.generate({ max_new_tokens: SAMPLE_TOKENS, ...(input as object) });
  }
  await accelerate({ model, id, options, slide, runSample, prepare });
  return loaded;
}

/** `modelClass.from_pretrained(id, options)`, with a hashed head where the model can take one. */
export function fromPretrained<Loaded>(
  modelClass: ModelClass<Loaded>,
  id: string,
  options: LoadOptions = {},
): Promise<Loaded> {
  return loadModel(modelClass, id, options);
}
