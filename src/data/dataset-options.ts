import { checkChoice, checkInteger, show } from '../base/check.js';
import { checkOptions } from '../base/options.js';
import type { InputKind } from './example.js';
import type { TextOptions } from './input.js';
import type { Column } from './table/table.js';

export const DATASET_FORMATS = ['fasttext', 'libsvm', 'csv', 'jsonl'] as const;

/** 'libsvm' covers svmlight and Extreme Classification text, and 'csv' any delimiter. */
export type DatasetFormat = (typeof DATASET_FORMATS)[number];

export type { Column };

export interface ColumnOptions {
  /** By default the column called label, labels, tags, class, category, target or the like. */
  labelColumn?: Column;
  /** In place of `labelColumn`: columns that name labels, or that each mark one with 1 or x. */
  labelColumns?: Column[];
  /** Whether a list such as [0, 1, 1] marks labels by their place. Detected by default. */
  multiHot?: boolean;
  /** Joined into one text. */
  textColumns?: Column[];
  /** Numbers and whole vectors; in JSON Lines also one field of sparse features. */
  featureColumns?: Column[];
  /** Values that are only equal or different, such as postcodes. Set alone, it adds to the detected input. */
  categoryColumns?: Column[];
  /** What separates the labels of one cell. In tables , ; or | by default; '' never splits. */
  labelSeparator?: string;
  /** Whether a table's first row names the columns. Detected by default. */
  header?: boolean;
}

export interface DatasetOptions extends ColumnOptions, TextOptions {
  /** Detected by default. */
  format?: DatasetFormat;
  /** Between the cells of a table. Detected by default. */
  delimiter?: string;
}

/** @internal How a model's training file was read. It is saved with the model. */
export interface TrainedColumns extends ColumnOptions {
  /** All its columns in order, by which a file with no header is matched. */
  names?: string[];
  /** Those of `featureColumns` that held a whole vector each. */
  vectorColumns?: string[];
  /** Set if the cells of `labelColumns` name labels, and do not mark them. */
  namesLabels?: boolean;
}

/** @internal What a trained model knows about the files that it will be given. */
export interface Expectations {
  /** The columns of the training file, used wherever they fit and no others are chosen. */
  columns?: TrainedColumns;
  /** Set when only inputs are wanted, so that labels and row counts do not matter. */
  inputsOnly?: InputKind;
}

/** @internal */
export type ReaderOptions = DatasetOptions & Expectations;

/** @internal An option under both its names, for messages that scripts and the CLI share. */
export function setting(option: keyof DatasetOptions): string {
  const flag = option.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
  return `${option} (--${flag})`;
}

function checkColumn(name: string, column: unknown): void {
  if (typeof column !== 'string') checkInteger(name, column, 1);
}

/** @internal */
export function checkDelimiter(delimiter: string | undefined): void {
  if (delimiter !== undefined && !/^[^"\r\n]$/.test(delimiter)) {
    throw new RangeError(`delimiter must be one character, not ${show(delimiter)}.`);
  }
}

/** @internal */
export function checkDatasetOptions(options: DatasetOptions): void {
  checkOptions('readDataset', options, [
    'format',
    'encoding',
    'delimiter',
    'header',
    'labelColumn',
    'labelColumns',
    'multiHot',
    'labelSeparator',
    'textColumns',
    'featureColumns',
    'categoryColumns',
    'onWarning',
  ]);
  const { format, delimiter, labelColumn, labelColumns } = options;
  const { textColumns, featureColumns, categoryColumns } = options;
  if (format !== undefined) checkChoice('format', format, DATASET_FORMATS);
  checkDelimiter(delimiter);
  if (labelColumn !== undefined) checkColumn('labelColumn', labelColumn);
  const lists = { labelColumns, textColumns, featureColumns, categoryColumns };
  for (const [name, columns] of Object.entries(lists)) {
    if (columns === undefined) continue;
    if (!Array.isArray(columns) || columns.length === 0) {
      throw new TypeError(`${name} must be a list of one or more columns, not ${show(columns)}.`);
    }
    for (const column of columns) checkColumn(`Each of ${name}`, column);
  }
  if (labelColumn !== undefined && labelColumns) {
    throw new TypeError(`Set ${setting('labelColumn')} or ${setting('labelColumns')}, not both.`);
  }
}
