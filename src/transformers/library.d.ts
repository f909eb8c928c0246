/**
 * Stands in for the types of Transformers.js, so that this package builds without it. This file is
 * not published: a user's compiler finds the real types under the same names.
 */
declare module '@huggingface/transformers' {
  export type PipelineType = string;
  export interface PretrainedModelOptions {
    progress_callback?: (info: { status: string; [field: string]: unknown }) => void;
    cache_dir?: string;
    local_files_only?: boolean;
    revision?: string;
    subfolder?: string;
    model_file_name?: string;
    dtype?: string;
    session_options?: {
      executionProviders?: (string | { name: string })[];
      externalData?: { path: string; data: string | Uint8Array | ArrayBuffer }[];
      extra?: { session?: object };
      intraOpNumThreads?: number;
    };
  }

  export function pipeline<Task extends PipelineType>(
    task: Task,
    model?: string,
    options?: PretrainedModelOptions,
  ): Promise<{ task: Task }>;

  export interface AutoClass {
    supports(modelType: string): boolean;
    from_pretrained(id: string, options?: PretrainedModelOptions): Promise<object>;
  }
  export const AutoModelForCausalLM: AutoClass;
  export const AutoModelForImageTextToText: AutoClass;
  export const AutoModelForSeq2SeqLM: AutoClass;
  export const AutoModelForSpeechSeq2Seq: AutoClass;
  export const AutoModelForVision2Seq: AutoClass;
  export const AutoConfig: { from_pretrained(id: string): Promise<object> };
  export const ModelRegistry: { get_available_dtypes(id: string): Promise<string[]> };
  export const AutoTokenizer: {
    from_pretrained(id: string, options: object): Promise<(text: unknown) => object>;
  };
  export class PreTrainedModel {}
  export class LogitsProcessorList {
    processors: object[];
  }
  export class Tensor {
    constructor(type: string, data: Float32Array | BigInt64Array, dims: number[]);
    constructor(runtimeTensor: object);
    data: Float32Array;
    dims: number[];
    to(type: 'float32'): Tensor;
  }

  export const env: {
    version: string;
    backends: { onnx: { wasm?: { proxy?: boolean } } };
    allowLocalModels: boolean;
    localModelPath: string;
    allowRemoteModels: boolean;
    remoteHost: string;
    remotePathTemplate: string;
    useFS: boolean;
    useFSCache: boolean;
    cacheDir: string;
    useBrowserCache: boolean;
    cacheKey: string;
    useCustomCache: boolean;
    customCache: {
      match(key: string): Promise<Response | string | undefined>;
      put(key: string, response: Response): Promise<void>;
    };
    fetch(url: string): Promise<Response>;
  };
}
