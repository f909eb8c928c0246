/** Sets a run up: from nothing, from a trained model, or from a checkpoint. */
import { nodeFiles } from '../base/atomic-file.js';
import { openFile } from '../base/open.js';
import { finishInSlices, type Steps } from '../base/steps.js';
import { type Corpus, readCorpus } from './corpus.js';
import { nameOf } from './examples.js';
import { checkpointPath } from './folder.js';
import { muteIdleWords } from './long-documents.js';
import { Model } from './model.js';
import { DEFAULT_SETTINGS, type Examples, remembered, type RuntimeOptions } from './options.js';
import type { RememberedOptions, Settings, TrainOptions } from './options.js';
import { checkLessonsFit } from './rerank/lessons.js';
import { rowCount } from './rerank/rows.js';
import { contextOf } from './rerank/space.js';
import { inScoredRuns } from './scored-runs.js';
import { chooseHeldOut, splitOf } from './split.js';
import { givenPlan, makePlan, type RunState } from './training-plan.js';
import { type EncodedExamples, encodeExamples, type Schema } from './schema.js';
import { type Checkpoint, modelOpener } from './storage.js';
import { NONE, warnOfUnlabelled } from './unlabelled.js';

export interface Origin {
  /** Those that the caller stated. */
  settings: Partial<Settings>;
  runtime: RuntimeOptions;
  /** The model to carry on from. It is only read. */
  base?: Model;
}

export interface Start extends Checkpoint {
  model: Model;
  corpus: Corpus;
  validation?: EncodedExamples;
  resumed: boolean;
}

/** The settings that any run may change, also that of a trained model or a checkpoint. */
function choicesOf({ settings }: Origin, options: TrainOptions): RememberedOptions {
  return { ...remembered(settings), ...remembered(options) };
}

async function readValidation(
  schema: Schema,
  { validation }: TrainOptions,
): Promise<EncodedExamples | undefined> {
  if (typeof validation !== 'object') return undefined;
  const instead =
    schema.labels.find(NONE) < 0 || schema.settings.unlabelled === 'skip' ? [] : [NONE];
  const encoded = await encodeExamples(schema, inScoredRuns(validation, schema), instead);
  if (encoded.labels.ids.some((id) => id >= 0)) return encoded;
  throw new RangeError(`${nameOf(validation)} cannot validate: it has no label that is trained.`);
}

/** Settles the split, and with it the weighting, which must not learn from held-out rows. */
function* planRun(corpus: Corpus, options: TrainOptions, base?: Schema): Steps<RunState> {
  const { fingerprint, labels, schema } = corpus;
  const plan = makePlan(corpus, options, base);
  const chosen = yield* chooseHeldOut(corpus, plan.heldOut);
  const run = { fingerprint, plan, ...chosen, history: [], step: 0, loss: 0 };
  if (!base)
    yield* muteIdleWords(corpus, splitOf(rowCount(labels), run, schema.settings.seed).training);
  return run;
}

async function startAfresh(
  examples: Examples,
  origin: Origin,
  options: TrainOptions,
): Promise<Start> {
  const { base, runtime } = origin;
  const choices = choicesOf(origin, options);
  const settings = {
    ...(base?.schema.settings ?? { ...DEFAULT_SETTINGS, ...origin.settings }),
    ...choices,
  };
  const corpus = await readCorpus(examples, settings, base?.schema, options);
  if (!choices.unlabelled) {
    const total = rowCount(corpus.labels) + corpus.merged + corpus.skipped;
    warnOfUnlabelled(examples, corpus.unlabelled, total);
  }
  const heed = (): void => options.signal?.throwIfAborted();
  const run = await finishInSlices(planRun(corpus, options, base?.schema), heed);
  const validation = await readValidation(corpus.schema, options);
  heed();
  if (settings.rerank && (validation || run.plan.heldOut > 0)) {
    checkLessonsFit(contextOf(corpus.schema, runtime), corpus);
  }
  // The second copy is the best epoch's.
  const model = new Model(corpus.schema, runtime, 2);
  await finishInSlices(model.initialize(base), heed).catch((error: unknown) => {
    model.dispose();
    throw error;
  });
  return { model, corpus, validation, run, resumed: false };
}

async function resume(
  path: string,
  examples: Examples,
  origin: Origin,
  options: TrainOptions,
): Promise<Start> {
  const { model, checkpoint } = await openFile(path, modelOpener(origin.runtime));
  const refuse = (why: string): Error =>
    new Error(
      `Cannot resume from ${path}: ${why}. Repeat what that run was given, or do not resume.`,
    );
  try {
    if (!checkpoint) throw refuse('it is a finished model');
    const { schema } = model;
    const { run } = checkpoint;
    const choices = choicesOf(origin, options);
    Object.assign(schema.settings, choices);
    const corpus = await readCorpus(examples, schema.settings, schema, options, !!schema.joined);
    if (corpus.fingerprint !== run.fingerprint) throw refuse('it was trained on other data');
    const given = givenPlan(corpus.labels.offsets.length - 1, options);
    const { batchSize, heldOut } = given;
    const before: Record<string, unknown> = { ...schema.settings, ...run.plan };
    for (const [name, value] of Object.entries({
      ...origin.settings,
      ...choices,
      batchSize,
      heldOut,
    })) {
      if (value === undefined || value === before[name]) continue;
      const what = name === 'heldOut' ? 'number of held-out examples' : name;
      throw refuse(`its ${what} is ${before[name]}, not ${value}`);
    }
    const validation = await readValidation(schema, options);
    if (
      run.history.length &&
      Boolean(validation || run.plan.heldOut) !== 'validation' in run.history[0]
    ) {
      throw refuse('it was validated differently');
    }
    const listed = [run.heldOutRows ?? [], run.fittingRows ?? []].flat();
    if (listed.some((row) => row >= rowCount(corpus.labels))) {
      throw refuse('it lists examples that the data lacks');
    }
    Object.assign(run.plan, given);
    return { ...checkpoint, model, corpus, validation, resumed: true };
  } catch (error) {
    model.dispose();
    throw error;
  }
}

export function start(examples: Examples, origin: Origin, options: TrainOptions): Promise<Start> {
  const { saveTo } = options;
  return options.resume && nodeFiles().fs.existsSync(checkpointPath(saveTo!))
    ? resume(checkpointPath(saveTo!), examples, origin, options)
    : startAfresh(examples, origin, options);
}
