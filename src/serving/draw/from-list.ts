import type { Random } from '../../base/random.js';

/** exp((logit − top) / temperature) for each logit. */
export function weightsOf(logits: Float32Array, top: number, temperature: number): Float64Array {
  if (!Number.isFinite(top)) {
    throw new RangeError("The layer's logits overflow, so nothing can be drawn. Scale its input.");
  }
  const weights = new Float64Array(logits.length);
  for (let i = 0; i < logits.length; i++) weights[i] = Math.exp((logits[i] - top) / temperature);
  return weights;
}

/** The sum of the weights that exceed `bar`. */
export function massAbove(weights: Float64Array, bar: number): number {
  let mass = 0;
  for (let i = 0; i < weights.length; i++) if (weights[i] > bar) mass += weights[i];
  return mass;
}

/** The place of one of the weights that exceed `bar`, drawn in proportion to them. */
export function drawAbove(weights: Float64Array, bar: number, random: Random): number {
  let left = random.uniform() * massAbove(weights, bar);
  let last = 0;
  for (let i = 0; i < weights.length && left >= 0; i++) {
    if (!(weights[i] > bar)) continue;
    left -= weights[i];
    last = i;
  }
  return last;
}

/**
 * A place in a whole list of logits, in any order. A neuron is in the nucleus if those that beat it
 * hold less than `topP`. A draw outside it rules out all that are no better, so no sort is needed.
 */
export function drawFromList(
  logits: Float32Array,
  { temperature, topP }: { temperature: number; topP: number },
  random: Random,
): number {
  let top = -Infinity;
  for (let i = 0; i < logits.length; i++) top = Math.max(top, logits[i]);
  const weights = weightsOf(logits, top, temperature);
  let place = drawAbove(weights, 0, random);
  if (topP === 1) return place;
  const nucleus = topP * massAbove(weights, 0);
  while (massAbove(weights, weights[place]) >= nucleus) {
    place = drawAbove(weights, weights[place], random);
  }
  return place;
}
