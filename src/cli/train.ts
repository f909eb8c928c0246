import { existsSync } from 'node:fs';
import { constants } from 'node:os';
import type { CommandModule, InferredOptionTypes } from 'yargs';
import type { EpochReport, Progress, TrainingReport } from '../classifier/options.js';
import { datasetFlags, openDataset, unlabelledFlag } from './dataset-flags.js';
import { number, string, threadsFlag } from './flags.js';
import { nameEvidence } from './info.js';
import { jsonOption, printResult } from './output.js';
import { formatSeconds, ProgressBar } from './progress.js';

const tuning = { ...number, group: 'Tuning:' } as const;

const flags = {
  out: { ...string, alias: 'o', demandOption: true, describe: 'The model folder to write' },
  resume: { type: 'boolean', describe: 'Carry on from the checkpoint in --out' },
  from: {
    ...string,
    conflicts: ['dimension', 'ngrams', 'char-ngrams', 'max-features', 'shortlist', 'seed'],
    describe: 'A trained model to teach more',
  },
  validation: {
    ...string,
    describe: 'A file, or the share to hold out; default 0.1, up to 5,000 rows',
  },
  ...unlabelledFlag,
  rerank: {
    type: 'boolean',
    describe: '--no-rerank trains the network alone, with no second look',
  },
  'keep-examples': {
    type: 'boolean',
    describe: '--no-keep-examples forbids storing training rows in the model',
  },
  'char-ngrams': {
    type: 'boolean',
    describe: 'Learn from parts of words too, to withstand misspellings',
  },
  ...threadsFlag,
  ...jsonOption,
  epochs: { ...tuning, describe: 'The most passes; by default validation decides' },
  patience: { ...tuning, describe: 'Epochs with no gain before stopping' },
  seed: { ...tuning, describe: 'Default 1' },
  dimension: { ...tuning, describe: 'The width of the hidden layer; default 128' },
  ngrams: { ...tuning, describe: 'The longest run of words that is a feature; default 1' },
  'max-features': { ...tuning, describe: 'Keep the commonest; default 1,000,000' },
  shortlist: { ...tuning, describe: 'The labels that get a second look; default 16' },
  'learning-rate': { ...tuning, describe: 'To start with; usually 0.07' },
  'batch-size': { ...tuning, describe: 'Default 16 to 256, by the size of the data' },
  dropout: { ...tuning, describe: 'Default 0.35' },
  ...datasetFlags,
} as const;

type Args = InferredOptionTypes<typeof flags> & { files: string[] };

const count = (n: number): string => n.toLocaleString('en-US');

function describeEpoch({ epoch, loss, validation }: EpochReport): string {
  const scores = validation
    ? `  validation P@1 ${validation.precisionAt1.toFixed(4)}  nDCG@5 ${validation.ndcgAt5.toFixed(4)}`
    : '';
  return `epoch ${epoch}  loss ${loss.toFixed(3)}${scores}`;
}

function describeEvidence({ evidence, validationExamples }: TrainingReport, args: Args): string[] {
  if (args.rerank === false) return [];
  if (evidence.length === 0) {
    const why = validationExamples === 0 ? ': it needs validation examples' : '';
    return [`The network answers alone, with no second look${why}.`];
  }
  return [
    `The second look uses ${nameEvidence(evidence)}.`,
    ...(evidence.includes('nearestExamples')
      ? ['The model holds its training examples; --no-keep-examples forbids that.']
      : []),
  ];
}

function describeRun(report: TrainingReport, args: Args, seconds: number): string {
  const { examples, skipped, merged, labels, features, bestEpoch, history } = report;
  return [
    `${count(examples)} examples, ${count(labels)} labels, ${count(features)} features.`,
    ...(skipped ? [`Skipped ${count(skipped)} with no label or no feature.`] : []),
    ...(merged
      ? [`Merged ${count(merged)} rows that each added a label to an earlier input.`]
      : []),
    ...describeEvidence(report, args),
    `Kept epoch ${bestEpoch} of ${history.length}, in ${formatSeconds(seconds)}. Saved to ${args.out}.`,
  ].join('\n');
}

/** The first Ctrl-C or SIGTERM after `arm` aborts. With nothing to save yet, it just ends the process. */
function interruption(bar: ProgressBar): { signal: AbortSignal; arm(): void } {
  const controller = new AbortController();
  const stop = (name: NodeJS.Signals): void => {
    // `npx` and the like pass on a Ctrl-C that the terminal has already sent, so repeats do nothing.
    if (controller.signal.aborted) return;
    bar.log('Stopping and saving…');
    controller.abort(name);
  };
  let armed = false;
  const arm = (): void => {
    if (!armed) process.on('SIGINT', stop).on('SIGTERM', stop);
    armed = true;
  };
  return { signal: controller.signal, arm };
}

async function train(args: Args): Promise<void> {
  const { SparseClassifier } = await import('../classifier/classifier.js');
  const { checkpointPath, modelPath } = await import('../classifier/folder.js');
  const { out, threads, dimension, ngrams, seed, validation } = args;
  const began = performance.now();
  const bar = new ProgressBar();
  const log = (line: string): void => bar.log(line);
  const { signal, arm } = interruption(bar);
  const checkpoint = checkpointPath(out);
  if (args.resume) {
    log(
      existsSync(checkpoint)
        ? `Resuming from ${checkpoint}.`
        : `${out} has no checkpoint, so training starts afresh.`,
    );
  } else if (existsSync(checkpoint)) {
    log(
      `warning: ${out} holds an unfinished run, which this one replaces. --resume carries it on.`,
    );
  }

  const classifier = args.from
    ? await SparseClassifier.load(args.from, { threads })
    : new SparseClassifier({
        dimension,
        ngrams,
        seed,
        threads,
        charNgrams: args['char-ngrams'],
        shortlist: args.shortlist,
        maxFeatures: args['max-features'],
      });
  const onProgress = (progress: Progress): void => {
    if (progress.phase === 'reading')
      return bar.status('reading', `${count(progress.examples)} examples`);
    arm();
    if (progress.phase === 'finishing') return bar.update('finishing', progress.share);
    bar.update(`epoch ${progress.epoch}`, progress.share, `loss ${progress.loss.toFixed(3)}`);
  };
  const isFile = validation !== undefined && Number.isNaN(Number(validation));
  const share = validation === undefined ? undefined : Number(validation);
  const heldOut = isFile ? await openDataset(validation, args, log) : share;
  const examples = await openDataset(args.files, args, log);
  examples.onRead = log;
  const report = await classifier
    .train(examples, {
      epochs: args.epochs,
      patience: args.patience,
      learningRate: args['learning-rate'],
      batchSize: args['batch-size'],
      dropout: args.dropout,
      validation: heldOut,
      rerank: args.rerank,
      keepExamples: args['keep-examples'],
      unlabelled: args.unlabelled,
      saveTo: out,
      resume: args.resume,
      signal,
      onProgress,
      onEpoch: (epoch) => log(describeEpoch(epoch)),
    })
    .finally(() => bar.clear());

  const seconds = (performance.now() - began) / 1000;
  let text = describeRun(report, args, seconds);
  if (report.stopped === 'aborted') {
    const earlier = existsSync(modelPath(out))
      ? ` Until then, ${out} keeps its earlier model.`
      : '';
    text = `Interrupted, and saved to ${checkpoint}. Add --resume to carry on.${earlier}`;
    process.exitCode = 128 + constants.signals[signal.reason as NodeJS.Signals];
  }
  await printResult(args.json, { ...report, seconds }, text);
}

export const trainCommand: CommandModule<object, Args> = {
  command: 'train <files..>',
  describe: 'Train a classifier on one or more files of examples',
  builder: (yargs) =>
    yargs
      .positional('files', {
        type: 'string',
        array: true,
        demandOption: true,
        describe: 'fastText, libsvm, Extreme Classification, CSV, TSV or JSON; - for a pipe',
      })
      .options(flags)
      .example('$0 train train.txt --out model', 'Train with the defaults')
      .example('$0 train train.txt --out model --resume', 'Carry on after Ctrl-C or a crash')
      .example('$0 train a.csv -o model --text-columns title,body', 'Choose columns')
      .example('$0 train new.txt --from model --out model2', 'Teach a model more'),
  handler: train,
};
