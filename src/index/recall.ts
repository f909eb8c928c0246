import { AgreementTally } from '../retrieval/calibration/agreement.js';
import type { Nearest } from './nearest.js';

export interface RecallMeasurement {
  /** The mean, over the queries, of the share of their true neighbours that a search found. */
  recall: number;
  /** The standard error of that mean. With one query it is that of its k neighbours. */
  standardError: number;
}

/** Compares searches with exact ones. A point's score is its distance, negated. */
export class RecallTally {
  private readonly tally = new AgreementTally();

  add(found: Nearest, truth: Nearest): void {
    const wanted = truth.rows.length;
    // A filter that nothing passes leaves nothing to find.
    if (wanted === 0) return;
    const scores = found.distances.map((distance) => -distance);
    this.tally.add(scores, -truth.sort().distances[wanted - 1], wanted);
  }

  result(): RecallMeasurement {
    const { agreement, standardError } = this.tally.result();
    return { recall: agreement, standardError };
  }
}
