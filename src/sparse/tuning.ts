/** Keeps a layer's searcher tuned as training changes the weights. */
import { checkInteger } from '../base/check.js';
import type { State } from '../base/rows.js';
import { savedInts } from '../base/state.js';
import { between, SharedWork, type Steps } from '../base/steps.js';
import { boundedEffort, calibrate, type Goal } from '../retrieval/calibration/calibrate.js';
import { forNewInputs, untunedStop, wider } from '../retrieval/calibration/stop.js';
import type { Effort, Neurons } from '../retrieval/retrieval.js';
import { exportSearch, type SavedSearch, savedSearch } from '../serving/saved-search.js';
import type { Searcher } from '../serving/searcher.js';
import type { Batch } from '../vectors/batch.js';
import type { Hashing } from './hashing.js';
import type { Settings } from './options.js';

/**
 * A trained layer tunes itself to find this share of the top few of its recent inputs. The very best
 * neuron is found more often than those, for about 99 inputs in 100.
 */
const GOAL = 0.98;
const TOP_FEW = 3;

export class Tuning {
  /** The effort is fixed by the user, and in a hidden layer that was not calibrated. */
  private current!: SavedSearch['plan'];
  private goal = GOAL;
  private tunedAt = -1;
  /** The last work on the table. Its result is whether that is now ready for predictions. */
  private refreshing?: SharedWork<boolean>;

  constructor(
    private readonly searcher: Searcher,
    private readonly neurons: Neurons,
    private readonly settings: Settings,
    private readonly hashing?: Hashing,
  ) {
    const effort = this.generous(1);
    this.plan = settings.hidden
      ? { mode: 'fixed', effort }
      : { mode: 'calibrated', stop: untunedStop(GOAL), k: 1, effort };
  }

  /** The fixed effort, or else the mean work that the stop took when it was calibrated. */
  get effort(): Effort {
    return this.current.effort;
  }

  /** The fixed effort of outputs that are computed in the course of training. */
  get trainingEffort(): Effort {
    return this.current.mode === 'fixed' ? this.effort : this.generous(this.current.k);
  }

  fix({ scan, rescore }: Effort): void {
    checkInteger('scan', scan, 1);
    checkInteger('rescore', rescore, 1);
    this.settle();
    this.plan = { mode: 'fixed', effort: boundedEffort(this.neurons.count, scan, rescore) };
    this.goal = 0;
  }

  forget(): void {
    const { current } = this;
    this.refreshing?.abandon({ result: false });
    this.tunedAt = -1;
    if (current.mode === 'fixed') return;
    const stop = wider(untunedStop(this.goal), current.stop);
    this.plan = { ...current, mode: 'calibrated', stop };
  }

  /** Readies the table for predictions. Callers that overlap share the work. */
  *refresh(): Steps {
    do {
      if (this.refreshing?.done ?? true) this.refreshing = new SharedWork(this.refit());
    } while (!(yield* this.refreshing!.rest()));
  }

  /** Leaves training's work on the table to `rest`, or else to `settle`. */
  putOff(work: Steps): void {
    this.settle();
    this.refreshing = new SharedWork(forTraining(work));
  }

  *rest(): Steps {
    if (this.refreshing && !this.refreshing.done) yield* this.refreshing.rest();
  }

  /** Finishes the work that is under way. Call it before the table or the weights are used otherwise. */
  settle(): void {
    this.refreshing?.hurry();
  }

  dispose(): void {
    this.refreshing?.abandon({ error: new Error('The layer was disposed during this call.') });
  }

  /** Rehashes the rows that changed. After a fair amount of training, refits the buckets and the stop. */
  private *refit(): Steps<boolean> {
    const { hashing, current, tunedAt } = this;
    if (hashing === undefined) return true;
    const { steps, recent } = hashing;
    const upToDate =
      tunedAt === steps ||
      (tunedAt >= 0 && steps - tunedAt <= steps / 8 && hashing.builtAt <= tunedAt);
    if (this.settings.hidden || upToDate) {
      yield* hashing.refresh();
      return true;
    }
    yield* between(0, 0.6, hashing.rebuild(recent, 'serving'));
    if (current.mode === 'fixed') {
      this.plan = current;
    } else {
      const goal = { agreement: this.goal, k: Math.min(TOP_FEW, this.neurons.count) };
      const tuned =
        recent.rows > 0 && (yield* between(0.6, 1, calibrate(this.subject, recent, goal)));
      const plan = tuned ? { ...tuned, stop: forNewInputs(tuned.stop) } : current;
      this.plan = { ...plan, mode: 'calibrated' };
    }
    this.tunedAt = steps;
    return true;
  }

  *calibrate(sample: Batch, goal: Goal): Steps {
    const { hashing } = this;
    if (hashing === undefined) return;
    this.settle();
    yield* between(0, 0.5, hashing.rebuild(sample, 'thorough'));
    const tuned = yield* between(0.5, 1, calibrate(this.subject, sample, goal));
    this.plan = { mode: 'calibrated', ...tuned };
    this.goal = Math.max(goal.agreement, 1e-6);
    this.tunedAt = hashing.steps;
  }

  exportState(): State {
    const { current: plan, goal, tunedAt } = this;
    return { ...exportSearch({ plan, goal }), tunedAt: Int32Array.of(tunedAt) };
  }

  /** Checks a state, and returns the function that adopts it. */
  prepareImport(state: State): () => void {
    const { plan, goal } = savedSearch(state, this.neurons.count, this.settings.hidden);
    const [tunedAt] = savedInts(state, 'tunedAt', 1, -1);
    this.settle();
    return () => Object.assign(this, { plan, goal, tunedAt });
  }

  private set plan(plan: SavedSearch['plan']) {
    this.searcher.plan = this.current = plan;
  }

  private get subject(): Parameters<typeof calibrate>[0] {
    const { searcher, neurons, hashing } = this;
    return { kernels: searcher.kernels, neurons, retrieval: hashing!.retrieval };
  }

  /** `k` is the length of the list that was calibrated for. */
  private generous(k: number): Effort {
    const { units, active, hidden } = this.settings;
    return hidden
      ? boundedEffort(units, units, Math.max(active, 2 * (k - 1)))
      : boundedEffort(units, 100 * Math.sqrt(units), Math.max(128, active));
  }
}

function* forTraining(work: Steps): Steps<boolean> {
  yield* work;
  return false;
}
