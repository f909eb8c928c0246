/** The training loop. A run is a pure function of its data, seed and plan, wherever it is paused. */
import { NotFiniteError } from '../base/check.js';
import { Random } from '../base/random.js';
import type { IdRows, State } from '../base/rows.js';
import { finishInSlices, pause, pauseIsDue, type Steps } from '../base/steps.js';
import { DivergenceError } from '../sparse/layer.js';
import type { Corpus } from './corpus.js';
import { checkpointPath } from './folder.js';
import type { Model, Refinements } from './model.js';
import type { EpochReport, TrainingReport, TrainOptions } from './options.js';
import { joinRanked } from './ranked.js';
import { refine } from './refine.js';
import { rowCount, rowOf, span } from './rerank/rows.js';
import { type Split, splitOf } from './split.js';
import { LEARNT, type RunState } from './training-plan.js';
import { bestEpoch, rateAfter, stalls } from './schedule.js';
import { type EncodedExamples, takeEncoded } from './schema.js';
import type { Start } from './start.js';
import { writeModel } from './storage.js';
import { weigh } from './weighting.js';

/** Checkpoints take at most one part in this many of the time. */
const CHECKPOINT_RATIO = 10;
const MID_EPOCH_CHECKPOINT_MS = 60_000;
/** A loss this many times that of guessing at random will not recover. */
const DIVERGED = 30;
const HELD_OUT_PASSES = 3;

class Divergence extends Error {}
class Aborted extends Error {}

const lossesOfLearnt = (labels: IdRows): Float32Array =>
  Float32Array.from(span(0, rowCount(labels)), (row) =>
    Math.log(rowOf(labels, row).length / LEARNT),
  );

/** The data was checked as it was read, so a number that the layers refuse is an overflow. */
const isOverflow = (error: unknown): boolean =>
  error instanceof DivergenceError || error instanceof NotFiniteError;

export class Training {
  private readonly model: Model;
  private readonly corpus: Corpus;
  private readonly state: RunState;
  private best?: State;
  private readonly rows: Split;
  private readonly validation?: EncodedExamples;
  private saved = { at: performance.now(), took: 0 };

  constructor(
    { model, corpus, validation, run, best }: Start,
    private readonly options: TrainOptions,
  ) {
    this.model = model;
    this.corpus = corpus;
    this.state = run;
    this.best = best;
    this.rows = splitOf(rowCount(corpus.labels), run, this.seed);
    this.validation =
      validation ?? (run.plan.heldOut ? takeEncoded(corpus, this.rows.validation) : undefined);
  }

  /** The epoch that would be kept now, or 0. */
  get bestEpoch(): number {
    return bestEpoch(this.state.history);
  }

  /** Trains, and leaves the model at its best epoch, also when it throws after one. */
  async run(): Promise<Pick<TrainingReport, 'stopped' | 'history' | 'validationExamples'>> {
    const { history } = this.state;
    if (history.length > 0) this.best ??= await this.model.work.run(this.model.snapshot());
    let stopped = this.reasonToStop();
    try {
      while (!stopped) stopped = (await this.runEpoch()) ? this.reasonToStop() : 'aborted';
      if (stopped !== 'aborted' && !(await this.finish())) stopped = 'aborted';
      if (stopped === 'aborted') {
        await this.checkpoint();
        await this.restoreBest();
        await this.refresh();
      }
    } catch (error) {
      await this.restoreBest();
      throw error instanceof Divergence ? await this.rewind(error) : error;
    }
    const validationExamples = (this.validation?.labels.offsets.length ?? 1) - 1;
    return { stopped, history, validationExamples };
  }

  private get seed(): number {
    return this.model.schema.settings.seed;
  }

  private reasonToStop(): TrainingReport['stopped'] | undefined {
    const { history, plan } = this.state;
    if (history.length >= plan.epochs) return 'epochs';
    if (stalls(history, plan.leastGain).latest >= plan.patience) return 'converged';
    return this.options.signal?.aborted ? 'aborted' : undefined;
  }

  private shuffled(rows: Int32Array, name: string): Int32Array {
    return new Random(this.seed, name).permutation(rows.length).map((i) => rows[i]);
  }

  private async restoreBest(): Promise<void> {
    if (this.best) await this.model.work.run(this.model.network.importState(this.best));
  }

  /** Works on the model in slices. A save that begins meanwhile ends before this does. */
  private async work(steps: Steps): Promise<void> {
    try {
      await this.model.work.run(steps);
    } catch (error) {
      throw isOverflow(error) ? new Divergence('the loss overflowed') : error;
    }
    await this.model.work.idle();
  }

  private refresh(): Promise<void> {
    return this.work(this.model.network.layer.refreshInSteps());
  }

  /** Trains on the rows, and returns the sum of their losses. */
  private async step(rows: Int32Array, step: number, learningRate: number): Promise<number> {
    const { layer } = this.model.network;
    const before = layer.optimizer.steps;
    const loss = this.pass(rows, step, learningRate);
    if (layer.optimizer.steps > before) await this.work(layer.keepUp());
    return loss;
  }

  /** Pauses. A save that begins meanwhile ends before the weights change again. */
  private async breathe(): Promise<void> {
    await pause();
    await this.model.work.idle();
  }

  /** The sum of the rows' losses, which are trained on as the given `step`, if there is one. */
  private pass(rows: Int32Array, step?: number, learningRate = 0): number {
    const { network, schema, work } = this.model;
    work.hurry();
    const { features: raw, labels } = takeEncoded(this.corpus, rows);
    const features = weigh(raw, schema.weighting);
    let loss = NaN;
    try {
      loss =
        step === undefined
          ? network.loss(features, labels)
          : network.step(features, labels, {
              dropout: this.state.plan.dropout,
              enough: this.state.plan.correcting ? lossesOfLearnt(labels) : undefined,
              learningRate,
              step,
            });
    } catch (error) {
      if (!isOverflow(error)) throw error;
    }
    const mean = loss / rows.length;
    if (mean <= DIVERGED * Math.log(schema.labels.size + 1)) return loss;
    throw new Divergence(`the loss ${mean ? `reached ${mean.toPrecision(3)}` : 'overflowed'}`);
  }

  /** Returns false if it was aborted part of the way. */
  private async runEpoch(): Promise<boolean> {
    const { state, options } = this;
    const { batchSize } = state.plan;
    const epoch = state.history.length + 1;
    const order = this.shuffled(this.rows.training, `epoch ${epoch}`);
    const rate = rateAfter(state.history, state.plan);
    const steps = Math.ceil(order.length / batchSize);
    while (state.step < steps) {
      const rows = order.subarray(state.step * batchSize, (state.step + 1) * batchSize);
      state.loss += await this.step(rows, (epoch - 1) * steps + state.step++, rate);
      if (pauseIsDue() || state.step === 1) {
        const seen = Math.min(order.length, state.step * batchSize);
        const [share, loss] = [seen / order.length, state.loss / seen];
        await options.onProgress?.({ phase: 'training', epoch, share, loss });
        await this.breathe();
      }
      // Saving a stale table would rehash it, and steer later steps. So wait for its own rehash.
      if (!this.model.network.layer.stale && state.step < steps) {
        if (options.signal?.aborted) return false;
        await this.checkpointIfDue(MID_EPOCH_CHECKPOINT_MS);
      }
    }
    // A step's loss comes before its update, so nothing has yet checked the last one.
    await this.refresh();
    this.pass(order.subarray(0, batchSize));
    const report = { epoch, loss: state.loss / order.length, ...(await this.validate()) };
    state.history.push(report);
    [state.step, state.loss] = [0, 0];
    if (this.bestEpoch === epoch)
      this.best = await this.model.work.run(this.model.snapshot(this.best));
    await this.checkpointIfDue(0);
    await options.onEpoch?.(report);
    return true;
  }

  private async validate(): Promise<Pick<EpochReport, 'validation'>> {
    const { model, validation } = this;
    if (!validation) return {};
    const scorer = model.scorer([1, 5]);
    const ranked = await finishInSlices(model.rankByNetwork(validation, scorer.depth));
    scorer.add(joinRanked(ranked).ids, validation.labels);
    const { precisionAt1, ndcgAt5 } = scorer.result();
    return { validation: { precisionAt1, ndcgAt5 } };
  }

  private async checkpointIfDue(minimumMs: number): Promise<void> {
    const { at, took } = this.saved;
    const due = performance.now() - at >= Math.max(minimumMs, CHECKPOINT_RATIO * took);
    if (due) await this.checkpoint();
  }

  private async checkpoint(): Promise<void> {
    const { state, options } = this;
    if (options.saveTo === undefined) return;
    const start = performance.now();
    const atBest = state.step === 0 && this.bestEpoch === state.history.length;
    const best = atBest ? undefined : this.best;
    await writeModel(checkpointPath(options.saveTo), this.model, {
      checkpoint: { run: state, best },
    });
    this.saved = { at: performance.now(), took: performance.now() - start };
  }

  /** Forgets the epochs after the best, checkpoints that, and returns the error to throw. */
  private async rewind({ message }: Divergence): Promise<Error> {
    const { state, best, bestEpoch } = this;
    const epoch = state.history.length + 1;
    if (best) {
      state.history.length = bestEpoch;
      [state.step, state.loss] = [0, 0];
      await this.checkpoint();
    }
    const { learningRate } = state.plan;
    return new RangeError(
      `Training diverged in epoch ${epoch}: ${message}. ` +
        (best ? `Epoch ${bestEpoch} is kept. ` : 'No epoch had finished. ') +
        `Try a learning rate well below ${learningRate}, such as ${Math.min(0.05, learningRate / 4)}.`,
    );
  }

  /** Refines the best epoch's network, and completes it. Returns false if it was aborted first. */
  private async finish(): Promise<boolean> {
    const { model, options } = this;
    await this.restoreBest();
    let done = 0;
    const report = async (share: number): Promise<void> => {
      done = Math.max(done, share);
      await options.onProgress?.({ phase: 'finishing', share: done });
      if (options.signal?.aborted) throw new Aborted();
    };
    let refinements: Refinements;
    try {
      const { training, validation: heldOut } = this.rows;
      const { fittingRows } = this.state;
      const validation = fittingRows
        ? takeEncoded(this.corpus, Int32Array.from(fittingRows))
        : this.validation;
      await report(0);
      const steps = refine(model, { examples: this.corpus, training, heldOut, validation });
      refinements = await finishInSlices(steps, report);
    } catch (error) {
      if (error instanceof Aborted) return false;
      throw error;
    }
    try {
      await this.teachHeldOut();
    } catch (error) {
      refinements.second?.look.dispose();
      throw error;
    }
    model.adopt(refinements);
    return true;
  }

  /**
   * Teaches the held-out examples too, or their rare labels would never be predicted. As many
   * others are mixed in, so that the model does not lean towards them.
   */
  private async teachHeldOut(): Promise<void> {
    const { training, validation } = this.rows;
    const { batchSize, learningRate } = this.state.plan;
    // Numbered apart from the epochs' steps, for dropout masks of their own.
    let step = 2 ** 30;
    for (let pass = 0; pass < Math.min(this.bestEpoch, HELD_OUT_PASSES); pass++) {
      const others = this.shuffled(training, `others ${pass}`).subarray(0, validation.length);
      const order = this.shuffled(Int32Array.from([...validation, ...others]), `pass ${pass}`);
      for (let at = 0; at < order.length; at += batchSize) {
        await this.step(order.subarray(at, at + batchSize), step++, learningRate);
        if (pauseIsDue()) await this.breathe();
      }
    }
    await this.refresh();
  }
}
