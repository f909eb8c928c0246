/** A draw from logits that are all known. */
import { mix } from '../../hash/mix.js';
import type { SampleSettings } from './options.js';

/** Uniform on (0, 1), as the kernel `draw` makes it for a neuron. */
const ticketOf = (seed: number, id: number): number => ((mix(seed + id) >>> 1) + 0.5) / 2 ** 31;

/** A neuron's Gumbel noise. */
export const noiseOf = (seed: number, id: number): number =>
  -Math.log(-Math.log1p(-ticketOf(seed, id)));

/** The logits of some neurons, or of all of them in order. */
export interface Logits {
  ids?: Int32Array;
  logits: Float32Array;
}

/** Bans, in place, all but the `k` best. The earlier of equals stay. */
function keepBest(logits: Float32Array, k: number): void {
  const bar = logits.slice().sort()[logits.length - k];
  let ties = logits.reduce((left, logit) => left - Number(logit > bar), k);
  for (let i = 0; i < logits.length; i++) {
    if (logits[i] < bar || (logits[i] === bar && ties-- <= 0)) logits[i] = -Infinity;
  }
}

function massAbove(weights: Float64Array, bar: number): number {
  let mass = 0;
  for (let i = 0; i < weights.length; i++) if (weights[i] > bar) mass += weights[i];
  return mass;
}

/**
 * The neuron with the largest logit / temperature + noise, of those that the settings keep, or −1 if
 * all are banned. The list may be spoilt.
 */
export function drawFromList(
  { ids, logits }: Logits,
  settings: SampleSettings,
  seed: number,
): number {
  const { temperature, topK, topP, minP } = settings;
  let top = -Infinity;
  for (let i = 0; i < logits.length; i++) top = Math.max(top, logits[i]);
  if (top === -Infinity) return -1;
  if (!Number.isFinite(top)) {
    throw new RangeError("The layer's logits overflow, so nothing can be drawn. Scale its input.");
  }
  const idAt = (place: number): number => (ids ? ids[place] : place);
  if (temperature === 0 || topK === 1) return idAt(logits.indexOf(top));
  if (topK < logits.length) keepBest(logits, topK);
  const weights = new Float64Array(logits.length);
  for (let i = 0; i < logits.length; i++) weights[i] = Math.exp((logits[i] - top) / temperature);

  // The largest noisy logit is the shortest time, where a time is e^−noise / weight.
  const drawAbove = (bar: number): number => {
    let [winner, shortest] = [0, Infinity];
    for (let i = 0; i < weights.length; i++) {
      if (!(weights[i] > bar && weights[i] >= minP)) continue;
      const ticket = ticketOf(seed, idAt(i));
      if (ticket >= shortest * weights[i]) continue;
      const time = -Math.log1p(-ticket) / weights[i];
      if (time < shortest) [winner, shortest] = [i, time];
    }
    return winner;
  };
  // A neuron is in the nucleus if those that beat it hold less than `topP`. A draw outside it rules
  // out all that are no better, so no sort is needed.
  const nucleus = topP < 1 ? topP * massAbove(weights, 0) : Infinity;
  let place = drawAbove(0);
  while (topP < 1 && massAbove(weights, weights[place]) >= nucleus)
    place = drawAbove(weights[place]);
  return idAt(place);
}
