import { damaged } from '../base/state.js';
import type { KernelArray, Kernels } from '../kernels/index.js';
import { surelyFinite } from '../vectors/batch.js';

/** Refuses loaded weights that hold a NaN or an infinity, which no training leaves behind. */
export function checkSavedWeights(kernels: Kernels, arrays: Record<string, KernelArray>): void {
  for (const [name, values] of Object.entries(arrays)) {
    if (!(values instanceof Float32Array)) continue;
    if (!surelyFinite(kernels, values) && !values.every(Number.isFinite)) throw damaged(name);
  }
}
