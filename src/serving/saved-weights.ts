import { damaged } from '../base/state.js';
import { finish, inGrowingParts, type Steps } from '../base/steps.js';
import type { KernelArray, Kernels } from '../kernels/index.js';
import { surelyFinite } from '../vectors/batch.js';

/** Refuses loaded weights that hold a NaN or an infinity, other than a bias that bans a neuron. */
export function checkSavedWeights(kernels: Kernels, arrays: Record<string, KernelArray>): void {
  finish(checkWeightsInSteps(kernels, arrays));
}

export function* checkWeightsInSteps(kernels: Kernels, arrays: Record<string, KernelArray>): Steps {
  for (const [name, values] of Object.entries(arrays)) {
    if (!(values instanceof Float32Array)) continue;
    const isBias = name === 'bias' || name === 'priors';
    const isSound = isBias ? (value: number) => value < Infinity : Number.isFinite;
    yield* inGrowingParts(values.length, (start, end) => {
      const part = values.subarray(start, end);
      if (!surelyFinite(kernels, part) && !part.every(isSound)) throw damaged(name);
    });
  }
}
