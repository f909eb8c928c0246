/** One step of a generation: from the head's input to the rows that the stock sampler chooses from. */
import { env, Tensor } from '@huggingface/transformers';
import { concatenate } from '../base/arrays.js';
import type { HashedHead } from '../head/head.js';
import type { GenerationConfig, Sequences } from './members.js';
import { applyRules, rulesOf, singledOut } from './processors.js';

/** What a step depends on, besides the head's input. */
export interface Step {
  config: GenerationConfig;
  processors: object;
  sequences: Sequences;
}

/** Beyond these, a search costs about as much as the stock output layer. */
const longestList = (units: number): number => Math.max(64, units / 1024);
const mostSingledOut = (units: number): number => Math.max(2048, units / 16);

/** How many of the best tokens the stock sampler looks at. */
function tokensSampled({ do_sample, top_k, num_beams, output_scores }: GenerationConfig): number {
  if (output_scores) return Infinity;
  if (do_sample) return top_k !== null && top_k > 0 ? top_k : Infinity;
  // In this version a beam search takes the best token. A real one would need the whole softmax.
  return num_beams > 1 && !env.version.startsWith('4.3.') ? Infinity : 1;
}

/** Makes the rows for one call of `generate`. */
export class Shortlists {
  /** −Infinity, but for the places in `written`. It is kept so that no step fills a whole row. */
  private rows = new Float32Array(0);
  private written: number[] = [];

  constructor(
    private readonly head: HashedHead,
    /** Turns a neuron's score into its logit. */
    private readonly tail?: (score: number) => number,
    /** A search for more tokens than the sampler needs is less likely to miss the best. */
    private readonly shortestList = 1,
  ) {}

  /**
   * The processed logits of every token that the sampler could choose, with −Infinity for the rest.
   * Where only the stock output layer will do, it returns the reason.
   */
  rowsFor(x: Float32Array, { config, processors, sequences }: Step): Tensor | string {
    const { head, tail } = this;
    const { units, inputs } = head;
    const rules = rulesOf(processors);
    if (rules === undefined) return 'A logits processor needs every logit.';
    const k = Math.max(this.shortestList, tokensSampled(config));
    if (!Number.isInteger(k) || k > longestList(units)) {
      return 'The generation options ask for too many of the logits, as top_k: 0 does.';
    }
    if (x.length !== sequences.length * inputs || !x.every(Number.isFinite)) {
      return "The output layer's input is not one finite row for each sequence.";
    }
    const special = sequences.map((sequence) => singledOut(rules, sequence, units));
    if (special.some(({ length }) => length > Math.min(units - k, mostSingledOut(units)))) {
      return 'The penalties and bans name too many tokens.';
    }

    const lists = sequences.map((sequence, row) => {
      const input = x.subarray(row * inputs, (row + 1) * inputs);
      const best = head.topK(input, k, { exclude: special[row] }).ids.filter((id) => id >= 0);
      const ids = concatenate<Int32Array>([special[row], best], Int32Array).sort();
      const scores = head.scores(input, ids);
      const logits = tail ? scores.map(tail) : scores;
      return { ids, logits: applyRules(rules, sequence, { ids, logits, units }) };
    });
    return this.spread(lists);
  }

  /** The rows end at the last listed token, since the sampler reads all that it is given. */
  private spread(lists: { ids: Int32Array; logits: Float32Array }[]): Tensor {
    const size = lists.length * this.head.units;
    if (this.rows.length < size) this.rows = new Float32Array(size).fill(-Infinity);
    const { rows } = this;
    for (const place of this.written) rows[place] = -Infinity;
    this.written = [];
    const width = 1 + Math.max(...lists.map(({ ids }) => ids.at(-1) ?? 0));
    for (const [row, { ids, logits }] of lists.entries()) {
      for (let i = 0; i < ids.length; i++) {
        rows[row * width + ids[i]] = logits[i];
        this.written.push(row * width + ids[i]);
      }
    }
    return new Tensor('float32', rows.subarray(0, lists.length * width), [lists.length, width]);
  }
}
