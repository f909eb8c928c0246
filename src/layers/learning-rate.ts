import { checkNumber } from '../base/check.js';
import type { State } from '../base/rows.js';
import { savedFloats } from '../base/state.js';
import type { OptimizerName, RowOptimizer } from '../sparse/optimizer.js';
import {
  CAUTIOUS_STEP,
  imitationOf,
  type ModelOptimizer,
  OPTIMIZER_CLASSES,
} from './fine-tuning.js';
import { rateOf } from './fine-tuning.js';

/** What a layer's optimiser is to its rate. */
export type Stepper = Pick<RowOptimizer, 'steps' | 'defaultRate' | 'learningRate' | 'imitate'>;

/** In a layer's state: the place of the model's optimiser in `OPTIMIZER_CLASSES`, and its peak rate. */
const PEAK = 'optimizer.peakRate';

/** A rate this many times the model's is no step of a schedule, but one for the layer's own rule. */
const FAR_HIGHER = 10;

const UNKNOWN_OPTIMIZER_ADVICE =
  "starts from given weights, and cannot tell the rate of an optimiser that is not TF.js's own. " +
  `It uses Adam at ${CAUTIOUS_STEP.rate}. Set its learningRate to choose a rate.`;

const RISE_ADVICE =
  "has an optimiser of its own, whose rate follows the model's down, but never up past where it " +
  'began. For a warm-up, compile with the highest rate and then lower it, or set layer.learningRate.';

/**
 * The rate of a layer's next step. A layer that fine-tunes takes the rule and the rate of the
 * model's optimiser. Any other has a rate of its own, times the share of its peak that the model's
 * rate has fallen to.
 */
export class LearningRate {
  /** The rate that the user gave. */
  named?: number;
  /** Whether the weights come from the layer's own initialiser and its own steps. */
  ownWeights = true;
  #model?: ModelOptimizer;
  #peak?: { kind: number; rate: number };
  #share = 1;

  constructor(
    private readonly namedRule: OptimizerName | undefined,
    private readonly warn: (message: string) => void,
  ) {}

  get(stepper: Stepper): number {
    if (this.#fineTunes) return this.#imitation(stepper).rate;
    return (this.named ?? stepper.defaultRate) * this.#share;
  }

  set(rate: number, stepper?: Stepper): void {
    checkNumber('learningRate', rate, 0);
    if (stepper && this.#fineTunes) {
      const imitation = this.#imitation(stepper);
      if (rate <= FAR_HIGHER * imitation.rate) stepper.imitate(imitation);
    }
    this.named = rate;
    // The user may be lowering the model's rate too, which must not count twice.
    this.#peak = undefined;
    this.#share = 1;
  }

  /** Hears which optimiser the model was compiled with. */
  compiled(model: ModelOptimizer | undefined, stepper: Stepper): void {
    if (stepper.steps === 0) this.#peak = undefined;
    this.#observe(model);
  }

  /** Readies the layer's optimiser for a step that the model's is taking now. */
  beforeStep(model: ModelOptimizer | undefined, stepper: Stepper): void {
    this.#observe(model);
    if (!this.#fineTunes) return void (stepper.learningRate = this.get(stepper));
    if (!model) this.warn(UNKNOWN_OPTIMIZER_ADVICE);
    stepper.imitate(this.#imitation(stepper));
  }

  exportState(): State {
    return this.#peak ? { [PEAK]: Float32Array.of(this.#peak.kind, this.#peak.rate) } : {};
  }

  /** Checks a state, and returns the function that adopts it. */
  prepareImport(state: State): () => void {
    const saved = PEAK in state ? savedFloats(state, PEAK, 2) : undefined;
    return () => {
      this.#peak = saved && { kind: saved[0], rate: saved[1] };
      this.#observe(this.#model);
    };
  }

  get #fineTunes(): boolean {
    return !this.ownWeights && this.named === undefined;
  }

  #imitation({ steps }: Stepper) {
    return this.#model ? imitationOf(this.#model, steps + 1, this.namedRule) : CAUTIOUS_STEP;
  }

  #observe(model: ModelOptimizer | undefined): void {
    this.#model = model;
    this.#share = 1;
    if (!model || this.#fineTunes) return;
    // It is rounded as the saved peak is, so that a loaded layer goes on at just the same rate.
    const now = { kind: OPTIMIZER_CLASSES.indexOf(model.kind), rate: Math.fround(rateOf(model)) };
    if (!(now.rate >= 0 && now.rate < Infinity)) return;
    const peak = this.#peak?.kind === now.kind ? this.#peak : now;
    if (now.rate > peak.rate) this.warn(RISE_ADVICE);
    if (now.rate < peak.rate) this.#share = now.rate / peak.rate;
    this.#peak = now.rate > peak.rate ? now : peak;
  }
}
