import type { CommandModule, InferredOptionTypes } from 'yargs';
import { datasetFlags, exactFlag, openDataset } from './dataset-flags.js';
import { string, threadsFlag } from './flags.js';
import { formatTable, jsonOption, printResult } from './output.js';

const flags = {
  k: {
    ...string,
    default: '1,3,5',
    describe: 'The cut-offs, with commas between',
    coerce: (list: string | string[]): number[] => String(list).split(',').map(Number),
  },
  ...exactFlag,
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
      .example('$0 test model test.txt --exact -k 1,20 --json', 'Without hashing, as JSON'),
  async handler(args) {
    const { SparseClassifier } = await import('../classifier/classifier.js');
    const { k, exact, threads } = args;
    const classifier = await SparseClassifier.load(args.model, { threads });
    const metrics = await classifier.evaluate(await openDataset(args.file, args), { k, exact });
    const table = formatTable([
      ['k', ...HEADINGS.map(([, heading]) => heading)],
      ...k.map((at) => [at, ...HEADINGS.map(([name]) => metrics[`${name}At${at}`].toFixed(4))]),
    ]);
    const skipped = metrics.skipped ? `; skipped ${metrics.skipped} with no label` : '';
    await printResult(args.json, metrics, `${table}\n${metrics.examples} examples${skipped}`);
  },
};
