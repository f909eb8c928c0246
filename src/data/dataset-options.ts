import { checkChoice, checkInteger, show } from '../base/check.js';
import { checkOptions } from '../base/options.js';
import type { InputKind } from './example.js';
import type { TextOptions } from './input.js';

export const DATASET_FORMATS = ['fasttext', 'libsvm', 'csv', 'jsonl'] as const;

/** 'libsvm' covers svmlight and Extreme Classification text, and 'csv' any delimiter. */
export type DatasetFormat = (typeof DATASET_FORMATS)[number];

/** A column of a table or a field of JSON Lines: its name in any case, or its place from 1. */
export type Column = string | number;

export interface ColumnOptions {
  /** By default the column called label, labels, tags, class, category, target or the like. */
  labelColumn?: Column;
  /** Joined into one text. */
  textColumns?: Column[];
  /** The numbers of a dense vector; in JSON Lines also one field that holds all the features. */
  featureColumns?: Column[];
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

/** @internal What a trained model knows about the files that it will be given. */
export interface Expectations {
  /** The columns of the training file, used wherever they fit and no others are chosen. */
  columns?: ColumnOptions;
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
export function checkDatasetOptions(options: DatasetOptions): void {
  checkOptions('readDataset', options, [
    'format',
    'encoding',
    'delimiter',
    'header',
    'labelColumn',
    'labelSeparator',
    'textColumns',
    'featureColumns',
    'onWarning',
  ]);
  const { format, delimiter, labelColumn, textColumns, featureColumns } = options;
  if (format !== undefined) checkChoice('format', format, DATASET_FORMATS);
  if (delimiter !== undefined && !/^[^"\r\n]$/.test(delimiter)) {
    throw new RangeError(`delimiter must be one character, not ${show(delimiter)}.`);
  }
  if (labelColumn !== undefined) checkColumn('labelColumn', labelColumn);
  for (const [name, columns] of Object.entries({ textColumns, featureColumns })) {
    if (columns === undefined) continue;
    if (!Array.isArray(columns) || columns.length === 0) {
      throw new TypeError(`${name} must be a list of one or more columns, not ${show(columns)}.`);
    }
    for (const column of columns) checkColumn(`Each of ${name}`, column);
  }
  if (textColumns && featureColumns) {
    throw new TypeError(`Set ${setting('textColumns')} or ${setting('featureColumns')}, not both.`);
  }
}
