import { show } from '../base/check.js';
import { checkDatasetOptions, setting } from './dataset-options.js';
import type { DatasetFormat, DatasetOptions, TrainedColumns } from './dataset-options.js';
import type { Expectations, ReaderOptions } from './dataset-options.js';
import type { DatasetExample } from './example.js';
import { tableExamples } from './examples/table.js';
import { expectedColumns, inputColumns } from './examples/trained-columns.js';
import { LABEL_PREFIX, readFastText } from './fasttext.js';
import { excerpt, type Line, readLineBatches, type Source, sourceName } from './input.js';
import { looksLikeLibsvm, readLibsvm } from './libsvm.js';
import { DatasetReading, type ExampleBatch, type Reader } from './reader.js';
import { looksLikeTable, readDelimited } from './table/delimited.js';
import { isJsonLines, readJsonLines, startsLikeJson } from './table/json-lines.js';
import { fold } from './table/names.js';
import { peekLines } from './table/table.js';

const HEAD_LINES = 50;
const TABLE_NAME = /\.(csv|tsv)(\.gz)?$/i;
/** An object, or an array of them. A bare array of numbers is a table of one column. */
const OBJECT_START = /^(\{|\[\s*(\{|$))/;
const READERS: Record<DatasetFormat, Reader> = {
  fasttext: readFastText,
  libsvm: readLibsvm,
  csv: tableExamples(readDelimited),
  jsonl: tableExamples(readJsonLines),
};

/** Whether a line has a cell that names one of the model's input columns. */
function repeatsHeader({ text }: Line, trained: TrainedColumns = {}): boolean {
  const cells = text.replaceAll('"', '').split(/[\t;,|]/);
  const names = new Set(inputColumns(trained).map((name) => fold(String(name))));
  const prose = cells.some((cell) => cell.startsWith(' '));
  const named = cells.filter((cell) => !/^\d+$/.test(cell) && names.has(fold(cell)));
  return cells.length > 1 && named.length > (prose ? 1 : 0);
}

function detectFormat(reading: DatasetReading, head: Line[]): DatasetFormat {
  const { options } = reading;
  const named = TABLE_NAME.test(sourceName(reading.source));
  const chosen = expectedColumns({ ...options, columns: undefined });
  const tabular =
    chosen.length > 0 || options.delimiter !== undefined || options.header !== undefined;
  const labelled = head.findIndex(({ text }) => text.includes(LABEL_PREFIX));
  if (isJsonLines(reading, head) && OBJECT_START.test(head[0].text.trimStart())) return 'jsonl';
  // Where no line of prose can stand, a broken first line is reported as broken JSON.
  const prose = labelled >= 0 || options.inputsOnly === 'text' || named;
  if (!prose && startsLikeJson(head) && head[0].text.trimStart()[0] === '{') return 'jsonl';
  if (tabular) return 'csv';

  if (options.inputsOnly === 'text') {
    // Any line is a text, so it takes a file name or the training file's header to make a table.
    return repeatsHeader(head[0], options.columns) || (named && labelled !== 0)
      ? 'csv'
      : 'fasttext';
  }
  if (options.inputsOnly) return options.inputsOnly === 'sparse' ? 'libsvm' : 'csv';

  const expected = expectedColumns(options);
  if (labelled >= 0) {
    return looksLikeTable(head.slice(0, labelled).slice(-1), expected) ? 'csv' : 'fasttext';
  }
  if (
    looksLikeLibsvm(head) &&
    !looksLikeTable(
      head.filter(({ text }) => !text.includes('#')),
      expected,
    )
  )
    return 'libsvm';
  if (named || looksLikeTable(head, expected)) return 'csv';
  if (head.every(({ text }) => /[\t;,|]/.test(text))) return 'csv';
  return reading.fail(
    head[0].number,
    `cannot tell the format from ${excerpt(head[0].text)}. Expected '${LABEL_PREFIX}name text', ` +
      `'label id:value …', a table with a header or JSON. To choose, set ${setting('format')}.`,
  );
}

/** The examples of one file or several. Nothing is read until they are iterated, and a path can be read again. */
export class Dataset implements AsyncIterable<DatasetExample> {
  /** @internal Hears how each file was read, at its end. */
  onRead?: (description: string) => void;
  /** Those of the last pass. */
  private readings: DatasetReading[] = [];

  /** @internal */
  constructor(
    private readonly sources: Source[],
    private readonly options: ReaderOptions,
  ) {}

  /** @internal */
  get name(): string {
    const others = this.sources.length - 1;
    return sourceName(this.sources[0]) + (others > 0 ? ` and ${others} more` : '');
  }

  /** @internal The columns that the last pass chose, if the format has any. */
  get columns(): TrainedColumns | undefined {
    return this.readings.find(({ columns }) => columns)?.columns;
  }

  /** @internal Gives a warning about the examples as a whole. */
  warn(cause: string): void {
    this.options.onWarning?.(`${this.name}: ${cause}`);
  }

  /** @internal Later files are read with the columns of the first table. */
  async *batches(
    expectations: Expectations = {},
  ): AsyncGenerator<ExampleBatch & { name: string; byLine: boolean }> {
    const stream = this.readings.find(({ source }) => typeof source !== 'string')?.source;
    if (stream) {
      throw new Error(
        `Cannot read ${sourceName(stream)} twice. Pass a path, or keep the examples.`,
      );
    }
    this.readings = [];
    for (const source of this.sources) {
      const columns = this.columns ?? expectations.columns;
      const reading = new DatasetReading(source, { ...this.options, ...expectations, columns });
      this.readings.push(reading);
      for await (const batch of this.read(reading)) {
        yield { ...batch, name: sourceName(source), byLine: reading.byLine };
      }
    }
  }

  private async *read(reading: DatasetReading): AsyncGenerator<ExampleBatch> {
    const { source, options } = reading;
    // Whoever asks for predictions may wait for the first answer before writing a second line.
    const wanted = options.inputsOnly ? 1 : HEAD_LINES;
    const [first, lines] = await peekLines(readLineBatches(source, options), wanted);
    const head = first.slice(0, HEAD_LINES);
    try {
      const format = head.length ? (options.format ?? detectFormat(reading, head)) : 'fasttext';
      yield* READERS[format](reading, head, lines);
      if (head.length > 0) this.onRead?.(`Read ${sourceName(source)} as ${reading.description}.`);
    } finally {
      await lines.return?.();
    }
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<DatasetExample> {
    for await (const { examples } of this.batches()) yield* examples;
  }
}

/**
 * Streams the examples of a file, given by its path or as a stream of bytes, or of a list of files.
 * The format (fastText, libsvm, Extreme Classification, CSV, TSV or JSON), gzip and the encoding are
 * detected. A mistake in a file throws while iterating, with the file, the line and the cause.
 * Warnings go to the console unless `onWarning` takes them.
 */
export function readDataset(
  source: Source | readonly Source[],
  options: DatasetOptions = {},
): Dataset {
  const sources = (Array.isArray(source) && source.length > 0 ? [...source] : [source]) as Source[];
  for (const each of sources) {
    if (typeof each === 'string' || each?.[Symbol.asyncIterator]) continue;
    throw new TypeError(
      `readDataset takes a path or a stream of bytes, or a list of them, not ${show(each)}.`,
    );
  }
  checkDatasetOptions(options);
  return new Dataset(sources, { ...options, onWarning: options.onWarning ?? console.warn });
}
