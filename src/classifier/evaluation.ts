/** Scores a model on examples, a batch at a time. */
import type { Steps } from '../base/steps.js';
import type { Example } from '../data/example.js';
import { type ExampleRun, labelNames, spellingIn } from './examples.js';
import { type SetMetrics, SetScorer } from './label-sets.js';
import type { Propensity, RankingMetrics, Scorer } from './metrics.js';
import type { Model, RankOptions } from './model.js';
import { isUnknown, LARGEST_SET, listPredictions } from './predictions.js';
import { SHORTLIST, type Unlabelled } from './options.js';
import { inBatches, rowsPerStep, SEARCHED_ROWS, span } from './rerank/rows.js';
import { type EncodedExamples, takeEncoded } from './schema.js';

/** `precisionAt1`, `recallAt5`, `microF1` and so on, each from 0 to 1. */
export interface Metrics extends RankingMetrics, SetMetrics {
  /** Examples with no feature that the model knows. They are scored like any other. */
  unknown: number;
  /** With `unlabelled: 'none'`: those of the examples that have no label. No ranking counts them. */
  unlabelled?: number;
  /** With `unlabelled: 'none'`: how many of those were given a label. */
  falseAlarms?: number;
}

interface Scoring {
  cutoffs: readonly number[];
  threshold: number;
  unlabelled: Unlabelled;
  propensity?: Propensity;
}

/** @internal */
export class Evaluation {
  private readonly rankings: Scorer;
  private readonly sets: SetScorer;
  private unknown = 0;
  private falseAlarms = 0;

  constructor(
    private readonly model: Model,
    private readonly scoring: Scoring,
    private readonly options: RankOptions,
  ) {
    this.rankings = model.scorer(scoring.cutoffs, scoring.propensity);
    this.sets = new SetScorer(scoring.threshold);
  }

  /** `batch` is the run, encoded. `ready` is called before each use of the model. */
  *add({ examples }: ExampleRun, batch: EncodedExamples, ready: () => void): Steps {
    const size = rowsPerStep(batch.features, SEARCHED_ROWS);
    yield* inBatches(span(0, examples.length), size, (rows) => {
      ready();
      this.score(examples.slice(rows[0], rows[0] + rows.length), takeEncoded(batch, rows));
    });
  }

  private score(examples: Example[], batch: EncodedExamples): void {
    const { model, options, rankings, sets } = this;
    // A second look ranks its whole shortlist at no more cost, which spares most sets a second pass.
    const reranked = model.refinements.second && options.rerank !== false;
    const ranked = model.rank(batch, Math.max(rankings.depth, reranked ? SHORTLIST : 1), options);
    rankings.add(ranked.ids, batch.labels);
    const deep = model.rankDownTo(batch, ranked, sets.threshold, LARGEST_SET, options);
    listPredictions(model, batch, deep, sets.threshold).forEach((predictions, row) => {
      const names = labelNames('labels', examples[row].labels);
      const truth = new Set(names.map((name) => spellingIn(model.schema.labels, name)));
      if (truth.size === 0 && this.scoring.unlabelled === 'skip') return;
      if (truth.size === 0 && predictions.length > 0) this.falseAlarms++;
      sets.add(
        predictions.map(({ label }) => label),
        [...truth],
      );
      if (isUnknown(batch, row)) this.unknown++;
    });
  }

  result(perLabel?: boolean): Metrics {
    const { unknown, falseAlarms } = this;
    const metrics = { ...this.rankings.result(), unknown, ...this.sets.result(perLabel) };
    if (this.scoring.unlabelled === 'skip') return metrics;
    const { examples, skipped: unlabelled } = metrics;
    return { ...metrics, examples: examples + unlabelled, skipped: 0, unlabelled, falseAlarms };
  }
}
