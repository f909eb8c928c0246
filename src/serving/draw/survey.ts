/**
 * What a noisy list says of the whole layer. It is a sample in which each neuron's chance to be listed
 * is known, so sums over the layer can be estimated without bias, and with a standard error
 * (Horvitz and Thompson, 1952).
 */
import type { NoisyList } from '../../retrieval/retrieval.js';
import { type Logits, noiseOf } from './from-list.js';
import type { SampleSettings } from './options.js';

/** Standard errors by which a neuron must lie inside or outside the nucleus for that to be clear. */
const CLEAR = 2.5;
/** A standard error of the nucleus's edge, as a share of the nucleus, that is small enough. */
const TOLERANCE = 0.005;
/** The same as `CLEAR` for the top k, outside which a draw should all but never fall. */
const CLEAR_RANK = 4;
/** So many neurons that were listed by luck show how much such a neuron can stand for. */
const TELLING = 16;

/** An estimate of a sum, and its variance. */
class Sum {
  value = 0;
  variance = 0;

  add(term: number, chance: number): void {
    this.value += term / chance;
    this.variance += (1 - chance) * (term / chance) ** 2;
  }
}

/** A draw; or if it is unclear whether the settings keep that, its logit; or neither. */
export interface Verdict {
  id?: number;
  logit?: number;
}

export class Survey {
  /** The places of the neurons that draws would give, in their order. */
  private readonly order: number[];
  private readonly ids: number[];
  private readonly logits: number[];
  private readonly chances: number[];
  private readonly top: number;
  /** Each neuron's probability over that of the best listed. */
  private readonly weights: number[];
  /** A neuron with this weight, and with no noise, would just be listed. */
  private readonly floor: number;
  /** A sample says nothing of the neurons that it missed, so a variance counts one more like this. */
  private readonly missed: number;

  /** `apart` are neurons that the list was made without, and whose logits are known. */
  constructor(
    list: NoisyList,
    private readonly look: { temperature: number; seed: number; depth: number },
    apart: Required<Logits> = { ids: new Int32Array(0), logits: new Float32Array(0) },
  ) {
    const { temperature, seed, depth } = look;
    const ids = (this.ids = [...list.ids, ...apart.ids]);
    const logits = (this.logits = [...list.scores, ...apart.logits]);
    this.chances = [...list.chances, ...Array.from(apart.ids, () => 1)];
    const top = (this.top = logits.reduce((a, b) => Math.max(a, b)));
    this.weights = logits.map((logit) => Math.exp((logit - top) / temperature));
    const valueAt = (i: number): number => (logits[i] - top) / temperature + noiseOf(seed, ids[i]);
    const least = valueAt(0) - depth;
    this.floor = Math.exp(least);
    const terms = this.weights
      .map((w, i) => w / this.chances[i])
      .filter((_, i) => this.chances[i] < 0.5);
    this.missed =
      (terms.length < TELLING ? this.floor : terms.reduce((a, b) => Math.max(a, b))) ** 2;
    this.order = [...ids.keys()]
      .filter((i) => i < list.drawn || (i >= list.ids.length && valueAt(i) >= least))
      .sort((a, b) => valueAt(b) - valueAt(a));
  }

  /** log Σ exp(logit / temperature), with its standard error. */
  logTotal(): { value: number; error: number } {
    const total = new Sum();
    this.weights.forEach((weight, i) => total.add(weight, this.chances[i]));
    const error = Math.sqrt(total.variance + this.missed) / total.value;
    return { value: this.top / this.look.temperature + Math.log(total.value), error };
  }

  /** The first draw that the settings may keep. Logits under `least` are not kept. */
  draw(settings: SampleSettings, units: number, least: number): Verdict {
    for (const place of this.order) {
      const kept = this.logits[place] >= least && this.keeps(place, settings, units);
      if (kept !== false) return kept ? { id: this.ids[place] } : { logit: this.logits[place] };
    }
    return {};
  }

  private keeps(place: number, { topK, topP }: SampleSettings, units: number): boolean | undefined {
    if (topK === units && topP === 1) return true;
    const { logits, weights, chances, floor, missed } = this;
    const [rank, above, below] = [new Sum(), new Sum(), new Sum()];
    for (let i = 0; i < logits.length; i++) {
      (logits[i] > logits[place] ? above : below).add(weights[i], chances[i]);
      if (logits[i] > logits[place]) rank.add(1, chances[i]);
    }
    // Neurons that beat one so far above the floor are all but sure to be listed.
    const missedAbove = weights[place] > 2 * floor ? 0 : missed;
    const mostAbove = above.value + CLEAR * Math.sqrt(above.variance + missedAbove);
    if (topK < units) {
      const mostRank =
        rank.value + CLEAR_RANK * Math.sqrt(rank.variance + (floor / weights[place]) ** 2);
      if (!(mostRank < topK - 1)) return undefined;
      if (topP === 1) return true;
      // The top k hold at least as much as the best k that are listed.
      const best = Float64Array.from(weights).sort().subarray(-topK);
      return mostAbove < topP * best.reduce((sum, weight) => sum + weight) || undefined;
    }
    // It is in the nucleus if those that beat it hold less than `topP`, which makes this negative.
    const excess = (1 - topP) * above.value - topP * below.value;
    const errorWith = (moreAbove: number, moreBelow: number): number =>
      Math.sqrt(
        (1 - topP) ** 2 * (above.variance + moreAbove) + topP ** 2 * (below.variance + moreBelow),
      );
    if ((1 - topP) * mostAbove < topP * weights[place]) return true;
    const error = excess < 0 ? errorWith(missedAbove, 0) : errorWith(0, missed);
    const settled =
      Math.abs(excess) > CLEAR * error || error < TOLERANCE * topP * (above.value + below.value);
    return settled ? excess < 0 : undefined;
  }
}
