/** Measures how far a head's draws are from those of the float layer. */
import { createKernels } from '../../src/kernels/index.js';
import type { HashedHead, SampleOptions } from '../../src/head.js';
import { emptyTopK, type TopK } from '../../src/retrieval/retrieval.js';
import { drawIds } from '../../src/serving/draw/draw.js';
import type { Scorer } from '../../src/serving/draw/scorer.js';

const kernels = createKernels({ threads: 1 });

/** Answers for one input from all of its logits, and so never misses a neuron. */
function perfectScorer(logits: Float32Array): Scorer {
  const best = (k: number): TopK => {
    const list = emptyTopK(1, k);
    const none = [new Float32Array(0), new Int32Array(0)] as const;
    kernels.keepBest(logits, 1, logits.length, ...none, 0, k, list.scores, list.ids);
    return list;
  };
  return {
    units: logits.length,
    best: (_, k) => best(k),
    logits: () => logits,
    logitsOf: (_, ids) => Float32Array.from(ids, (id) => logits[id]),
    atLeast: (_, __, most) => best(most),
  };
}

/**
 * Draws once from the head, and once with the same random numbers from exact logits. The share of
 * such pairs that differ bounds the total variation distance that the search and rounding cause.
 */
export function differs(
  head: HashedHead,
  x: Float32Array,
  logits: Float32Array,
  options: SampleOptions,
): { id: number; different: boolean } {
  const [id] = head.sample(x, options);
  return {
    id,
    different: id !== drawIds(perfectScorer(logits), { rows: 1, values: x }, options)[0],
  };
}

/** The probability of the neurons that beat `id`. */
export function massAhead(logits: Float32Array, id: number, temperature: number): number {
  let ahead = 0;
  let total = 0;
  for (let i = 0; i < logits.length; i++) {
    const gap = (logits[i] - logits[id]) / temperature;
    // A million such neurons would not show in the sum.
    if (gap < -25) continue;
    const weight = Math.exp(gap);
    total += weight;
    if (weight > 1) ahead += weight;
  }
  return ahead / total;
}
