/** The roles of a table's columns, as a model remembers them and finds them again in another file. */
import type { ReaderOptions, TrainedColumns } from '../dataset-options.js';
import { columnFinder, firstCalled, listNames, type TableColumn } from '../table/columns.js';
import { LABEL_NAMES } from '../table/names.js';
import type { Column, Table } from '../table/table.js';

export interface Inputs {
  text: TableColumn[];
  /** Numbers, whole vectors, or one field of sparse features. */
  features: TableColumn[];
  categories: TableColumn[];
}

export interface Labels {
  /** Empty if there are none and none are needed. */
  labels: TableColumn[];
  /** Whether each of these columns stands for one label, and holds 0 or 1. Otherwise they name labels. */
  flags: boolean;
}

export type Roles = Inputs & Labels;

/** The option that chooses each kind of input. */
export const INPUT_OPTIONS = {
  text: 'textColumns',
  features: 'featureColumns',
  categories: 'categoryColumns',
} as const;
const INPUT_KINDS = ['text', 'features', 'categories'] as const;

/** Finds the column that stands for one of the training file's. */
export type Recall = (column: Column) => TableColumn | undefined;

export const eachInput = (columnsOf: (kind: keyof Inputs) => TableColumn[]): Inputs => ({
  text: columnsOf('text'),
  features: columnsOf('features'),
  categories: columnsOf('categories'),
});

export const inputColumns = (trained: TrainedColumns): Column[] =>
  INPUT_KINDS.flatMap((kind) => trained[INPUT_OPTIONS[kind]] ?? []);

export const labelColumns = (trained: TrainedColumns): Column[] =>
  trained.labelColumns ?? (trained.labelColumn === undefined ? [] : [trained.labelColumn]);

/** Every name and place that the user or the training file gives. */
export function expectedColumns(options: ReaderOptions): Column[] {
  return [options, options.columns ?? {}].flatMap((o) => [...labelColumns(o), ...inputColumns(o)]);
}

/**
 * Columns are matched by name. Where either file has no header they are matched by place, as all
 * the training file's columns or as those that were used, with or without the labels.
 */
export function recaller(table: Table, options: ReaderOptions): Recall {
  const { columns: trained = {}, labelColumn, inputsOnly } = options;
  const { names } = trained;
  if (!names || (table.named && trained.header)) {
    const named = (name: string) => (table.named ? table.find(name) : undefined);
    return (column) => (typeof column === 'number' ? table.columns[column - 1] : named(column));
  }
  const [labels, inputs] = [new Set(labelColumns(trained)), new Set(inputColumns(trained))];
  const layouts = [names, names.filter((name) => labels.has(name) || inputs.has(name))];
  if (inputsOnly) layouts.unshift(...layouts.map((all) => all.filter((name) => !labels.has(name))));
  const [label] =
    labelColumn === undefined
      ? firstCalled(table.columns, LABEL_NAMES.slice(0, 2))
      : [table.choose(labelColumn)];
  const vectors = new Set(trained.vectorColumns);
  const fits = (all: string[]) =>
    all.length === table.columns.length &&
    (!label || labels.has(all[label.place])) &&
    table.columns.every(({ content, place }) => content !== 'number' || !vectors.has(all[place]));
  const [layout, ...others] = layouts.filter(fits);
  if (others.some((other) => other.some((name, place) => name !== layout[place]))) {
    table.warn(
      'layout',
      `read the columns as ${listNames(layout)}. If they are not, add a header.`,
    );
  }
  const find = columnFinder(table.columns, ({ place }) => layout?.[place]);
  return (column) => find(String(column));
}

/** The roles as options that repeat them on another file. */
export function rememberRoles(table: Table, roles: Roles): TrainedColumns {
  const names = (columns: TableColumn[]) => columns.map(({ name }) => name);
  const trained: TrainedColumns = { header: table.named, names: names(table.columns) };
  if (roles.flags || roles.labels.length > 1) trained.labelColumns = names(roles.labels);
  else trained.labelColumn = roles.labels[0]?.name;
  if (trained.labelColumns && !roles.flags) trained.namesLabels = true;
  for (const kind of INPUT_KINDS) {
    if (roles[kind].length > 0) trained[INPUT_OPTIONS[kind]] = names(roles[kind]);
  }
  const vectors = roles.features.filter(({ content }) => content === 'vector');
  if (vectors.length > 0) trained.vectorColumns = names(vectors);
  return trained;
}

/** Whether the inputs stand, one for one, for those of the training file. */
export function matchesTraining(inputs: Inputs, trained: TrainedColumns = {}): boolean {
  return INPUT_KINDS.every(
    (kind) => inputs[kind].length === (trained[INPUT_OPTIONS[kind]]?.length ?? 0),
  );
}
