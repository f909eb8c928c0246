/** Checks what users pass as examples, inputs and labels, and says where a bad one stands. */
import { show } from '../base/check.js';
import type { IdRows } from '../base/rows.js';
import type { Dataset } from '../data/dataset.js';
import type { TrainedColumns } from '../data/dataset-options.js';
import type { Dictionary } from '../data/dictionary.js';
import type { DatasetExample, Example } from '../data/example.js';
import { RowsBuilder } from '../data/rows-builder.js';
import { isList } from './mixed.js';
import type { Examples } from './options.js';

/** A run ends at this many examples, or sooner if they hold this many characters or values. */
const RUN = { examples: 256, size: 1 << 16 };
/** Endings that the readers take off a label, and that a model's own labels may still have. */
const LABEL_ENDINGS = ['', '.0', '.00', ','];

export interface ExampleRun {
  examples: Example[];
  /** Where the i-th of them stands: `file:line`, or its index among all. */
  place(i: number): string;
}

/** Runs `action` on each item; an error gets the item's place before its message. */
export function eachAt<T>(
  items: readonly T[],
  place: (i: number) => string,
  action: (item: T, i: number) => void,
): void {
  let i = 0;
  try {
    for (; i < items.length; i++) action(items[i], i);
  } catch (error) {
    if (error instanceof Error) error.message = `${place(i)}: ${error.message}`;
    throw error;
  }
}

/** Told by its shape: importing the class would bring Node's file modules into a browser. */
export function isDataset(source: Examples): source is Dataset {
  return typeof (source as Dataset).batches === 'function' && 'name' in source;
}

function sizeOf(input: unknown): number {
  if (typeof input === 'string' || isList(input)) return input.length;
  if (typeof input !== 'object' || input === null) return 1;
  return Object.values(input).reduce<number>((sum, field) => sum + (field?.length ?? 1), 0);
}

/** The examples in short runs. A file is read with the model's `columns` where they fit. */
export async function* inRuns(
  source: Examples,
  columns?: TrainedColumns,
): AsyncGenerator<ExampleRun> {
  if (isDataset(source)) {
    for await (const batch of source.batches({ columns })) {
      for (let start = 0, end = 0; start < batch.examples.length; start = end) {
        const last = Math.min(batch.examples.length, start + RUN.examples);
        for (let size = 0; end < last && size < RUN.size;)
          size += sizeOf(batch.examples[end++].input);
        const examples: DatasetExample[] = batch.examples.slice(start, end);
        yield { examples, place: (i) => `${batch.name}:${examples[i].line}` };
      }
    }
    return;
  }
  let examples: Example[] = [];
  let [first, size] = [0, 0];
  const run = (): ExampleRun => {
    const start = first;
    const full = { examples, place: (i: number): string => `Example ${start + i}` };
    eachAt(examples, full.place, (example) => {
      if (example?.input === undefined)
        throw new TypeError('an example must be { input, labels }.');
    });
    [examples, first, size] = [[], first + examples.length, 0];
    return full;
  };
  for await (const example of source) {
    size += sizeOf(example?.input);
    if (examples.push(example) === RUN.examples || size >= RUN.size) yield run();
  }
  if (examples.length) yield run();
}

/** A label as the model spells it: its `1.0` is a file's `1`. */
export function spellingIn(known: Dictionary<string>, name: string): string {
  return name + (LABEL_ENDINGS.find((ending) => known.find(name + ending) >= 0) ?? '');
}

/** How messages refer to examples. */
export function nameOf(source: Examples): string {
  return isDataset(source) ? source.name : 'The data';
}

export function warnOf(source: Examples, cause: string): void {
  if (isDataset(source)) source.warn(cause);
  else console.warn(`${nameOf(source)}: ${cause}`);
}

/** The distinct names in a list of labels. */
export function labelNames(what: string, labels: unknown): string[] {
  if (typeof labels !== 'object' || labels === null || !(Symbol.iterator in labels)) {
    throw new TypeError(`${what} must be a list, such as ['a'], not ${show(labels)}.`);
  }
  const names = new Set<string>();
  for (const label of labels as Iterable<unknown>) {
    if (typeof label !== 'string' && !Number.isFinite(label)) {
      throw new TypeError(`${what} must be strings or finite numbers, not ${show(label)}.`);
    }
    names.add(String(label));
  }
  return [...names];
}

/** Collects lists of labels as ids. */
export class LabelRows {
  private readonly builder = new RowsBuilder();

  /** A true label outside `known` is kept as -1, a miss; one to exclude is dropped. */
  constructor(
    private readonly what: 'labels' | 'exclude',
    private readonly known: Dictionary<string>,
  ) {}

  /** An empty list stands for `instead`. */
  add(labels: unknown, instead: string[] = []): void {
    const names = labelNames(this.what, labels);
    for (const name of names.length > 0 ? names : instead) {
      const id = this.known.find(spellingIn(this.known, name));
      if (id >= 0 || this.what === 'labels') this.builder.push(id);
    }
    this.builder.endRow();
  }

  finish(): IdRows {
    const { offsets, ids } = this.builder.finish();
    return { offsets, ids };
  }
}
