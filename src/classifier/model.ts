import type { State } from '../base/rows.js';
import { copyInSteps, type Steps, WorkQueue } from '../base/steps.js';
import { type Confidence, confidencesOf, usualConfidence } from './confidence.js';
import { type Propensity, Scorer } from './metrics.js';
import { checkFits, Network, type Sizes } from './network.js';
import type { RuntimeOptions } from './options.js';
import { type Ranked, rankedWithout } from './ranked.js';
import { inBatches, rowCount, rowsPerStep, SEARCHED_ROWS, span } from './rerank/rows.js';
import { type CalibratedLook, SecondLook } from './rerank/second-look.js';
import { contextOf } from './rerank/space.js';
import { firstLook } from './rerank/survey.js';
import { type EncodedExamples, type Schema, takeEncoded } from './schema.js';
import { NONE } from './unlabelled.js';
import { weigh } from './weighting.js';

/** What validation rows add to a trained network. */
export interface Refinements {
  /** For the scores of the network alone. */
  networkConfidence?: Confidence;
  second?: CalibratedLook;
}

export interface RankOptions {
  exact?: boolean;
  /** False for the network alone. */
  rerank?: boolean;
}

export type Inputs = Omit<EncodedExamples, 'labels'>;

/** A schema with the network that fits it, and what refines the network's answers. */
export class Model {
  readonly network: Network;
  /** Saves, and changes that are made in slices. Whatever changes the model must hurry them first. */
  readonly work = new WorkQueue();
  refinements: Refinements = {};
  /** The bits of each weight, if it was loaded from a quantized file. */
  quantizedBits?: number;
  private usual?: Confidence;

  /**
   * `copies` of the weights must fit in memory. They start at zero. The counts are for a schema
   * whose names are yet to be read.
   */
  constructor(
    readonly schema: Schema,
    readonly runtime: RuntimeOptions,
    copies: number,
    { features, labels } = { features: schema.features.size, labels: schema.labels.size },
  ) {
    const { settings } = schema;
    const sizes: Sizes = { features, labels, dimension: settings.dimension };
    checkFits(sizes, runtime, copies);
    this.network = new Network(sizes, settings.seed, runtime);
  }

  /** Random weights, but for what a smaller, trained model knows. That model is only read. */
  *initialize(base?: Model): Steps {
    yield* this.network.initialize(base?.network);
    const { networkConfidence, second } = base?.refinements ?? {};
    this.refinements = { networkConfidence };
    if (second)
      yield* this.openSecondLook(second.look.names, second.look.exportState(), second.confidence);
  }

  *openSecondLook(names: readonly string[], state: State, confidence: Confidence): Steps {
    const look = yield* SecondLook.open(contextOf(this.schema, this.runtime), names, state);
    this.refinements.second = { look, confidence };
  }

  /** Takes these in place of its own. */
  adopt(refinements: Refinements): void {
    this.work.hurry();
    this.refinements.second?.look.dispose();
    this.refinements = refinements;
  }

  scorer(cutoffs: readonly number[], propensity?: Propensity): Scorer {
    return new Scorer(cutoffs, this.schema.labelCounts, this.schema.examples, propensity);
  }

  /** The best `k` labels of each input, or all if there are fewer. */
  rank(inputs: Inputs, k: number, options: RankOptions): Ranked {
    const none = this.schema.labels.find(NONE);
    if (none < 0) return this.rankAll(inputs, k, options);
    const ranked = this.rankAll(inputs, k + 1, options);
    return rankedWithout(none, ranked, Math.min(k, ranked.depth));
  }

  /** The same, with "none of these" as a label like any other. */
  private rankAll(
    { features, texts, exclude }: Inputs,
    k: number,
    { exact, rerank }: RankOptions,
  ): Ranked {
    const depth = Math.min(k, this.schema.labels.size);
    const weighted = weigh(features, this.schema.weighting);
    const second = rerank === false ? undefined : this.refinements.second;
    if (second) {
      const { shortlist } = this.schema.settings;
      const options = { shortlist, depth, exact, exclude };
      return second.look.rank(firstLook(this.network, weighted, texts, options), depth);
    }
    return { ...this.network.topK(weighted, depth, { exact, exclude, output: 'softmax' }), depth };
  }

  /** What the network alone makes of many rows, with "none of these" as a label, in batches. */
  rankByNetwork(rows: EncodedExamples, k: number): Steps<Ranked[]> {
    const size = rowsPerStep(rows.features, SEARCHED_ROWS);
    return inBatches(span(0, rowCount(rows.labels)), size, (chosen) =>
      this.rankAll(takeEncoded(rows, chosen), k, { rerank: false }),
    );
  }

  /** The calibration of the scores that `rank` gives with these options. */
  confidence({ rerank }: RankOptions): Confidence {
    const { second, networkConfidence } = this.refinements;
    if (second && rerank !== false) return second.confidence;
    return networkConfidence ?? (this.usual ??= usualConfidence(this.schema));
  }

  /** Deepens a ranking, up to `most`, until it has every label whose confidence reaches `threshold`. */
  rankDownTo(
    inputs: Inputs,
    first: Ranked,
    threshold: number,
    most: number,
    options: RankOptions,
  ): Ranked & { confidences: Float64Array } {
    const limit = Math.min(most, this.schema.labels.size);
    for (
      let ranked = first;
      ;
      ranked = this.rank(inputs, Math.min(limit, 4 * ranked.depth), options)
    ) {
      const { depth } = ranked;
      const confidences = confidencesOf(this.confidence(options), ranked);
      const cutShort = confidences.some(
        (value, i) => i % depth === depth - 1 && value >= threshold,
      );
      if (!cutShort || depth >= limit) return { ...ranked, confidences };
    }
  }

  /** A copy of the network's state, made in `spare` where that has the room. */
  *snapshot(spare: State = {}): Steps<State> {
    const state = this.network.exportState();
    for (const [name, live] of Object.entries(this.network.weights)) {
      const copy = (spare[name] ?? new Float32Array(live.length)) as Float32Array;
      yield* copyInSteps(live, copy);
      state[name] = copy;
    }
    return state;
  }

  dispose(): void {
    this.adopt({});
    this.network.dispose();
  }
}
