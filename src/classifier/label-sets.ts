/** Metrics of sets of labels, as scikit-learn defines them. */

export interface LabelMetrics {
  label: string;
  precision: number;
  recall: number;
  f1: number;
  /** The examples that have the label. */
  support: number;
  /** The examples that were given it. */
  predicted: number;
}

/** How well the labels whose confidence reaches `threshold` match the true ones. */
export interface SetMetrics {
  threshold: number;
  microPrecision: number;
  microRecall: number;
  microF1: number;
  /** The mean F1 of the labels that some example has or was given. */
  macroF1: number;
  /** Those labels, the commonest first. Only with the option `perLabel`. */
  perLabel?: LabelMetrics[];
}

interface Counts {
  hits: number;
  support: number;
  predicted: number;
}

function ratesOf({ hits, support, predicted }: Counts): {
  precision: number;
  recall: number;
  f1: number;
} {
  return {
    precision: hits && hits / predicted,
    recall: hits && hits / support,
    f1: hits && (2 * hits) / (support + predicted),
  };
}

/** @internal Adds up the metrics, an example at a time. */
export class SetScorer {
  private readonly counts = new Map<string, Counts>();

  constructor(readonly threshold: number) {}

  add(predicted: readonly string[], truth: readonly string[]): void {
    for (const label of truth) this.countsOf(label).support++;
    for (const label of predicted) {
      const counts = this.countsOf(label);
      counts.predicted++;
      if (truth.includes(label)) counts.hits++;
    }
  }

  result(perLabel = false): SetMetrics {
    const total = { hits: 0, support: 0, predicted: 0 };
    const labels = Array.from(this.counts, ([label, counts]) => {
      total.hits += counts.hits;
      total.support += counts.support;
      total.predicted += counts.predicted;
      return { label, ...ratesOf(counts), support: counts.support, predicted: counts.predicted };
    });
    const micro = ratesOf(total);
    return {
      threshold: this.threshold,
      microPrecision: micro.precision,
      microRecall: micro.recall,
      microF1: micro.f1,
      macroF1: labels.reduce((sum, { f1 }) => sum + f1, 0) / (labels.length || 1),
      ...(perLabel && { perLabel: labels.sort((a, b) => b.support - a.support) }),
    };
  }

  private countsOf(label: string): Counts {
    if (!this.counts.has(label)) this.counts.set(label, { hits: 0, support: 0, predicted: 0 });
    return this.counts.get(label)!;
  }
}
