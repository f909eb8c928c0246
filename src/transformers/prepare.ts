/** Builds the heads of a model's folder ahead of time, for `slide accelerate`. Node only. */
import * as library from '@huggingface/transformers';
import { checkWritable, nodeFiles, writeAtomically } from '../base/atomic-file.js';
import type { TokenCounts } from './generation.js';
import { loadModel } from './load.js';
import type { Model, ModelConfig } from './members.js';
import type { SlideOptions } from './options.js';
import { type ModelReport, reportOf } from './report.js';

export interface PreparedHead extends Omit<ModelReport, keyof TokenCounts | 'source'> {
  dtype: string;
  /** The head's path in the folder. */
  file?: string;
}

export interface PrepareOptions {
  /** Default: all that the folder has. */
  dtypes?: string[];
  slide: SlideOptions;
  /** The folder that gets the heads. */
  out: string;
  onProgress(dtype: string, share: number): void;
}

function generatingClass({ model_type, is_encoder_decoder }: ModelConfig): library.AutoClass {
  const classes = [
    ...(is_encoder_decoder ? [] : [library.AutoModelForCausalLM]),
    library.AutoModelForSpeechSeq2Seq,
    library.AutoModelForSeq2SeqLM,
    library.AutoModelForVision2Seq,
    library.AutoModelForImageTextToText,
  ];
  const found = classes.find((each) => each.supports(model_type));
  if (found) return found;
  throw new Error(`Transformers.js generates no text with a model of type ${model_type}.`);
}

/** It changes the library's `env`, so that only the folder is read. */
export async function prepareFolder(
  folder: string,
  { dtypes, slide, out, onProgress }: PrepareOptions,
): Promise<PreparedHead[]> {
  const { paths } = nodeFiles();
  Object.assign(library.env, { allowRemoteModels: false, useFSCache: false });
  // A relative path would be taken for the name of a repository.
  const id = paths.resolve(folder);
  const modelClass = generatingClass((await library.AutoConfig.from_pretrained(id)) as ModelConfig);
  const available = await library.ModelRegistry.get_available_dtypes(id);
  if (available.length === 0) throw new Error(`${folder}/onnx does not hold a whole model.`);
  const missing = dtypes?.find((dtype) => !available.includes(dtype));
  if (missing !== undefined) {
    throw new Error(`${folder} has no dtype ${missing}. It has ${available.join(', ')}.`);
  }
  checkWritable(paths.join(out, 'onnx/model.head'));

  const heads: PreparedHead[] = [];
  for (const dtype of dtypes ?? available) {
    let file: string | undefined;
    const options: library.PretrainedModelOptions = {
      dtype,
      progress_callback(info) {
        if (info.status !== 'progress' || !String(info.file).endsWith('.head')) return;
        onProgress(dtype, Number(info.progress) / 100);
      },
    };
    const model = await loadModel(modelClass, id, { ...options, slide }, async (bytes, name) => {
      await writeAtomically(paths.join(out, name), [bytes]);
      file = name;
    });
    const { hashed, reason, agreement, standardError, bytes } = reportOf(model);
    heads.push({ dtype, file, hashed, reason, agreement, standardError, bytes });
    await (model as Model).dispose();
  }
  return heads;
}
