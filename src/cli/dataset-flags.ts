/** The flags of the commands that read examples and run a classifier. */
import type { InferredOptionTypes } from 'yargs';
import type { Dataset } from '../data/dataset.js';
import { DATASET_FORMATS } from '../data/dataset-options.js';
import { string, toSource } from './flags.js';

const group = 'Reading the file:';
const text = { ...string, group } as const;
const list = {
  ...text,
  array: true,
  nargs: 1,
  coerce: (names: string[]): string[] => names.flatMap((n) => n.split(',')),
} as const;

export const datasetFlags = {
  format: { ...text, choices: DATASET_FORMATS, describe: 'Default: detected' },
  encoding: { ...text, describe: 'If not UTF-8, UTF-16 or Windows-1252' },
  delimiter: { ...text, describe: "Between a table's cells; detected by default" },
  header: { type: 'boolean', group, describe: "Whether a table's first row names the columns" },
  'label-column': { ...text, describe: 'A name, or a place counted from 1' },
  'label-columns': { ...list, describe: 'Columns that name labels, or each mark one' },
  'multi-hot': { type: 'boolean', group, describe: 'Whether [0, 1, 1] marks labels by place' },
  'label-separator': { ...text, describe: "Between a cell's labels; default , ; or |" },
  'text-columns': { ...list, describe: 'The columns of text, with commas between' },
  'feature-columns': { ...list, describe: 'The columns of numbers or vectors' },
  'category-columns': { ...list, describe: 'The columns of categories, such as postcodes' },
} as const;

export const unlabelledFlag = {
  unlabelled: {
    ...string,
    choices: ['skip', 'none'],
    describe: 'With none, a row with no label means "none of these"; a model remembers it',
  },
} as const;

export const exactFlag = {
  exact: { type: 'boolean', describe: 'Score every label, without hashing' },
} as const;

type DatasetFlags = InferredOptionTypes<typeof datasetFlags>;

export async function openDataset(
  files: string | string[] | undefined,
  flags: DatasetFlags,
  log: (line: string) => void = console.error,
): Promise<Dataset> {
  const { readDataset } = await import('../data/dataset.js');
  return readDataset([files].flat().map(toSource), {
    format: flags.format,
    encoding: flags.encoding,
    delimiter: flags.delimiter?.replace('\\t', '\t'),
    header: flags.header,
    labelColumn: flags['label-column'],
    labelColumns: flags['label-columns'],
    multiHot: flags['multi-hot'],
    labelSeparator: flags['label-separator'],
    textColumns: flags['text-columns'],
    featureColumns: flags['feature-columns'],
    categoryColumns: flags['category-columns'],
    onWarning: (message) => log(`warning: ${message}`),
  });
}
