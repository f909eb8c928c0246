import type { Random } from '../../base/random.js';
import { mix } from '../../hash/mix.js';
import type { Batch } from '../../vectors/batch.js';
import { drawAbove, drawFromList, massAbove } from './from-list.js';
import type { Leaders, Scored } from './leaders.js';
import type { Scorer } from './scorer.js';

/** Random neurons scored for a draw, over √units. More of them leave the search less to find. */
const RANDOM_NEURONS = 4;
/** Draws that may fall outside the nucleus, and below the leaders, before every neuron is scored. */
const MOST_TRIES = 4;
/** Standard errors by which a neuron must lie inside or outside the nucleus for that to be clear. */
const CLEAR = 2.5;
/** A standard error of the nucleus's edge, as a share of the probability, that is small enough. */
const TOLERANCE = 0.005;
/** Each further look lists leaders until no other neuron, if sampled, would count for this share. */
const LOOKS = [0.04, 0.004];

/** Draws a neuron for one input, from all of them, while scoring few. */
export class HashedDraw {
  private readonly randomCount: number;
  /** A uniform sample of the neurons, which stands for those that are not leaders. */
  private sample: { ids: Int32Array; logits: Float32Array } | undefined;

  constructor(
    private readonly scorer: Scorer,
    private readonly x: Batch,
    private readonly leaders: Leaders,
    private readonly random: Random,
  ) {
    this.randomCount = Math.ceil(RANDOM_NEURONS * Math.sqrt(scorer.units));
  }

  /** Draws from the whole distribution until a draw lies in the nucleus. */
  fromNucleus(topP: number): number {
    const { leaders, random } = this;
    let outside = -Infinity;
    for (let tries = 0; tries < MOST_TRIES && !leaders.whole;) {
      let drawn: Scored;
      if (outside >= leaders.floor) {
        // The nucleus lies above a neuron that was refused, so the leaders hold all of it.
        const place = drawAbove(leaders.weights, leaders.weightOf(outside), random);
        drawn = { id: leaders.idAt(place), logit: leaders.logits[place] };
        if (!(drawn.logit > outside)) break;
      } else {
        drawn = this.fromAll();
        tries++;
      }
      if (topP === 1 || this.inNucleus(drawn, topP)) return drawn.id;
      outside = Math.max(outside, leaders.listedLogit(drawn));
    }
    leaders.listAll();
    return drawFromList(leaders.logits, { temperature: leaders.temperature, topP }, random);
  }

  /**
   * The neuron with the largest logit / temperature + Gumbel noise is a draw from the softmax. The
   * largest noises are made first, and their neurons scored. Any other neuron has less noise, so it
   * can win only with a high logit, and the search finds those (Mussmann, Levy and Ermon, 2017).
   *
   * A neuron's noise is −log of the time at which a Poisson process of rate 1 first strikes it.
   */
  private fromAll(): Scored {
    const { leaders, random, scorer } = this;
    const { temperature } = leaders;
    let winner = { id: leaders.idAt(0), logit: leaders.logits[0], value: -Infinity };
    const enter = (id: number, logit: number, time: number): void => {
      const value = logit - temperature * Math.log(time);
      if (value > winner.value) winner = { id, logit, value };
    };

    const struck = this.scoreRandomNeurons();
    let now = 0;
    for (let i = 0; i < struck.ids.length; i++) {
      now -= Math.log(1 - random.uniform()) / scorer.units;
      enter(struck.ids[i], struck.logits[i], now);
    }
    // A neuron's next strike is a function of its id, so entering it twice changes nothing.
    const salt = random.below(2 ** 32);
    const nextStrike = (id: number): number =>
      now - Math.log(((mix(mix(id) ^ salt) >>> 0) + 0.5) / 2 ** 32);
    const least = (): number => winner.value + temperature * Math.log(now);
    const enterLeaders = (): void => {
      const { logits } = leaders;
      const bar = least();
      for (let place = 0; place < logits.length; place++) {
        const id = leaders.idAt(place);
        if (logits[place] >= bar) enter(id, logits[place], nextStrike(id));
      }
    };
    // The leaders that are known already raise the bar, which shortens the search for the others.
    enterLeaders();
    leaders.reach(least());
    enterLeaders();
    return winner;
  }

  /** Whether the neurons that beat this one hold less than `topP`. Close calls look further. */
  private inNucleus(drawn: Scored, topP: number): boolean {
    const { leaders } = this;
    for (let look = 0; ; look++) {
      const logit = leaders.listedLogit(drawn);
      if (logit >= leaders.floor) {
        // Unlisted neurons add only to the total, so they cannot push this one out.
        const { weights } = leaders;
        const inside = massAbove(weights, leaders.weightOf(logit)) < topP * massAbove(weights, 0);
        if (inside || leaders.whole) return inside;
      }
      const { excess, error, total } = this.estimateExcess(logit, topP);
      if (Math.abs(excess) > CLEAR * error || error < TOLERANCE * total) return excess < 0;
      if (look === LOOKS.length) leaders.listAll();
      else leaders.reach(leaders.logitAt((LOOKS[look] * total) / this.standsFor));
    }
  }

  /** The weight of the neurons that beat a logit, less `topP` of the total, with a standard error. */
  private estimateExcess(
    logit: number,
    topP: number,
  ): { excess: number; error: number; total: number } {
    const { leaders, standsFor } = this;
    const { ids, logits } = (this.sample ??= this.scoreRandomNeurons());
    const listed = leaders.members();
    let total = massAbove(leaders.weights, 0);
    let excess = massAbove(leaders.weights, leaders.weightOf(logit)) - topP * total;
    // A sample says nothing of the neurons that it missed, so the heaviest possible one is counted.
    const share = logit >= leaders.floor ? topP : Math.max(topP, 1 - topP);
    let variance = (share * standsFor * leaders.weightOf(leaders.floor)) ** 2;
    for (let i = 0; i < ids.length; i++) {
      if (listed.has(ids[i])) continue;
      const weight = standsFor * leaders.weightOf(logits[i]);
      const term = weight * ((logits[i] > logit ? 1 : 0) - topP);
      total += weight;
      excess += term;
      variance += term * term;
    }
    return { excess, error: Math.sqrt(variance), total };
  }

  /** How many neurons each of a random sample stands for. */
  private get standsFor(): number {
    return this.scorer.units / this.randomCount;
  }

  private scoreRandomNeurons(): { ids: Int32Array; logits: Float32Array } {
    const { scorer, random } = this;
    const ids = new Int32Array(this.randomCount);
    for (let i = 0; i < ids.length; i++) ids[i] = random.below(scorer.units);
    return { ids, logits: scorer.logitsOf(this.x, ids) };
  }
}
