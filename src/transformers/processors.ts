/**
 * Runs the logits processors of Transformers.js on a few tokens in place of the vocabulary.
 *
 * Each processor listed here singles out some tokens. It treats all the others alike, keeps their
 * order, and reads no more of them than their largest logit. So the best k tokens after processing
 * are among those singled out and the best k of the rest. Numbered afresh in their old order, these
 * make a small vocabulary, on which the library's own code does what it would do on the whole one.
 */
import * as library from '@huggingface/transformers';
import type { Processor } from './members.js';

interface Kind {
  /** Its members that hold token ids, alone or in lists. It singles these out. */
  tokens?: string[];
  /** Its other members. One that is in neither list may change what it does, so it is refused. */
  settings?: string[];
  /** It also singles out the tokens of the sequence so far, or all from the least of `tokens` on. */
  also?: 'sequence' | 'later tokens';
}

const KINDS: Record<string, Kind> = {
  ForcedBOSTokenLogitsProcessor: { tokens: ['bos_token_id'] },
  ForcedEOSTokenLogitsProcessor: { tokens: ['eos_token_id'], settings: ['max_length'] },
  MinLengthLogitsProcessor: { tokens: ['eos_token_id'], settings: ['min_length'] },
  MinNewTokensLengthLogitsProcessor: {
    tokens: ['eos_token_id'],
    settings: ['prompt_length_to_skip', 'min_new_tokens'],
  },
  NoBadWordsLogitsProcessor: { tokens: ['bad_words_ids'], settings: ['eos_token_id'] },
  NoRepeatNGramLogitsProcessor: { settings: ['no_repeat_ngram_size'], also: 'sequence' },
  RepetitionPenaltyLogitsProcessor: { settings: ['penalty'], also: 'sequence' },
  SuppressTokensLogitsProcessor: { tokens: ['suppress_tokens'] },
  SuppressTokensAtBeginLogitsProcessor: {
    tokens: ['begin_suppress_tokens'],
    settings: ['begin_index'],
  },
  TemperatureLogitsWarper: { settings: ['temperature'] },
  // It weighs the total probability of the timestamps, which end the vocabulary, against the best text.
  WhisperTimeStampLogitsProcessor: {
    tokens: ['eos_token_id', 'no_timestamps_token_id', 'timestamp_begin'],
    settings: ['begin_index', 'max_initial_timestamp_index'],
    also: 'later tokens',
  },
};

const classes = library as unknown as Record<string, { prototype: object } | undefined>;
/** By prototype, since a subclass may do anything, and a minifier changes names. */
const KIND_OF = new Map(Object.entries(KINDS).map(([name, k]) => [classes[name]?.prototype, k]));

/** A processor that is understood, with its members as they are at this step. */
export interface Rule {
  prototype: { _call: Processor };
  kind: Kind;
  members: Record<string, unknown>;
  /** The ids in its `tokens` members. */
  named: number[];
}

function ruleOf(processor: object): Rule | undefined {
  const prototype = Object.getPrototypeOf(processor);
  const kind = KIND_OF.get(prototype);
  if (kind === undefined) return undefined;
  const { tokens = [], settings = [] } = kind;
  const members: Record<string, unknown> = { ...processor };
  const strange = (name: string): boolean => !tokens.includes(name) && !settings.includes(name);
  if (Object.keys(members).some(strange)) return undefined;
  const { temperature = 1 } = members as { temperature?: number };
  if (!(temperature > 0 && temperature < Infinity)) return undefined;
  const named = tokens.map((name) => members[name]).flat(3);
  if (!named.every((id) => Number.isInteger(id) || typeof id === 'bigint')) return undefined;
  return { prototype, kind, members, named: named.map(Number) };
}

/** The rules of a list of processors, or undefined if any of them needs to see every logit. */
export function rulesOf(list: object): Rule[] | undefined {
  if (Object.getPrototypeOf(list) !== library.LogitsProcessorList.prototype) return undefined;
  const rules = (list as library.LogitsProcessorList).processors.map(ruleOf);
  return rules.every((rule) => rule !== undefined) ? rules : undefined;
}

/** The tokens that the rules single out after this sequence, in order and each once. */
export function singledOut(rules: Rule[], sequence: bigint[], units: number): Int32Array {
  const ids: number[] = [];
  for (const { kind, named } of rules) {
    for (const id of named) ids.push(id);
    if (kind.also === 'sequence') for (const id of sequence) ids.push(Number(id));
    if (kind.also === 'later tokens') for (let id = Math.min(...named); id < units;) ids.push(id++);
  }
  const sorted = new Int32Array(ids.filter((id) => id >= 0 && id < units)).sort();
  return sorted.filter((id, i) => i === 0 || id !== sorted[i - 1]);
}

/** Below every id that a processor can name, so that such a token equals no other. */
const UNLISTED = -(2 ** 32);

/** A token's place in `ids`. A token that has none gets a number that is no place either. */
function renumber(token: number, ids: Int32Array, units: number): number {
  if (token < 0 || token >= units) return token;
  let [low, high] = [0, ids.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (ids[middle] < token) low = middle + 1;
    else high = middle;
  }
  return ids[low] === token ? low : UNLISTED + token;
}

/** Processes the `logits` of the tokens `ids`, which are in order and include all singled out. */
export function applyRules(
  rules: Rule[],
  sequence: bigint[],
  { ids, logits, units }: { ids: Int32Array; logits: Float32Array; units: number },
): Float32Array {
  if (rules.length === 0) return logits;
  const place = (token: unknown): number => renumber(Number(token), ids, units);
  const places = (value: unknown): unknown =>
    Array.isArray(value) ? value.map(places) : place(value);
  const sequences = [sequence.map((token) => BigInt(place(token)))];
  let row = new library.Tensor('float32', logits, [1, ids.length]);
  for (const { prototype, kind, members } of rules) {
    const copy = Object.assign(Object.create(prototype), members);
    for (const name of kind.tokens ?? []) copy[name] = places(members[name]);
    row = copy._call(sequences, row);
  }
  return row.data;
}
