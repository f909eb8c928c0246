/** Decides which columns of a table hold the labels. */
import { type ReaderOptions, setting } from '../dataset-options.js';
import { toFlag, toTick } from '../table/cells.js';
import { firstCalled, isCalled, isId, listColumns, type TableColumn } from '../table/columns.js';
import { LABEL_NAMES, seriesOf } from '../table/names.js';
import { toNumber } from '../table/numbers.js';
import type { Table } from '../table/table.js';
import { inputColumns, labelColumns, type Labels, type Recall } from './trained-columns.js';

/** `label_sports`, `Class3`: one of a series of 0/1 columns. */
const FLAG_NAME = /^(labels?|tags?|class|target|topic|category|y)( .+|\d+)$/;

type FlagReader = typeof toFlag;

const holds = ({ sample }: TableColumn, read: FlagReader): boolean =>
  sample.length > 0 && sample.every((cell) => read(cell) !== undefined);

/** Whether columns each stand for one label. Otherwise their cells name the labels. */
function areFlags(columns: TableColumn[]): boolean {
  const cells = columns.flatMap(({ sample }) => sample);
  return (
    2 * cells.filter((cell) => toTick(cell) !== undefined).length > cells.length ||
    cells.length === 0
  );
}

/** Columns of flags that are named as labels, stand beside text alone, or end the table. */
function findFlagColumns(table: Table, inputs: TableColumn[], read: FlagReader): TableColumn[] {
  const free = table.without(inputs).filter((column) => !isId(column));
  // Where a blank means no, the column of a rare label may be empty in all the first rows.
  const gappy = free.some((c) => holds(c, read) && c.sample.length < table.sample.length);
  const isFlag = (column: TableColumn) =>
    holds(column, read) || (gappy && column.content === 'empty' && Boolean(column.words));
  const flags = free.filter(isFlag);
  const named = flags.filter((column) => isCalled(column, FLAG_NAME));
  if (named.length > 1) return named;
  const lastOther = free.findLastIndex((column) => !isFlag(column));
  if (!table.named || (lastOther < 0 && inputs.length === 0)) return [];
  const besideText = free.every((column) => isFlag(column) || column.content !== 'number');
  return besideText ? flags : free.slice(lastOther + 1);
}

/** The columns among these that are named as `first` is, such as `tag2` for `tag1`. */
function seriesLike(first: TableColumn, columns: TableColumn[]): TableColumn[] {
  const series = seriesOf(first.words);
  const scores = ({ sample, style }: TableColumn) =>
    sample.some((cell) => toNumber(cell, style) % 1);
  return columns.filter((column) => series && seriesOf(column.words) === series && !scores(column));
}

/** Two or more columns such as `tag1` and `tag2`, of which `found` is one if there is any. */
function findSeries(free: TableColumn[], found?: TableColumn): TableColumn[] | undefined {
  const firsts = found ? [found] : free.filter(({ words }) => seriesOf(words));
  const first = firsts.find(({ words }) => seriesOf(words) === 'label') ?? firsts[0];
  const series = first ? seriesLike(first, free) : [];
  return series.length > 1 && series.includes(first) ? series : undefined;
}

export function chooseLabels(table: Table, options: ReaderOptions, recall: Recall): Labels {
  const { labelColumn, columns: trained = {}, inputsOnly } = options;
  const listed = typeof labelColumn === 'string' && labelColumn.includes(',');
  const several =
    listed && !table.find(labelColumn) ? labelColumn.split(',') : options.labelColumns;
  if (several) {
    const labels = several.map((column) => table.choose(column));
    return { labels, flags: areFlags(labels) };
  }
  if (labelColumn !== undefined) return { labels: [table.choose(labelColumn)], flags: false };

  const before = labelColumns(trained);
  const flags = trained.labelColumns !== undefined && !trained.namesLabels;
  // Where labels are optional, a place could as well be that of an input.
  const trusted = before.filter((column) => typeof column === 'string' || !inputsOnly);
  const labels = trusted.flatMap((column) => recall(column) ?? []);
  if (labels.length > 0 && !flags) {
    // Another file may need fewer columns for its longest list of labels, or more.
    const known = new Set(trained.names?.map(table.find));
    const added = table
      .without(labels)
      .filter((column) => trained.names && trained.header && !known.has(column));
    return { labels: [...labels, ...seriesLike(labels[0], added)], flags };
  }
  if (labels.length > 0 && (labels.length === before.length || inputsOnly))
    return { labels, flags };
  if (labels.length > 0) table.failToMatch(before.map(String), 'the model', '--label-columns');

  const chosen = inputColumns(options).map((column) => table.choose(column));
  const remembered = inputColumns(trained).filter((column) => typeof column === 'string');
  const inputs = [...chosen, ...remembered.flatMap((column) => recall(column) ?? [])];
  const found = firstCalled(table.without(inputs), LABEL_NAMES);
  const series = findSeries(table.without(inputs), found[0]);
  if (series && !areFlags(series)) return { labels: series, flags: false };
  if (found.length === 1 || inputsOnly) return { labels: found.slice(0, 1), flags: false };
  const choose = `Choose a name or a place with ${setting('labelColumn')}.`;
  if (found.length > 0) {
    // `label_id` and `label_name` are one column in two forms.
    const name = found.filter((column) => isCalled(column, / names?$/));
    if (found.length === 2 && name.length === 1) return { labels: name, flags: false };
    return table.fail(`each of ${listColumns(found)} may hold the labels. ${choose}`);
  }
  let flagged = findFlagColumns(table, inputs, toFlag);
  if (!flagged.some((column) => holds(column, toFlag)) || flagged.length < 2)
    flagged = findFlagColumns(table, inputs, toTick);
  if (flagged.length < 2) {
    const each = `For several columns, set ${setting('labelColumns')}.`;
    table.fail(
      `none of ${listColumns(table.columns)} is named to hold the labels. ${choose} ${each}`,
    );
  }
  const cause = `read the columns ${listColumns(flagged)} as one label each.`;
  table.warn('labels', `${cause} If not, set ${setting('labelColumns')} or --label-column.`);
  return { labels: flagged, flags: true };
}
