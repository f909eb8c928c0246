/** Below the 2²⁴ entries that a V8 Map can hold. */
export const MAX_DICTIONARY_SIZE = 16_000_000;

/** Numbers distinct keys 0, 1, 2, … in order of first appearance. */
export class Dictionary<Key extends string | number> {
  readonly keys: Key[] = [];
  private readonly ids = new Map<Key, number>();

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

  /** The id of a key, or -1. */
  find(key: Key): number {
    return this.ids.get(key) ?? -1;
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
    this.ids.set(own, this.size);
    return this.keys.push(own) - 1;
  }
}
