/** Decides which columns of a table hold the input. */
import type { ReaderOptions } from '../dataset-options.js';
import { excerpt } from '../input.js';
import { isMissing } from '../table/cells.js';
import { looksNumeric, toNumber } from '../table/numbers.js';
import {
  columnFinder,
  type Content,
  distinctShare,
  isCalled,
  isId,
  listColumns,
  listNames,
  possibleId,
  type TableColumn,
} from '../table/columns.js';
import { INPUT_NAME, LABEL_NAMES } from '../table/names.js';
import type { Table } from '../table/table.js';
import {
  eachInput,
  INPUT_OPTIONS,
  inputColumns,
  type Inputs,
  type Labels,
  type Recall,
} from './trained-columns.js';

const INPUT_FLAGS = '--text-columns, --feature-columns or --category-columns';
export const CHOOSE_INPUTS = `choose the input with ${INPUT_FLAGS}`;

/** Words that make another form of a column, as `label_text` is of `label`. */
const FORM_WORD =
  /^(text|names?|ids?|str|string|desc|description|title|rel|ind|idx|index|code|num|encoded|scores?)$/;
/** Fewer rows than this may agree with the labels by chance. */
const MIN_EVIDENCE_ROWS = 20;
const MAX_CATEGORY_WORDS = 2;
const MIN_WORD_SHARE = 0.1;

/** Whether each value of a column goes with one value of the other, in the first rows. */
function determines(table: Table, column: TableColumn, other: TableColumn): boolean {
  const seen = new Map<unknown, unknown>();
  return table.sample.every((cells) => {
    const [key, value] = [cells[column.place], cells[other.place]];
    if (isMissing(key) || isMissing(value)) return true;
    if (!seen.has(key)) seen.set(key, value);
    return seen.get(key) === value;
  });
}

/** Whether a column is named as another form of the labels, which would hand the model the answer. */
function restatesLabels(table: Table, column: TableColumn, { labels, flags }: Labels): boolean {
  if (column.words === undefined || labels.length === 0) return false;
  const stem = (words = '') =>
    words
      .split(' ')
      .filter((word) => !FORM_WORD.test(word))
      .map((word) => word.replace(/s$/, ''));
  const own = stem(column.words);
  if (own.some((word) => /^label\d*$/.test(word))) return true;
  if (!flags && own.length > 0 && own.join() === stem(labels[0].words).join()) return true;
  const usual = LABEL_NAMES.slice(0, 3).some((pattern) => isCalled(column, pattern));
  return usual && (flags || determines(table, column, labels[0]));
}

function isCategory(column: TableColumn): boolean {
  const short = (cell: unknown) =>
    typeof cell !== 'object' && String(cell).split(' ').length <= MAX_CATEGORY_WORDS;
  return distinctShare(column) <= 0.5 && column.sample.every(short);
}

/** Whether two columns have a value such as 'yes' in common, which joining them would confuse. */
function shareValues(columns: TableColumn[]): boolean {
  const values = columns.flatMap(({ sample }) => [...new Set(sample)]);
  return new Set(values).size < values.length;
}

function warnOfDoubts(table: Table, inputs: TableColumn[], { labels, flags }: Labels): void {
  const id = possibleId(inputs);
  if (id) {
    const cause = `read ${excerpt(id.name)} as a number, though it may be an id.`;
    table.warn('id', `${cause} To leave it out, ${CHOOSE_INPUTS}.`);
  }
  if (flags || labels.length === 0 || inputs.length < 2) return;
  const twin = inputs.find(
    (column) =>
      column.sample.length >= MIN_EVIDENCE_ROWS &&
      distinctShare(column) <= 0.5 &&
      determines(table, column, labels[0]) &&
      determines(table, labels[0], column),
  );
  if (twin) {
    const cause = `${excerpt(twin.name)} matches the labels one to one, and may give them away.`;
    table.warn('twin', `${cause} To leave it out, ${CHOOSE_INPUTS}.`);
  }
}

/** Whether a column is mostly whole numbers, but has too many words among them to be mistakes. */
function holdsCodes({ content, sample }: TableColumn): boolean {
  if (content !== 'number') return false;
  const words = sample.filter((cell) => !looksNumeric(cell));
  const whole = sample.every((cell) => !(toNumber(cell) % 1));
  return whole && new Set(words).size > 1 && words.length >= MIN_WORD_SHARE * sample.length;
}

/** `chosen` are the columns that the user calls categories. */
function detectInputs(table: Table, labels: Labels, chosen: TableColumn[] = []): Inputs {
  const rest = table.without([...labels.labels, ...chosen]).filter((column) => !isId(column));
  const named = rest.filter((column) => isCalled(column, INPUT_NAME));
  if (named.length === 1 && (named[0].content !== 'number' || rest.length === 1)) {
    const [{ words, content }] = named;
    const text = words === 'text' || content === 'text' || content === 'empty';
    return { text: text ? named : [], features: text ? [] : named, categories: chosen };
  }
  const leaks = rest.filter((column) => restatesLabels(table, column, labels));
  if (leaks.length > 0) {
    const cause = `left out ${listColumns(leaks)}, which may give the labels away.`;
    table.warn('leak', `${cause} To keep it, ${CHOOSE_INPUTS}.`);
  }
  const leaked = new Set(leaks);
  const usable = rest.filter((column) => !leaked.has(column) && column.words !== '');
  const codes = usable.filter(holdsCodes);
  if (codes.length > 0) {
    table.warn(
      'codes',
      `read ${listColumns(codes)} as words, since not all its values are numbers.`,
    );
  }
  const coded = new Set(codes);
  const holding = (...contents: Content[]) =>
    usable.filter((column) => contents.includes(coded.has(column) ? 'text' : column.content));
  const words = holding('text');
  const features = holding('number', 'vector');
  const sparse = holding('sparse');
  if (sparse.length > 0) {
    if (words.length + features.length + sparse.length + chosen.length === 1) {
      return { text: [], features: sparse, categories: [] };
    }
    table.fail(
      `it is unclear which of ${listColumns(usable)} are the input. Please ${CHOOSE_INPUTS}.`,
    );
  }
  warnOfDoubts(table, holding('text', 'number', 'vector'), labels);
  const categories = [...words.filter(isCategory), ...chosen];
  if (features.length + chosen.length === 0 && !shareValues(categories)) {
    const text = holding('text', 'empty');
    if (text.length > 0) return { text, features, categories: [] };
    table.fail(`there is no column for the input, only ${listColumns(table.columns)}.`);
  }
  return { text: words.filter((column) => !isCategory(column)), features, categories };
}

export function chooseInputs(
  table: Table,
  options: ReaderOptions,
  recall: Recall,
  labels: Labels,
): Inputs {
  const trained = options.columns ?? {};
  const recalled = eachInput((kind) =>
    (trained[INPUT_OPTIONS[kind]] ?? []).flatMap((column) => recall(column) ?? []),
  );
  if (options.textColumns || options.featureColumns) {
    return eachInput((kind) => {
      const chosen = (options[INPUT_OPTIONS[kind]] ?? []).map((column) => table.choose(column));
      // The same names in another order are still the model's columns.
      const known = new Set(table.named && trained.header !== false ? recalled[kind] : []);
      const same = known.size === chosen.length && chosen.every((column) => known.has(column));
      return same ? recalled[kind] : chosen;
    });
  }
  const wanted = inputColumns(trained);
  const found = Object.values(recalled).flat().length;
  const categories = options.categoryColumns?.map((column) => table.choose(column));
  const detect = () => detectInputs(table, labels, categories);
  if (wanted.length === 0) return detect();
  if (found === wanted.length) return recalled;

  const names = wanted.filter((column) => typeof column === 'string');
  if (!table.named || trained.header === false || names.length === 0) {
    return detect();
  }
  // A field that JSON Lines leaves out is a missing value, in a model that takes those.
  const optional = trained.textColumns !== undefined || trained.categoryColumns !== undefined;
  if (found > 0 && optional && table.absent.length > 0) {
    const absent = listNames(names.filter((name) => !table.find(name)));
    table.warn('absent', `the first rows have no field ${absent}, which the model was made with.`);
    const find = columnFinder([...table.columns, ...table.absent]);
    return eachInput((kind) =>
      (trained[INPUT_OPTIONS[kind]] ?? []).flatMap((name) => find(String(name)) ?? []),
    );
  }
  // One text or one whole vector has no order to get wrong, whatever it is called.
  const inputs = found === 0 ? detect() : recalled;
  const all = Object.values(inputs).flat();
  const whole = all.length === 1 && all[0].content !== 'number';
  if (found > 0 || !whole) table.failToMatch(names, 'the model', INPUT_FLAGS);
  table.warn('renamed', `read ${listColumns(all)} in place of the model's ${listNames(names)}.`);
  return inputs;
}
