import type { Batch } from '../../vectors/batch.js';
import { LONGEST_SEARCH } from '../finders.js';
import { weightsOf } from './from-list.js';
import type { Scorer } from './scorer.js';

/** The first list that is asked for, and how much longer the next is when one comes back full. */
const FIRST_LENGTH = 128;
const GROWTH = 6;

export interface Scored {
  id: number;
  logit: number;
}

/** The best neurons for one input, as far down as a draw has needed them. */
export class Leaders {
  /** Undefined once every neuron is listed, in order. */
  private ids: Int32Array | undefined;
  logits: Float32Array;
  /** The list holds the neurons whose logit is above this, and may hold others. */
  floor: number;
  private cachedWeights: Float64Array | undefined;
  private top: number;

  constructor(
    private readonly scorer: Scorer,
    private readonly x: Batch,
    readonly temperature: number,
    best: Scored,
  ) {
    this.ids = Int32Array.of(best.id);
    this.logits = Float32Array.of(best.logit);
    this.floor = best.logit;
    this.top = best.logit;
  }

  get whole(): boolean {
    return this.ids === undefined;
  }

  /** The listed neurons' probabilities, over that of the best. */
  get weights(): Float64Array {
    return (this.cachedWeights ??= weightsOf(this.logits, this.top, this.temperature));
  }

  weightOf(logit: number): number {
    return Math.exp((logit - this.top) / this.temperature);
  }

  logitAt(weight: number): number {
    return this.top + this.temperature * Math.log(weight);
  }

  idAt(place: number): number {
    return this.ids ? this.ids[place] : place;
  }

  /** Kernels round differently, and a neuron must not seem to beat itself. */
  listedLogit({ id, logit }: Scored): number {
    return this.logits[this.ids ? this.ids.indexOf(id) : id] ?? logit;
  }

  /** The neurons in a list that is not whole. */
  members(): Set<number> {
    return new Set(this.ids);
  }

  /** Lengthens the list until it holds the neurons whose logit is above `least`. */
  reach(least: number): void {
    const { scorer, x } = this;
    const longest = LONGEST_SEARCH * scorer.units;
    let length = Math.min(Math.floor(longest), Math.max(FIRST_LENGTH, GROWTH * this.logits.length));
    for (; least < this.floor; length *= GROWTH) {
      if (length > longest || length < 1 || !(least > -1e38)) return this.listAll();
      const { ids, scores } = scorer.atLeast!(x, least, length);
      const found = ids.includes(-1) ? ids.indexOf(-1) : length;
      if (found === 0) return this.listAll();
      const floor = Math.max(least, scores[length - 1]);
      this.adopt(ids.subarray(0, found), scores.subarray(0, found), floor);
    }
  }

  listAll(): void {
    if (!this.whole) this.adopt(undefined, this.scorer.logits(this.x), -Infinity);
  }

  private adopt(ids: Int32Array | undefined, logits: Float32Array, floor: number): void {
    this.ids = ids;
    this.logits = logits;
    this.floor = floor;
    this.cachedWeights = undefined;
    for (let i = 0; i < logits.length; i++) this.top = Math.max(this.top, logits[i]);
  }
}
