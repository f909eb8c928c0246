import { damaged } from '../base/state.js';
import type { KernelArray, Kernels } from '../kernels/index.js';
import { surelyFinite } from '../vectors/batch.js';

/** Refuses loaded weights that hold a NaN or an infinity, other than a bias that bans a neuron. */
export function checkSavedWeights(kernels: Kernels, arrays: Record<string, KernelArray>): void {
  for (const [name, values] of Object.entries(arrays)) {
    if (!(values instanceof Float32Array)) continue;
    const isBias = name === 'bias' || name === 'priors';
    const isSound = isBias ? (value: number) => value < Infinity : Number.isFinite;
    if (!surelyFinite(kernels, values) && !values.every(isSound)) throw damaged(name);
  }
}
