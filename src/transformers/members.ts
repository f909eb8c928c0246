/** The members of Transformers.js and ONNX Runtime that we rely on, and the check that they exist. */
import * as library from '@huggingface/transformers';

/** A tensor of ONNX Runtime, which a tensor of Transformers.js wraps. */
export interface RuntimeTensor {
  data: Float32Array;
  dims: readonly number[];
}
export type RuntimeTensors = Record<string, RuntimeTensor>;

export interface Session {
  inputNames: readonly string[];
  outputNames: readonly string[];
  inputMetadata: unknown;
  outputMetadata: unknown;
  /** Added by Transformers.js. */
  config: { dtype: string; device: string };
  run(feeds: RuntimeTensors): Promise<RuntimeTensors>;
  release(): Promise<void>;
}

export interface SessionClass {
  create(model: Uint8Array | string, options: object): Promise<Session>;
}

/** The tokens so far, for each row of a batch. */
export type Sequences = bigint[][];
export type Processor = (sequences: Sequences, logits: library.Tensor) => library.Tensor;

export interface GenerationConfig {
  do_sample: boolean;
  top_k: number | null;
  num_beams: number;
  output_scores?: boolean;
}

export interface ModelConfig {
  model_type: string;
  is_encoder_decoder: boolean;
  vocab_size?: number;
  bos_token_id?: number | null;
  eos_token_id?: number | number[] | null;
  decoder_start_token_id?: number | null;
  max_position_embeddings?: number;
  max_target_positions?: number;
  max_source_positions?: number;
  num_mel_bins?: number;
  encoder?: { image_size?: number | number[]; num_channels?: number };
  decoder?: Partial<ModelConfig>;
}

export interface Model {
  config: ModelConfig;
  generation_config: Partial<ModelConfig> | null;
  sessions: Record<string, Session>;
  can_generate: boolean;
  main_input_name: string;
  forward: unknown;
  generate(options: object): Promise<unknown>;
  dispose(): Promise<unknown>;
  prepare_inputs_for_generation(sequences: Sequences, ...rest: unknown[]): unknown;
  _get_logits_processor(config: GenerationConfig, ...rest: unknown[]): Processor;
}

const MODEL_MEMBERS = [
  'config',
  'generation_config',
  'sessions',
  'can_generate',
  'main_input_name',
  'forward',
  'generate',
  'prepare_inputs_for_generation',
  '_get_logits_processor',
];
const SESSION_MEMBERS = ['inputNames', 'inputMetadata', 'outputNames', 'config', 'run', 'release'];
const ENV_MEMBERS = ['localModelPath', 'remotePathTemplate', 'cacheDir', 'cacheKey', 'fetch'];

function requireMembers(ownerName: string, owner: unknown, members: string[]): void {
  const missing = members.find((member) => !(member in Object(owner)));
  if (missing === undefined) return;
  throw new Error(
    `tfjs-slide relies on ${ownerName}.${missing}, which Transformers.js ${library.env.version} ` +
      'does not have. Install @huggingface/transformers 4.3.',
  );
}

/** Returns the name of the session that gives the model's logits, or throws why there is none. */
export function checkMembers(model: Model): string {
  if (!(model instanceof library.PreTrainedModel)) {
    throw new Error(
      'The model comes from another copy of Transformers.js than tfjs-slide uses. Install it ' +
        'once, and load it with import, since require gives a second copy.',
    );
  }
  requireMembers('env', library.env, ENV_MEMBERS);
  requireMembers('PreTrainedModel', model, MODEL_MEMBERS);
  if (!model.can_generate) throw new Error('The model does not generate tokens.');
  const name = 'decoder_model_merged' in model.sessions ? 'decoder_model_merged' : 'model';
  const session = model.sessions[name];
  requireMembers('InferenceSession', session, SESSION_MEMBERS);
  requireMembers('InferenceSession', session.constructor, ['create']);
  return name;
}
