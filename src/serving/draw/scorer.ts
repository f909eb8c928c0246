import type { TopK } from '../../retrieval/retrieval.js';
import type { Batch } from '../../vectors/batch.js';

/** The ways in which a draw may ask a layer for logits. Each result belongs to the caller. */
export interface Scorer {
  readonly units: number;
  /** Each input's k best neurons. */
  best(x: Batch, k: number, exact: boolean): TopK;
  /** Every logit: [rows × units]. */
  logits(x: Batch): Float32Array;
  /** The logits of some neurons for one input. */
  logitsOf(x: Batch, ids: Int32Array): Float32Array;
  /**
   * Up to `most` neurons for one input, best first, among them those whose logit is at least
   * `least`. A layer lacks this if its search has no calibrated stop.
   */
  atLeast?: (x: Batch, least: number, most: number) => TopK;
}
