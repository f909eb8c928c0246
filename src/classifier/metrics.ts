/** Ranking metrics as the Extreme Classification Repository defines them. */
import type { IdRows } from '../base/rows.js';

/** The parameters of PSP@k (Jain, Prabhu and Varma, 2016). */
export interface Propensity {
  /** Default 0.55. The Repository has 0.5 for its Wikipedia sets, and 0.6 for its Amazon sets. */
  a?: number;
  /** Default 1.5, and for those sets 0.4 and 2.6. */
  b?: number;
}

type MetricName = 'precision' | 'recall' | 'ndcg' | 'propensityPrecision';

/** `precisionAt1`, `recallAt5`, `ndcgAt3`, `propensityPrecisionAt1` and so on, each from 0 to 1. */
export interface RankingMetrics extends Record<`${MetricName}At${number}`, number> {
  /** The examples scored. */
  examples: number;
  /** Examples with no label that were left out. */
  skipped: number;
}

/** @internal Adds up metrics, a batch at a time. */
export class Scorer {
  private examples = 0;
  private skipped = 0;
  private readonly sums;
  /** 1 / propensity = 1 + (ln N − 1) (B + 1)^A (N_label + B)^−A */
  private readonly weight: (label: number) => number;

  /** `counts` says in how many of `total` training examples each label occurred. */
  constructor(
    cutoffs: readonly number[],
    counts: Int32Array,
    total: number,
    { a = 0.55, b = 1.5 }: Propensity = {},
  ) {
    this.sums = cutoffs.map((k) => ({ k, hits: 0, recall: 0, ndcg: 0, gain: 0, bestGain: 0 }));
    const scale = Math.max(0, Math.log(total) - 1) * (b + 1) ** a;
    this.weight = (label) => 1 + scale * ((counts[label] ?? 0) + b) ** -a;
  }

  /** How many labels of each ranking count. */
  get depth(): number {
    return Math.max(...this.sums.map(({ k }) => k));
  }

  /**
   * `ranked` holds the same number of ids for each row, best first, padded with -1.
   * In `truth`, each -1 is a label that training never saw, and so a miss.
   */
  add(ranked: Int32Array, truth: IdRows): void {
    const rows = truth.offsets.length - 1;
    const depth = ranked.length / rows;
    for (let r = 0; r < rows; r++) {
      const labels = truth.ids.subarray(truth.offsets[r], truth.offsets[r + 1]);
      if (labels.length) this.addRow(ranked.subarray(r * depth, (r + 1) * depth), labels);
      else this.skipped++;
    }
  }

  result(): RankingMetrics {
    const { examples, skipped } = this;
    const metrics: RankingMetrics = { examples, skipped };
    for (const { k, hits, recall, ndcg, gain, bestGain } of this.sums) {
      metrics[`precisionAt${k}`] = hits && hits / k / examples;
      metrics[`recallAt${k}`] = recall && recall / examples;
      metrics[`ndcgAt${k}`] = ndcg && ndcg / examples;
      metrics[`propensityPrecisionAt${k}`] = gain && gain / bestGain;
    }
    return metrics;
  }

  private addRow(ranked: Int32Array, labels: Int32Array): void {
    this.examples++;
    const wanted = new Set(labels);
    const bestWeights = Array.from(labels, (label) => this.weight(label)).sort((a, b) => b - a);
    for (const sum of this.sums) {
      let [hits, dcg, bestDcg] = [0, 0, 0];
      for (let rank = 0; rank < Math.min(sum.k, labels.length); rank++) {
        bestDcg += 1 / Math.log2(rank + 2);
        sum.bestGain += bestWeights[rank];
      }
      for (let rank = 0; rank < Math.min(sum.k, ranked.length); rank++) {
        if (ranked[rank] < 0 || !wanted.has(ranked[rank])) continue;
        hits++;
        dcg += 1 / Math.log2(rank + 2);
        sum.gain += this.weight(ranked[rank]);
      }
      sum.hits += hits;
      sum.recall += hits / labels.length;
      sum.ndcg += dcg / bestDcg;
    }
  }
}
