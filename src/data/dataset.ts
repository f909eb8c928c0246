import { show } from '../base/check.js';
import { looksLikeTable, readCsv } from './csv.js';
import { checkDatasetOptions, setting } from './dataset-options.js';
import type { ColumnOptions, DatasetFormat, DatasetOptions } from './dataset-options.js';
import type { Expectations, ReaderOptions } from './dataset-options.js';
import type { DatasetExample } from './example.js';
import { LABEL_PREFIX, readFastText } from './fasttext.js';
import { excerpt, type Line, peek, readLineBatches, type Source, sourceName } from './input.js';
import { looksLikeJson, readJsonLines } from './jsonl.js';
import { looksLikeLibsvm, readLibsvm } from './libsvm.js';
import { type ExampleBatch, type Reader, Reading } from './reader.js';

const HEAD_LINES = 50;
const TABLE_NAME = /\.(csv|tsv)(\.gz)?$/i;
const READERS: Record<DatasetFormat, Reader> = {
  fasttext: readFastText,
  libsvm: readLibsvm,
  csv: readCsv,
  jsonl: readJsonLines,
};

function detectFormat(reading: Reading, head: Line[]): DatasetFormat {
  const { options } = reading;
  const named = TABLE_NAME.test(sourceName(reading.source));
  const tabular = [
    options.delimiter,
    options.header,
    options.labelColumn,
    options.textColumns,
    options.featureColumns,
  ].some((option) => option !== undefined);
  if (looksLikeJson(head)) return 'jsonl';
  if (tabular) return 'csv';

  const labelled = head.findIndex(({ text }) => text.includes(LABEL_PREFIX));
  if (options.inputsOnly === 'text') {
    // Any line is a text, so it takes a file name or the training file's header to make a table.
    const columns = options.columns?.textColumns?.filter((name) => typeof name === 'string');
    const cells = head[0].text
      .toLowerCase()
      .replaceAll('"', '')
      .split(/[\t;,|]/);
    const header =
      cells.length > 1 &&
      !cells.some((cell) => cell.startsWith(' ')) &&
      columns?.some((name) => cells.includes(name.toLowerCase()));
    return header || (named && labelled !== 0) ? 'csv' : 'fasttext';
  }
  if (options.inputsOnly) return options.inputsOnly === 'sparse' ? 'libsvm' : 'csv';

  const above = labelled < 0 ? head : head.slice(0, labelled);
  if (labelled >= 0) return looksLikeTable(above.slice(-1), options) ? 'csv' : 'fasttext';
  if (looksLikeTable(head, options)) return 'csv';
  if (looksLikeLibsvm(head)) return 'libsvm';
  if (named || head.every(({ text }) => /[\t;,|]/.test(text))) return 'csv';
  return reading.fail(
    head[0].number,
    `cannot tell the format from ${excerpt(head[0].text)}. Expected '${LABEL_PREFIX}name text', ` +
      `'label id:value …', a table with a header or JSON Lines. To choose, set ${setting('format')}.`,
  );
}

/** The examples of a file. Nothing is read until they are iterated, and a path can be read again. */
export class Dataset implements AsyncIterable<DatasetExample> {
  private reading?: Reading;

  /** @internal */
  constructor(
    private readonly source: Source,
    private readonly options: ReaderOptions,
  ) {}

  /** @internal */
  get name(): string {
    return sourceName(this.source);
  }

  /** @internal The columns that the last pass chose, if the format has any. */
  get columns(): ColumnOptions | undefined {
    return this.reading?.columns;
  }

  /** @internal */
  async *batches(expectations: Expectations = {}): AsyncGenerator<ExampleBatch> {
    if (this.reading && typeof this.source !== 'string') {
      throw new Error(`Cannot read ${this.name} twice. Pass a path, or keep the examples.`);
    }
    const options = { ...this.options, ...expectations };
    const reading = (this.reading = new Reading(this.source, options));
    const filled = (batches: Line[][]): Line[] => batches.flat().filter(({ text }) => text.trim());
    // Whoever asks for predictions may wait for the first answer before writing a second line.
    const wanted = options.inputsOnly ? 1 : HEAD_LINES;
    let found = 0;
    const [first, lines] = await peek(
      readLineBatches(this.source, options),
      (batches) => (found += filled(batches.slice(-1)).length) >= wanted,
    );
    const head = filled(first).slice(0, HEAD_LINES);
    try {
      const format = head.length ? (options.format ?? detectFormat(reading, head)) : 'fasttext';
      yield* READERS[format](reading, head, lines);
    } finally {
      await lines.return?.();
    }
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<DatasetExample> {
    for await (const { examples } of this.batches()) yield* examples;
  }
}

/**
 * Streams the examples of a file, given by its path or as a stream of bytes. The format (fastText,
 * libsvm, Extreme Classification, CSV, TSV or JSON Lines), gzip and the encoding are detected.
 * A mistake in the file throws while iterating, with the file, the line and the cause. Warnings go
 * to the console unless `onWarning` takes them.
 */
export function readDataset(source: Source, options: DatasetOptions = {}): Dataset {
  if (typeof source !== 'string' && !source?.[Symbol.asyncIterator]) {
    throw new TypeError(`readDataset takes a path or a stream of bytes, not ${show(source)}.`);
  }
  checkDatasetOptions(options);
  return new Dataset(source, { ...options, onWarning: options.onWarning ?? console.warn });
}
