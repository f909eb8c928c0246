import type { CommandModule, InferredOptionTypes } from 'yargs';
import { number, threadsFlag, toSource } from './flags.js';
import { jsonOption, printLine } from './output.js';
import {
  fileFlags,
  formatMatch,
  indexFlags,
  toFileOptions,
  toIndexOptions,
} from './point-flags.js';

const flags = {
  ...indexFlags,
  exact: { type: 'boolean', conflicts: 'recall', describe: 'Compare every pair' },
  limit: { ...number, describe: 'Stop at this many pairs' },
  nearest: { ...number, conflicts: 'limit', describe: 'Print the nearest pairs, this many' },
  ...fileFlags,
  ...threadsFlag,
  ...jsonOption,
} as const;

type Args = InferredOptionTypes<typeof flags> & { file: string };

const THRESHOLDS: Record<string, number | undefined> = { jaccard: 0.8, cosine: 0.95 };

export const pairsCommand: CommandModule<object, Args> = {
  command: 'pairs <file>',
  describe: 'Print the near-duplicates in a file: two ids and their distance',
  builder: (yargs) =>
    yargs
      .positional('file', { type: 'string', demandOption: true, describe: '- for standard input' })
      .options(flags)
      .describe('threshold', 'The least similarity [default: 0.8 for jaccard, 0.95 for cosine]')
      .example('$0 pairs titles.txt --threshold 0.7', 'Similar lines, by line number')
      .example('$0 pairs posts.jsonl --metric jaccard --columns body', 'Similar documents')
      .example('$0 pairs base.fvecs --radius 100', 'Vectors within a Euclidean distance'),
  async handler(args) {
    const { fillIndex, openForIndex } = await import('../data/vectors/load.js');
    const { LshIndex } = await import('../index/lsh-index.js');
    const loaded = await openForIndex(toSource(args.file), toFileOptions(args));
    const { space } = loaded;
    const goal = toIndexOptions(args);
    const needsRadius = goal.radius === undefined && args.nearest === undefined;
    if (needsRadius && (goal.threshold ??= THRESHOLDS[space.metric]) === undefined) {
      const flag = space.metric === 'innerProduct' ? '--threshold' : '--radius';
      throw new Error(
        `The metric ${space.metric} has no usual scale. Say what is near with ${flag}.`,
      );
    }
    const index = new LshIndex({ ...space, ...goal, threads: args.threads });
    await fillIndex(index, loaded);
    const { limit, nearest } = args;
    const pairs = index.pairs({ limit, nearest, recall: args.exact ? 1 : undefined });

    if (args.json) return printLine(JSON.stringify(pairs));
    for (const { a, b, distance } of pairs) await printLine(formatMatch(a, b, distance));
    console.error(`Pairs: ${pairs.length}, among ${index.size} points (${space.metric}).`);
  },
};
