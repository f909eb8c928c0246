/** The flags that the neighbour-search commands share. */
import type { InferredOptionTypes } from 'yargs';
import { FORMATS } from '../data/vectors/item.js';
import type { LoadOptions } from '../data/vectors/load.js';
import { METRICS } from '../hash/family.js';
import type { LshIndexOptions } from '../index/index-options.js';
import { number, string } from './flags.js';

export const fileFlags = {
  format: { ...string, choices: FORMATS, describe: 'Detected by default' },
  'id-column': { ...string, describe: 'The CSV column or JSON field of the ids' },
  columns: { ...string, describe: 'Those of the vector or text, parted by commas' },
  delimiter: { ...string, describe: "Between a table's cells; detected by default" },
  header: { type: 'boolean', describe: "Whether a table's first row names the columns" },
  encoding: { ...string, describe: 'Of a text file; detected by default' },
} as const;

export const goalFlags = {
  threshold: { ...number, conflicts: 'radius', describe: 'The least similarity that is near' },
  radius: { ...number, describe: 'The greatest distance that is near' },
  recall: { ...number, describe: 'The share of true neighbours to find [default: 0.95]' },
} as const;

export const indexFlags = {
  metric: {
    ...string,
    choices: METRICS,
    describe: 'Default: jaccard for text, euclidean for .fvecs, .bvecs and .ivecs, else cosine',
  },
  packed: { type: 'boolean', describe: 'For hamming: each value is a byte of eight bits' },
  ...goalFlags,
  family: { ...string, describe: 'The hash family of classic tables' },
  'hashes-per-table': { ...number, describe: 'K; tuned by default' },
  tables: { ...number, describe: 'L; tuned by default' },
  seed: { ...number, describe: 'Of the hash functions [default: 1]' },
} as const;

type FileArgs = InferredOptionTypes<typeof fileFlags>;
type IndexArgs = InferredOptionTypes<typeof indexFlags>;

export function toFileOptions(args: FileArgs & Partial<IndexArgs>): LoadOptions {
  const { format, encoding, header, metric, packed } = args;
  const onWarning = (message: string) => console.error(`slide: ${message}`);
  return {
    format,
    encoding,
    header,
    delimiter: args.delimiter?.replace('\\t', '\t'),
    metric,
    packed,
    idColumn: args['id-column'],
    columns: args.columns?.split(','),
    onWarning,
  };
}

export function toIndexOptions(args: IndexArgs): Omit<LshIndexOptions, 'metric'> {
  const { threshold, radius, recall, tables, seed } = args;
  const family = args.family as LshIndexOptions['family'];
  return {
    threshold,
    radius,
    recall,
    family,
    hashesPerTable: args['hashes-per-table'],
    tables,
    seed,
  };
}

/** Cells parted by tabs. Distances have the seven digits that a 32-bit float holds. */
export function formatMatch(a: string | number, b: string | number, distance: number): string {
  const cell = (id: string | number) => String(id).replace(/[\t\r\n]/g, ' ');
  return `${cell(a)}\t${cell(b)}\t${Number(distance.toPrecision(7))}`;
}
