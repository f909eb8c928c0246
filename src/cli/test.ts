import type { CommandModule, InferredOptionTypes } from 'yargs';
import type { Metrics } from '../classifier/evaluation.js';
import { answerFlags, thresholdFlag } from './answer-flags.js';
import { datasetFlags, openDataset, unlabelledFlag } from './dataset-flags.js';
import { number, string, threadsFlag } from './flags.js';
import { formatTable, jsonOption, printResult } from './output.js';

const flags = {
  k: {
    ...string,
    default: '1,3,5',
    describe: 'The cut-offs, with commas between',
    coerce: (list: string | string[]): number[] => String(list).split(',').map(Number),
  },
  threshold: { ...thresholdFlag, describe: 'The confidence that F1 is measured at; default auto' },
  'per-label': { type: 'boolean', describe: "Add each label's precision and recall" },
  'propensity-a': { ...number, describe: "PSP@k's A; default 0.55" },
  'propensity-b': { ...number, describe: "PSP@k's B; default 1.5" },
  ...unlabelledFlag,
  ...answerFlags,
  ...threadsFlag,
  ...jsonOption,
  ...datasetFlags,
} as const;

type Args = InferredOptionTypes<typeof flags> & { model: string; file: string };

const HEADINGS = [
  ['precision', 'P@k'],
  ['recall', 'recall@k'],
  ['ndcg', 'nDCG@k'],
  ['propensityPrecision', 'PSP@k'],
] as const;

function describeSets(metrics: Metrics): string[] {
  const { threshold, microPrecision, microRecall, microF1, macroF1, perLabel } = metrics;
  const share = (value: number): string => value.toFixed(4);
  const summary =
    `At confidence ${threshold}: micro F1 ${share(microF1)} (precision ${share(microPrecision)}, ` +
    `recall ${share(microRecall)}), macro F1 ${share(macroF1)}`;
  if (!perLabel) return [summary];
  const rows = perLabel.map(({ label, precision, recall, f1, support, predicted }) => [
    label.replace(/[\t\r\n]/g, ' '),
    ...[precision, recall, f1].map(share),
    support,
    predicted,
  ]);
  return [
    summary,
    '',
    formatTable([['label', 'precision', 'recall', 'F1', 'support', 'predicted'], ...rows]),
  ];
}

export const testCommand: CommandModule<object, Args> = {
  command: 'test <model> <file>',
  describe: 'Score a classifier on a file of examples',
  builder: (yargs) =>
    yargs
      .positional('model', { type: 'string', demandOption: true, describe: 'A model folder' })
      .positional('file', {
        type: 'string',
        demandOption: true,
        describe: 'Examples; - for a pipe',
      })
      .options(flags)
      .example('$0 test model test.txt', 'P@k, recall@k, nDCG@k and propensity-scored P@k')
      .example(
        '$0 test model test.txt --threshold 0.5 --per-label',
        'How each label fares at that cut',
      )
      .example('$0 test model test.txt --exact -k 1,20 --json', 'Without hashing, as JSON'),
  async handler(args) {
    const { SparseClassifier } = await import('../classifier/classifier.js');
    const { k, exact, rerank, threshold, threads } = args;
    const classifier = await SparseClassifier.load(args.model, { threads });
    const metrics = await classifier.evaluate(await openDataset(args.file, args), {
      k,
      exact,
      rerank,
      threshold,
      perLabel: args['per-label'],
      unlabelled: args.unlabelled,
      propensity: { a: args['propensity-a'], b: args['propensity-b'] },
    });
    const table = formatTable([
      ['k', ...HEADINGS.map(([, heading]) => heading)],
      ...k.map((at) => [at, ...HEADINGS.map(([name]) => metrics[`${name}At${at}`].toFixed(4))]),
    ]);
    const skipped = metrics.skipped ? `; skipped ${metrics.skipped} with no label` : '';
    const unknown = metrics.unknown ? `; ${metrics.unknown} with no known feature` : '';
    const unlabelled = metrics.unlabelled
      ? `; ${metrics.unlabelled} with no label, of which ${metrics.falseAlarms} were given one`
      : '';
    const counts = `${metrics.examples} examples${skipped}${unlabelled}${unknown}`;
    await printResult(args.json, metrics, [table, counts, ...describeSets(metrics)].join('\n'));
  },
};
