import { InputError, located, type Source, type TextOptions } from './input.js';

/** One pass over one source, with all that it has to tell the user. */
export class Reading<Options extends TextOptions = TextOptions> {
  /** The format, and for a table its header and each column's role, once they are settled. */
  description = '';
  /** False where rows and lines have nothing to do with each other, as in a JSON array. */
  byLine = true;
  private readonly warned = new Set<string>();

  constructor(
    readonly source: Source,
    readonly options: Options,
  ) {}

  fail(line: number | undefined, cause: string): never {
    throw new InputError(this.source, line, cause);
  }

  /** Warns of the first line with each `topic`. */
  warn(topic: string, line: number | undefined, cause: string): void {
    if (this.warned.has(topic)) return;
    this.warned.add(topic);
    this.options.onWarning?.(located(this.source, line, cause));
  }
}
