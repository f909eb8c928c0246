/** Decides which columns of a table, or fields of JSON Lines, hold the labels and the input. */
import { type Column, type ColumnOptions, type ReaderOptions, setting } from './dataset-options.js';
import { excerpt } from './input.js';

/** Usual names of the label column. One in an earlier pattern wins over any in a later one. */
const LABEL_NAMES = [
  /^labels?$/,
  /^(tags?|class|classes|category|categories|targets?|target_ind|topics?|intents?)$/,
  /^y$/,
];
const TEXT_NAME = /^text$/;
const FEATURES_NAME = /^(input|features|vector|embedding)$/;
/** Row numbers and keys, as pandas and databases write them. They say nothing about the labels. */
const KEY_NAME = /^(|id|_id|uid|uuid|index|unnamed: \d+)$/;

/** What a column holds in the first rows. 'features' is a whole vector in one JSON value. */
export type Content = 'text' | 'number' | 'features' | 'other';

export interface Choice {
  /** Indices into the names. The label is -1 when there is none and none is needed. */
  label: number;
  inputs: number[];
  text: boolean;
}

/** A column's name, with the differences that do not count taken out. */
export function fold(name: string): string {
  return name.trim().normalize('NFC').toLowerCase();
}

/** Whether a row has a cell that is a column's usual or chosen name. */
export function namesColumns(cells: string[], options: ReaderOptions): boolean {
  const chosen = [options, options.columns ?? {}]
    .flatMap((o) => [o.labelColumn, ...(o.textColumns ?? []), ...(o.featureColumns ?? [])])
    .filter((column) => typeof column === 'string');
  const names = new Set(chosen.map(fold));
  const usual = [LABEL_NAMES[0], LABEL_NAMES[1], TEXT_NAME];
  return cells
    .map(fold)
    .some((name) => name && (names.has(name) || usual.some((u) => u.test(name))));
}

/** `fail` throws an error that names the file and line. */
export function chooseColumns(
  names: string[],
  contents: Content[],
  options: ReaderOptions,
  fail: (cause: string) => never,
): Choice {
  const folded = names.map(fold);
  const all = names.map((_, c) => c);
  const list = (columns: number[]): string =>
    columns
      .slice(0, 12)
      .map((c) => excerpt(names[c]))
      .join(', ') + (columns.length > 12 ? ', …' : '');
  const matching = (pattern: RegExp): number[] => all.filter((c) => pattern.test(folded[c]));
  const find = (column: Column): number => {
    if (typeof column === 'number') return column <= names.length ? column - 1 : -1;
    const exact = all.filter((c) => names[c] === column);
    const found = exact.length ? exact : all.filter((c) => folded[c] === fold(column));
    if (found.length > 1) fail(`two columns are called ${excerpt(column)}. Rename one.`);
    return found[0] ?? (/^[1-9]\d*$/.test(column) ? find(Number(column)) : -1);
  };
  const need = (column: Column): number =>
    find(column) >= 0
      ? find(column)
      : fail(`there is no column ${excerpt(String(column))}, only ${list(all)}.`);
  const present = (columns?: Column[]): Column[] | undefined =>
    columns?.every((column) => find(column) >= 0) ? columns : undefined;

  const chooseLabel = (): number => {
    if (options.labelColumn !== undefined) return need(options.labelColumn);
    const before = options.columns?.labelColumn;
    // Where labels are optional, a place could as well be that of an input.
    const trusted = typeof before === 'string' || (before !== undefined && !options.inputsOnly);
    if (trusted && find(before) >= 0) return find(before);
    const [found = []] = LABEL_NAMES.map(matching).filter((columns) => columns.length);
    if (found.length === 1 || options.inputsOnly) return found[0] ?? -1;
    const doubt = found.length ? `each of ${list(found)} may` : `none of ${list(all)} is named to`;
    return fail(
      `${doubt} hold the labels. Choose a name or a place with ${setting('labelColumn')}.`,
    );
  };
  const label = chooseLabel();

  const chosen: ColumnOptions =
    options.textColumns || options.featureColumns
      ? options
      : {
          textColumns: present(options.columns?.textColumns),
          featureColumns: present(options.columns?.featureColumns),
        };
  const inputs = (chosen.textColumns ?? chosen.featureColumns)?.map(need);
  if (inputs?.includes(label)) fail(`${list([label])} cannot hold both the labels and the input.`);
  if (inputs) return { label, inputs, text: Boolean(chosen.textColumns) };

  const rest = all.filter((c) => c !== label && !KEY_NAME.test(folded[c]));
  const named = rest.filter((c) => TEXT_NAME.test(folded[c]) || FEATURES_NAME.test(folded[c]));
  const candidates = named.length === 1 && contents[named[0]] !== 'number' ? named : rest;
  const only = (content: Content): boolean => candidates.every((c) => contents[c] === content);
  // A second column of labels would hand the model the answer.
  const leak = candidates.some((c) => LABEL_NAMES.slice(0, 2).some((n) => n.test(folded[c])));
  const alone = candidates.length === 1;
  if (candidates.length === 0) fail(`there is no column for the input, only ${list(all)}.`);
  if (!leak && (only('text') || (alone && TEXT_NAME.test(folded[candidates[0]])))) {
    return { label, inputs: candidates, text: true };
  }
  if (!leak && (only('number') || (alone && only('features')))) {
    return { label, inputs: candidates, text: false };
  }
  return fail(
    `it is unclear which of ${list(candidates)} are the input. ` +
      `Choose with ${setting('textColumns')} or ${setting('featureColumns')}.`,
  );
}

/** A choice as options that repeat it on another file: by name, or by place without names. */
export function rememberChoice({ label, inputs, text }: Choice, names?: string[]): ColumnOptions {
  const column = (c: number): Column =>
    names?.[c] && names.indexOf(names[c]) === names.lastIndexOf(names[c]) ? names[c] : c + 1;
  return {
    labelColumn: label < 0 ? undefined : column(label),
    [text ? 'textColumns' : 'featureColumns']: inputs.map(column),
  };
}
