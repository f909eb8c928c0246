import type { DrawRequest, Inputs, NoisyList, TopK } from '../../retrieval/retrieval.js';
import type { Restriction } from '../restriction.js';

/** The ways in which a draw may ask a layer for logits. */
export interface Scorer {
  readonly units: number;
  /** [rows × ids], or [rows × units] for all of the neurons. The result belongs to the caller. */
  logits(x: Inputs, ids?: Int32Array): Float32Array;
  /** A layer has this only if its search has a calibrated stop. */
  search?: {
    best(x: Inputs, k: number, options: Restriction & { leastScore?: number }): TopK;
    noisy(x: Inputs, request: Omit<DrawRequest, 'stop'>): (NoisyList | undefined)[];
  };
}
