import { filled, padded } from '../../base/arrays.js';
import { BLOCK, type KernelArray, type Kernels } from '../../kernels/index.js';
import { NO_BYTES, NO_FLOATS, NO_INTS } from '../../kernels/index.js';

/** A slot's 4-bit code takes whole lines of the cache, each for 128 values. */
const codeBytes = (bits: number): number => 64 * Math.ceil(bits / 128);

/**
 * Where the ranked table keeps each neuron's signature, in the layout that the kernels read. A
 * bucket is a list of blocks of 32 slots, so it is never full.
 */
export class Slots {
  first: Int32Array;
  next = NO_INTS as Int32Array;
  signatures = NO_BYTES as Uint8Array;
  priors = NO_FLOATS as Float32Array;
  scales = NO_FLOATS as Float32Array;
  ids = NO_INTS as Int32Array;
  /** These two are empty unless the slots are `coded`. */
  codes = NO_BYTES as Uint8Array;
  codeTerms = NO_FLOATS as Float32Array;
  /** Each neuron's distance from its centre. */
  radii = NO_FLOATS as Float32Array;
  /** By neuron id; −1 where there is none. */
  slotOf: Int32Array;
  bucketOf: Int32Array;
  private blocks = 0;
  private readonly vacant: number[][];
  /** Blocks that no bucket owns. */
  private readonly spare: number[] = [];

  /** Gives each neuron with a bucket a slot. A bucket's blocks start out side by side. */
  constructor(
    private readonly kernels: Kernels,
    private readonly bits: number,
    readonly coded: boolean,
    buckets: number,
    bucketOf: Int32Array,
  ) {
    const sizes = new Int32Array(buckets);
    for (let id = 0; id < bucketOf.length; id++) if (bucketOf[id] >= 0) sizes[bucketOf[id]]++;
    const room = sizes.reduce((total, size) => total + Math.ceil(size / BLOCK), 1);
    this.first = kernels.ints(BLOCK * Math.ceil(buckets / BLOCK)).fill(-1);
    this.makeRoom(room);

    const cursors = new Int32Array(buckets);
    this.vacant = Array.from(sizes, (size, bucket) => {
      cursors[bucket] = this.blocks * BLOCK;
      if (size === 0) return [];
      this.first[bucket] = this.blocks;
      for (let left = size; left > 0; left -= BLOCK, this.blocks++) {
        this.next[this.blocks] = left > BLOCK ? this.blocks + 1 : -1;
      }
      return Array.from({ length: -size & (BLOCK - 1) }, (_, i) => this.blocks * BLOCK - 1 - i);
    });
    this.bucketOf = bucketOf;
    this.slotOf = new Int32Array(bucketOf.length).fill(-1);
    for (let id = 0; id < bucketOf.length; id++) {
      if (bucketOf[id] >= 0) this.ids[(this.slotOf[id] = cursors[bucketOf[id]]++)] = id;
    }
  }

  get bytes(): number {
    return [...this.arrays(), this.radii, this.slotOf, this.bucketOf].reduce(
      (total, array) => total + array.byteLength,
      0,
    );
  }

  /** The neurons, in the order of their slots. */
  occupants(): Int32Array {
    const ids = this.ids.slice();
    let count = 0;
    for (let slot = 0; slot < ids.length; slot++) if (ids[slot] >= 0) ids[count++] = ids[slot];
    return ids.subarray(0, count);
  }

  add(id: number, bucket: number): void {
    if (id >= this.slotOf.length) {
      const length = Math.ceil(1.25 * (id + 1));
      this.slotOf = padded(this.slotOf, length, -1);
      this.bucketOf = padded(this.bucketOf, length, -1);
    }
    if (this.vacant[bucket].length === 0) this.addBlock(bucket);
    this.slotOf[id] = this.vacant[bucket].pop()!;
    this.bucketOf[id] = bucket;
    this.ids[this.slotOf[id]] = id;
  }

  /** Frees the neuron's slot, and returns the bucket that it was in, or −1. */
  remove(id: number): number {
    const bucket = this.bucketOf[id] ?? -1;
    if (bucket < 0) return -1;
    const slot = this.slotOf[id];
    this.priors[slot] = -Infinity;
    this.scales[slot] = 0;
    this.ids[slot] = this.slotOf[id] = this.bucketOf[id] = -1;
    this.vacant[bucket].push(slot);
    return bucket;
  }

  /** Takes every neuron out of a bucket, and returns them. Its blocks become spare. */
  empty(bucket: number): Int32Array {
    const members: number[] = [];
    for (let block = this.first[bucket]; block >= 0; block = this.next[block]) {
      members.push(
        ...this.ids.subarray(block * BLOCK, (block + 1) * BLOCK).filter((id) => id >= 0),
      );
      this.spare.push(block);
    }
    for (const id of members) this.remove(id);
    this.first[bucket] = -1;
    this.vacant[bucket] = [];
    return Int32Array.from(members).sort();
  }

  /** Adds an empty bucket at the end. */
  addBucket(): void {
    const old = this.first;
    if (this.vacant.length === old.length) {
      this.first = filled(this.kernels.ints(old.length + BLOCK).fill(-1), old);
      this.kernels.release(old);
    }
    this.vacant.push([]);
  }

  dispose(): void {
    for (const array of this.arrays()) if (array.length > 0) this.kernels.release(array);
  }

  private arrays(): KernelArray[] {
    const { first, next, signatures, priors, scales, ids, codes, codeTerms } = this;
    return [first, next, signatures, priors, scales, ids, codes, codeTerms];
  }

  private makeRoom(blocks: number): void {
    const { kernels, bits } = this;
    const slots = blocks * BLOCK;
    const old = this.arrays().slice(1);
    this.signatures = filled(kernels.bytes((slots * bits) / 8), this.signatures);
    this.priors = filled(kernels.floats(slots).fill(-Infinity), this.priors);
    this.scales = filled(kernels.floats(slots), this.scales);
    this.ids = filled(kernels.ints(slots).fill(-1), this.ids);
    this.radii = padded(this.radii, slots);
    if (this.coded) {
      this.codes = filled(kernels.bytes(slots * codeBytes(bits)), this.codes);
      this.codeTerms = filled(kernels.floats(2 * slots), this.codeTerms);
    }
    this.next = filled(kernels.ints(blocks), this.next);
    for (const array of old) if (array.length > 0) kernels.release(array);
  }

  private addBlock(bucket: number): void {
    if (this.spare.length === 0 && this.blocks === this.next.length) {
      this.makeRoom(Math.ceil(1.25 * this.blocks) + 8);
    }
    const block = this.spare.pop() ?? this.blocks++;
    this.next[block] = this.first[bucket];
    this.first[bucket] = block;
    for (let i = BLOCK - 1; i >= 0; i--) this.vacant[bucket].push(block * BLOCK + i);
  }
}
