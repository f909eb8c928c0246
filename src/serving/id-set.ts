/** A set of neurons, at one bit each: small enough to stay in the cache while a batch is checked. */
export class IdSet {
  private readonly words: Int32Array;

  constructor(units: number) {
    this.words = new Int32Array(Math.ceil(units / 32));
  }

  has(id: number): boolean {
    return (this.words[id >> 5] & (1 << id)) !== 0;
  }

  add(id: number): void {
    this.words[id >> 5] |= 1 << id;
  }

  /** Empties the set, whose members are all among ids[start … end). */
  clear(ids: Int32Array, start = 0, end = ids.length): void {
    for (let i = start; i < end; i++) this.words[ids[i] >> 5] = 0;
  }
}
