import type { CommandModule, InferredOptionTypes } from 'yargs';
import { number, string, threadsFlag, toSource } from './flags.js';
import { jsonOption, printResult } from './output.js';
import { fileFlags, indexFlags, toFileOptions, toIndexOptions } from './point-flags.js';
import { formatSeconds } from './progress.js';

const flags = {
  out: { ...string, demandOption: true, describe: 'The file to write' },
  k: { ...number, describe: 'The k to calibrate for [default: 10]' },
  ...indexFlags,
  probes: { ...number, describe: 'Further buckets for each query' },
  ...fileFlags,
  ...threadsFlag,
  ...jsonOption,
} as const;

type Args = InferredOptionTypes<typeof flags> & { file: string };

export const indexCommand: CommandModule<object, Args> = {
  command: 'index <file>',
  describe: 'Build a neighbour index of vectors or documents',
  builder: (yargs) =>
    yargs
      .positional('file', { type: 'string', demandOption: true, describe: '- for standard input' })
      .options(flags)
      .example('$0 index glove.6B.100d.txt --out words.index', 'Word vectors, by cosine')
      .example('$0 index base.fvecs --out base.index --recall 0.99', 'Euclidean, at higher recall')
      .example('$0 index titles.txt --out titles.index --threshold 0.8', 'Lines of text'),
  async handler(args) {
    const { checkDestination } = await import('../base/container.js');
    const { sourceName } = await import('../data/input.js');
    const { fillIndex, openForIndex } = await import('../data/vectors/load.js');
    const { LshIndex } = await import('../index/lsh-index.js');
    const { INDEX_FORMAT } = await import('../index/point-index.js');
    const { out, k, probes, threads } = args;
    checkDestination(out, INDEX_FORMAT);
    const start = performance.now();
    const loaded = await openForIndex(toSource(args.file), toFileOptions(args));
    const { format, space, reading } = loaded;
    const index = new LshIndex({ ...space, ...toIndexOptions(args), probes, threads });
    await fillIndex(index, loaded);
    console.error(`Read ${sourceName(reading.source)} as ${reading.description}.`);
    index.columns = reading.columns;
    index.prepare({ k });
    await index.save(out);

    const { metric, dimension, size } = index;
    const seconds = (performance.now() - start) / 1000;
    const what = dimension === undefined ? 'sets' : `vectors of dimension ${dimension}`;
    await printResult(
      args.json,
      { out, format, metric, dimension, size, seconds },
      `Indexed ${size} ${what} (${format}, ${metric}) in ${formatSeconds(seconds)}: ${out}`,
    );
  },
};
