import { eachInSteps, type Steps } from '../base/steps.js';

/** Below the 2²⁴ entries that a V8 Map can hold. */
const MAX_DICTIONARY_SIZE = 16_000_000;
/** A full Map and a full array are each copied into a larger one. */
const GROWTH_BYTES_PER_KEY = 72;
/** JSON is built in pieces and then joined, at up to two bytes a character. */
const JSON_BYTES_PER_CHARACTER = 4;

/** Numbers distinct keys 0, 1, 2, … in order of first appearance. */
export class Dictionary<Key extends string | number> {
  readonly keys: Key[] = [];
  private readonly ids = new Map<Key, number>();
  private characters = 0;

  /** `what` names the keys, in the plural, for the error on overflow. */
  constructor(
    private readonly what: string,
    keys: Iterable<Key> = [],
  ) {
    for (const key of keys) this.add(key);
  }

  get size(): number {
    return this.keys.length;
  }

  /** The heap, beyond what it holds, that it may need at once to grow or to be saved. */
  get headroom(): number {
    return GROWTH_BYTES_PER_KEY * this.size + JSON_BYTES_PER_CHARACTER * this.characters;
  }

  /** The id of a key, or -1. */
  find(key: Key): number {
    return this.ids.get(key) ?? -1;
  }

  *addAll(keys: readonly Key[]): Steps<this> {
    yield* eachInSteps(keys.length, (i) => this.add(keys[i]));
    return this;
  }

  /** The id of a key, which is added if new. */
  add(key: Key): number {
    const known = this.ids.get(key);
    if (known !== undefined) return known;
    if (this.size === MAX_DICTIONARY_SIZE) {
      throw new RangeError(
        `The data has more than ${MAX_DICTIONARY_SIZE} distinct ${this.what}, which is the limit.`,
      );
    }
    // A substring keeps the whole block of the file that it came from alive; a copy does not.
    const own = (typeof key === 'string' ? ` ${key}`.slice(1) : key) as Key;
    if (typeof own === 'string') this.characters += own.length;
    this.ids.set(own, this.size);
    return this.keys.push(own) - 1;
  }
}
