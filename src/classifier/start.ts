/** Sets a run up: from nothing, from a trained model, or from a checkpoint. */
import { nodeFiles } from '../base/atomic-file.js';
import { pause } from '../base/steps.js';
import { type Corpus, readCorpus } from './corpus.js';
import { inScoredRuns, nameOf } from './examples.js';
import { checkpointPath } from './folder.js';
import { Model } from './model.js';
import { DEFAULT_SETTINGS, defined, type Examples, type RuntimeOptions } from './options.js';
import type { RerankOptions, Settings, TrainOptions } from './options.js';
import { checkLessonsFit } from './rerank/lessons.js';
import { contextOf } from './rerank/space.js';
import { givenPlan, makePlan } from './training-plan.js';
import { type EncodedExamples, encodeExamples, type Schema } from './schema.js';
import { type Checkpoint, readModel } from './storage.js';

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
function choicesOf({ settings }: Origin, options: TrainOptions): RerankOptions {
  return defined({
    rerank: options.rerank ?? settings.rerank,
    keepExamples: options.keepExamples ?? settings.keepExamples,
  });
}

async function readValidation(
  schema: Schema,
  { validation }: TrainOptions,
): Promise<EncodedExamples | undefined> {
  if (typeof validation !== 'object') return undefined;
  const encoded = await encodeExamples(schema, inScoredRuns(validation, schema));
  if (encoded.labels.ids.some((id) => id >= 0)) return encoded;
  throw new RangeError(`${nameOf(validation)} cannot validate: it has no label that is trained.`);
}

async function startAfresh(
  examples: Examples,
  origin: Origin,
  options: TrainOptions,
): Promise<Start> {
  const { base, runtime } = origin;
  const settings = {
    ...(base?.schema.settings ?? { ...DEFAULT_SETTINGS, ...origin.settings }),
    ...choicesOf(origin, options),
  };
  const corpus = await readCorpus(examples, settings, base?.schema, options);
  const validation = await readValidation(corpus.schema, options);
  await pause();
  options.signal?.throwIfAborted();
  const plan = makePlan(corpus, options);
  if (settings.rerank && (validation || plan.heldOut > 0)) {
    checkLessonsFit(contextOf(corpus.schema, runtime), corpus);
  }
  // The second copy is the best epoch's.
  const model = new Model(corpus.schema, runtime, 2);
  model.initialize(base);
  const run = { fingerprint: corpus.fingerprint, plan, history: [], step: 0, loss: 0 };
  return { model, corpus, validation, run, resumed: false };
}

async function resume(
  path: string,
  examples: Examples,
  origin: Origin,
  options: TrainOptions,
): Promise<Start> {
  const { model, checkpoint } = await readModel(path, origin.runtime);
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
    const corpus = await readCorpus(examples, schema.settings, schema, options);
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
