/**
 * The inputs that a head is built on. Where the user gives too few, the model makes its own: it
 * writes on from tokens that are spread over the whole vocabulary, and so in every language it has.
 */
import { Tensor } from '@huggingface/transformers';
import { concatenate } from '../base/arrays.js';
import { DEFAULT_SEED, Random } from '../base/random.js';
import { pause, pauseIsDue } from '../base/steps.js';
import { lastPositions } from './decoder.js';
import type { Model, Processor, RuntimeTensor } from './members.js';

/** The model writes until the sample has this many inputs. */
export const ENOUGH = 3072;
/** A model that cannot write its own makes do with this many from the user's. */
const LEAST = 512;
/** More would only slow the build. */
export const MOST = 16384;
/** The texts that are written at once. More would be faster, but would hold the event loop longer. */
const ROWS = 4;
/** The tokens that are written after each random one. */
const RUN = 32;
/** Sound and pictures are slow to encode, so each serves for several runs. */
const RUNS_FOR_EACH_ENCODING = 4;
/** A decoder first writes this many tokens of its own, which in Whisper choose language and task. */
const PREAMBLE = 3;
/** A token this far below the best logit is never drawn, which saves most of the exponentials. */
const NEGLIGIBLE = 12;
/** Multiples of this, modulo 1, cover the interval evenly however many are taken. */
const GOLDEN_RATIO = (Math.sqrt(5) - 1) / 2;

/** Collects the inputs of the output layer. */
export class Recording {
  private readonly rows: Float32Array[] = [];

  get length(): number {
    return this.rows.length;
  }

  /** Keeps a prompt's positions too, unless it is in a batch, where some may be padding. */
  add(hidden: RuntimeTensor): void {
    const values = hidden.dims[0] === 1 ? hidden.data : lastPositions(hidden);
    const inputs = hidden.dims.at(-1)!;
    for (let at = 0; at < values.length && this.length < MOST; at += inputs) {
      const row = values.slice(at, at + inputs);
      if (row.every(Number.isFinite)) this.rows.push(row);
    }
  }

  values(): Float32Array {
    return concatenate<Float32Array>(this.rows, Float32Array);
  }
}

/** A draw from the softmax. The library's own would use up the user's seeded random numbers. */
function draw(logits: Float32Array, random: Random): number {
  let [best, winner, winning] = [-Infinity, 0, -Infinity];
  for (let id = 0; id < logits.length; id++) {
    const logit = logits[id];
    if (!(logit > best - NEGLIGIBLE)) continue;
    if (logit > best) best = logit;
    const noisy = logit - Math.log(-Math.log(random.uniform()));
    if (noisy > winning) [winner, winning] = [id, noisy];
  }
  return winner;
}

function tokenTensor(rows: number[][]): Tensor {
  const data = BigInt64Array.from(rows.flat(), BigInt);
  return new Tensor('int64', data, [rows.length, rows[0].length]);
}

function textInput(rows: number[][]): object {
  const ones = rows.map((row) => row.map(() => 1));
  return { input_ids: tokenTensor(rows), attention_mask: tokenTensor(ones) };
}

/** The shape of one input of an encoder of sound or pictures, if it is of a known kind. */
function encoderShape({ main_input_name, config }: Model): number[] | undefined {
  const { num_mel_bins, max_source_positions, encoder } = config;
  if (main_input_name === 'input_values') return [1, 160_000];
  if (main_input_name === 'input_features' && num_mel_bins && max_source_positions) {
    return [1, num_mel_bins, 2 * max_source_positions];
  }
  if (main_input_name === 'pixel_values' && encoder?.image_size) {
    const [height, width = height] = [encoder.image_size].flat();
    return [1, encoder.num_channels ?? 3, height, width];
  }
  return undefined;
}

class Writer {
  private readonly random = new Random(DEFAULT_SEED, 'sample');
  private tokensTaken = 0;

  constructor(
    private readonly model: Model,
    private readonly units: number,
  ) {}

  /** Lets the model write a few texts. */
  async write(): Promise<void> {
    const { config, main_input_name } = this.model;
    const known = { ...config, ...config.decoder, ...this.model.generation_config };
    const positions = known.max_target_positions ?? known.max_position_embeddings ?? Infinity;
    const each = <T>(make: () => T): T[] => Array.from({ length: ROWS }, make);
    const ifAny = (id: unknown): number[] => (typeof id === 'number' ? [id] : []);
    const restarts = config.is_encoder_decoder && main_input_name !== 'input_ids';
    const length = restarts ? RUN * RUNS_FOR_EACH_ENCODING : RUN;
    let inputs: object;
    if (!config.is_encoder_decoder) {
      inputs = textInput(each(() => [...ifAny(known.bos_token_id), this.nextToken()]));
    } else if (main_input_name === 'input_ids') {
      const words = (): number[] => Array.from({ length: RUN / 2 }, () => this.nextToken());
      inputs = textInput(each(() => [...words(), ...ifAny(known.eos_token_id)]));
    } else {
      const start = known.decoder_start_token_id ?? known.bos_token_id;
      inputs = { inputs: this.noise(), decoder_input_ids: each(() => [start]) };
    }

    let step = 0;
    const choose: Processor = (sequences, logits) => {
      const restart = restarts && step++ % RUN === PREAMBLE;
      const width = logits.dims[1];
      for (let row = 0; row < sequences.length; row++) {
        const scores = logits.data.subarray(row * width, (row + 1) * width);
        scores[restart ? this.nextToken() : draw(scores, this.random)] = Infinity;
      }
      return logits;
    };
    await this.model.generate({
      ...inputs,
      max_new_tokens: Math.min(length, positions - 2),
      logits_processor: [choose],
      do_sample: false,
      num_beams: 1,
      num_return_sequences: 1,
      eos_token_id: null,
      forced_eos_token_id: null,
      return_timestamps: false,
    });
  }

  private nextToken(): number {
    const tokens = Math.min(this.units, this.model.config.vocab_size ?? Infinity);
    return Math.floor(((++this.tokensTaken * GOLDEN_RATIO) % 1) * tokens);
  }

  private noise(): Tensor {
    const shape = encoderShape(this.model)!;
    const values = new Float32Array(shape.reduce((size, length) => size * length));
    for (let i = 0; i < values.length; i++) values[i] = this.random.uniform() - 0.5;
    return new Tensor('float32', values, shape);
  }
}

/** Lets the model write until the recording, which must be listening to it, is long enough. */
export async function writeOwnSample(
  model: Model,
  units: number,
  recording: Recording,
): Promise<void> {
  const { config, main_input_name } = model;
  if (config.is_encoder_decoder && main_input_name !== 'input_ids' && !encoderShape(model)) {
    if (recording.length >= LEAST) return;
    throw new Error(
      `The model's ${main_input_name} cannot be made up. Give a slide.sample from which it ` +
        `writes ${LEAST} tokens or more, not ${recording.length}.`,
    );
  }
  const writer = new Writer(model, units);
  while (recording.length < ENOUGH) {
    const before = recording.length;
    await writer.write();
    if (recording.length === before) throw new Error("The model's outputs are not finite.");
    if (pauseIsDue()) await pause();
  }
}
