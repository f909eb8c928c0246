/** What the readers of each dataset format have in common. */
import type { ColumnOptions, ReaderOptions } from './dataset-options.js';
import type { DatasetExample } from './example.js';
import { InputError, type Line, type Source, warn } from './input.js';

/** The examples of the lines that have arrived. Lines up to `lastLine` will yield no others. */
export interface ExampleBatch {
  examples: DatasetExample[];
  lastLine: number;
}

/** One pass over one source. */
export class Reading {
  /** Set by the readers of formats that have columns. */
  columns?: ColumnOptions;
  private readonly warned = new Set<string>();

  constructor(
    readonly source: Source,
    readonly options: ReaderOptions,
  ) {}

  fail(line: number | undefined, cause: string): never {
    throw new InputError(this.source, line, cause);
  }

  /** Warns of the first line with each `topic`. */
  warn(topic: string, line: number, cause: string): void {
    if (this.warned.has(topic)) return;
    this.warned.add(topic);
    warn(this.source, this.options, line, cause);
  }
}

/** `head` is the first lines that are not blank; `lines` is the whole source, head included. */
export type Reader = (
  reading: Reading,
  head: Line[],
  lines: AsyncIterable<Line[]>,
) => AsyncGenerator<ExampleBatch>;

/** Reads a format that has at most one example a line. */
export async function* parseLines(
  batches: AsyncIterable<Line[]>,
  parse: (line: Line) => DatasetExample | undefined,
): AsyncGenerator<ExampleBatch> {
  for await (const lines of batches) {
    const examples = lines.flatMap((line) => (line.text.trim() && parse(line)) || []);
    yield { examples, lastLine: lines.at(-1)!.number };
  }
}

/** Distinct names without padding, with accents composed whichever way they were saved. */
export function cleanLabels(names: string[]): string[] {
  return [...new Set(names.map((name) => name.trim().normalize('NFC')))].filter(Boolean);
}
