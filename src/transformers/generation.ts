/** Puts a head into a model's `generate`. The loop, the sampler and the streamers stay the library's. */
import type { Tensor } from '@huggingface/transformers';
import type { HashedHead } from '../head/head.js';
import { lastPositions, runtimeTensorLike, type SplitDecoder } from './decoder.js';
import type { Model } from './members.js';
import { Shortlists, type Step } from './shortlist.js';

/** How a model's tokens have been chosen so far. */
export interface TokenCounts {
  /** The tokens that were chosen with the hashed head. */
  hashedTokens: number;
  /** The tokens that needed the stock output layer. */
  stockTokens: number;
  /** Why the last of those needed it. */
  stockReason?: string;
}

/**
 * An encoder's real input points firmly at rare tokens, as no made-up input does, so such a model's
 * own sample is too easy: on speech, Whisper's head missed 3 best tokens in 100. Asking the search
 * for this many tokens makes up for that at little cost.
 */
const SHORTEST_AFTER_AN_ENCODER = 16;

/**
 * Each call of `generate` runs on a view of the model that holds the state of that call. The model
 * itself always gives true logits, so calls may overlap each other and direct calls.
 */
export function generateWithHead(
  model: Model,
  sessionName: string,
  decoder: SplitDecoder,
  head: HashedHead,
): TokenCounts {
  const counts: TokenCounts = { hashedTokens: 0, stockTokens: 0 };
  const { generate } = model;
  const { forward } = Object.getPrototypeOf(model) as Model;
  const shortestList = model.config.is_encoder_decoder ? SHORTEST_AFTER_AN_ENCODER : 1;
  model.sessions[sessionName] = {
    ...decoder.session(),
    release() {
      head.dispose();
      return decoder.release();
    },
  };

  model.generate = (options) => {
    const shortlists = new Shortlists(head, decoder.outline.tail, shortestList);
    const step = {} as Step;
    let rows: Tensor | undefined;
    const view: Model = Object.create(model);

    view._get_logits_processor = (config, ...rest) => {
      const processors = model._get_logits_processor(config, ...rest);
      Object.assign(step, { config, processors });
      return (sequences, logits) => rows ?? processors(sequences, logits);
    };
    view.prepare_inputs_for_generation = (sequences, ...rest) => {
      step.sequences = sequences;
      rows = undefined;
      return model.prepare_inputs_for_generation(sequences, ...rest);
    };
    const session = decoder.session(async (hidden, rounded) => {
      const [batch] = hidden.dims;
      const made =
        model.forward === forward && step.config && step.sequences
          ? shortlists.rowsFor(lastPositions(rounded), step)
          : "The model's forward method is not the library's, and may read the logits.";
      if (typeof made === 'string') {
        counts.stockTokens += batch;
        counts.stockReason = made;
        return decoder.logits(hidden);
      }
      counts.hashedTokens += batch;
      rows = made;
      // These logits reach only the processors, which now have their answer.
      return runtimeTensorLike(hidden, new Float32Array(batch), [batch, 1, 1]);
    });
    view.sessions = { ...model.sessions, [sessionName]: session };
    return generate.call(view, options);
  };
  return counts;
}
