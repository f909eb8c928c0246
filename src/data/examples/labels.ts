/** The labels of a row of a table: names in one cell or several, a multi-hot array, or a column each. */
import { setting } from '../dataset-options.js';
import { LABEL_PREFIX } from '../fasttext.js';
import { excerpt } from '../input.js';
import { cleanLabels, type DatasetReading } from '../reader.js';
import {
  type Cell,
  insideBrackets,
  isMissing,
  showCell,
  toFlag,
  toTick,
  vectorItems,
} from '../table/cells.js';
import { looksNumeric } from '../table/numbers.js';
import type { TableColumn } from '../table/columns.js';
import { fold } from '../table/names.js';
import type { Row } from '../table/table.js';
import type { Labels } from './trained-columns.js';

/** A list as pandas writes one into a cell: ['a', "b's", 3]. */
const LIST_ITEM = /'([^']*)'|"([^"]*)"|[^\s,]+/g;
/** pandas writes whole numbers so once their column has a gap. */
const WHOLE = /^(-?(?:0|[1-9]\d*))\.0+$/;
/** These never name a class, as NA and None may. */
const NO_LABEL = /^(NaN|nan|NULL|#N\/A|<NA>|\\N)$/;

export type LabelParser = (row: Row) => string[];

function flagParser(reading: DatasetReading, labels: TableColumn[]): LabelParser {
  // A label keeps the spelling that its column had in the training file.
  const trained = (reading.options.columns?.labelColumns ?? []).map(String);
  const spellings = new Map(trained.map((name) => [fold(name), name]));
  const names = labels.map(({ name, words }, i) => {
    const byPlace = words === undefined && trained.length === labels.length;
    return (byPlace ? trained[i] : (spellings.get(fold(name)) ?? name)).normalize('NFC');
  });
  return ({ cells, line }) =>
    labels.flatMap(({ place, name }, i) => {
      const cell = cells[place];
      const flag = isMissing(cell) ? 0 : toTick(cell);
      if (flag === undefined)
        reading.fail(line, `${showCell(cell)} in ${excerpt(name)} is not 0 or 1, x or blank.`);
      return flag ? names[i] : [];
    });
}

/** The 0s and 1s of a cell that holds two or more, and nothing else. */
function toFlags(cell: Cell): number[] | undefined {
  const flags = vectorItems(cell).map(toFlag);
  return flags.length > 1 && !flags.includes(undefined) ? (flags as number[]) : undefined;
}

/** Lists of labels differ in length and repeat no label, and multi-hot arrays do the opposite. */
function detectMultiHot(reading: DatasetReading, { sample }: TableColumn): boolean {
  const { multiHot, columns: trained } = reading.options;
  if (multiHot !== undefined) return multiHot;
  const lists = sample.map(toFlags);
  const length = lists[0]?.length;
  const fitting = lists.filter((flags) => flags && flags.length === length).length;
  if (length === undefined || 2 * fitting <= lists.length) return false;
  if (length > 2 || trained?.multiHot) return true;
  // Two values may be the labels 0 and 1, or a number with a decimal comma.
  const bracketed = (cell: Cell) =>
    Array.isArray(cell) || insideBrackets(String(cell)) !== undefined;
  return fitting === lists.length && fitting > 1 && sample.every(bracketed);
}

function multiHotParser(reading: DatasetReading, { place }: TableColumn): LabelParser {
  let length: number | undefined;
  return ({ cells, line }) => {
    const cell = cells[place];
    if (isMissing(cell) || vectorItems(cell).length === 0) return [];
    const flags = vectorItems(cell).map(toFlag);
    length ??= flags.length;
    const other = `If they are names, set multiHot to false (--no-multi-hot).`;
    if (flags.length !== length || flags.includes(undefined)) {
      reading.fail(
        line,
        `the labels are not ${length} values of 0 or 1, as in the first row. ${other}`,
      );
    }
    if (reading.options.multiHot === undefined && !reading.options.columns?.multiHot) {
      const cause = `read the labels as multi-hot, so that they are the places 0 to ${length - 1}.`;
      reading.warn('multi-hot', line, `${cause} ${other}`);
    }
    return flags.flatMap((flag, at) => (flag ? String(at) : []));
  };
}

function splitCell(reading: DatasetReading, cell: string, line: number): string[] {
  if (cell.startsWith(LABEL_PREFIX)) {
    return cell.split(LABEL_PREFIX).map((name) => name.trim().replace(/,$/, ''));
  }
  if (/^(\[.*\]|\{.*\}|\(['"\d].*\))$/s.test(cell)) {
    const list = insideBrackets(cell) ?? cell.slice(1, -1);
    return Array.from(list.matchAll(LIST_ITEM), (m) => m[1] ?? m[2] ?? m[0]);
  }
  const names = cell.split(/[,;|]/);
  if (names.length > 1 || cell.includes(' ')) {
    const how = names.length > 1 ? `${names.length} labels` : 'one label';
    const cause = `read ${excerpt(cell)} as ${how}. If not, set ${setting('labelSeparator')}.`;
    reading.warn(names.length > 1 ? 'split' : 'not split', line, cause);
  }
  return names;
}

/** Warns of two labels in the first rows that differ only in case, width or a full stop. */
function warnOfLookalikes(reading: DatasetReading, { sample }: TableColumn): void {
  const spellings = new Map<string, string>();
  for (const name of sample.flat().filter((cell) => typeof cell === 'string')) {
    const key = name.normalize('NFKC').toLowerCase().replace(/\.$/, '');
    const other = spellings.get(key) ?? name;
    spellings.set(key, other);
    if (other.normalize('NFC') === name.normalize('NFC')) continue;
    const cause = `read ${excerpt(other)} and ${excerpt(name)} as two labels.`;
    return reading.warn('lookalike', undefined, `${cause} If they are one, spell them alike.`);
  }
}

function listParser(reading: DatasetReading, column: TableColumn, json: boolean): LabelParser {
  const separator = reading.columns?.labelSeparator;
  const { sample } = column;
  warnOfLookalikes(reading, column);
  const numbered = sample.length > 0 && sample.every(looksNumeric);
  const decimalCommas =
    sample.length > 1 && sample.every((cell) => typeof cell === 'string' && /^-?\d+,0$/.test(cell));
  const split = (cell: Cell, line: number): string[] => {
    if (typeof cell === 'object') {
      reading.fail(line, `${excerpt(column.name)} must hold strings or numbers.`);
    }
    const text = String(cell);
    if ((numbered && isMissing(cell)) || (!json && NO_LABEL.test(text))) return [];
    if (separator !== undefined) return separator ? text.split(separator) : [text];
    if (decimalCommas) return [text.replace(/,0$/, '')];
    return json ? [text] : splitCell(reading, text, line);
  };
  // Among codes such as 250.0 and 250.01, the zeros are part of the name.
  const codes = sample.some((cell) => typeof cell === 'string' && /^\d+\.\d*[1-9]\d*$/.test(cell));
  const plain = (name: string) => (codes ? name : name.trim().replace(WHOLE, '$1'));
  return ({ cells, line }) => {
    const names = [cells[column.place] ?? []].flat().flatMap((cell) => split(cell, line));
    return cleanLabels(names.map(plain));
  };
}

/** Also notes in `reading.columns` what it found, for the files that follow this one. */
export function labelParser(
  reading: DatasetReading,
  { labels, flags }: Labels,
  json: boolean,
): LabelParser {
  if (reading.options.inputsOnly) return () => [];
  if (flags) return flagParser(reading, labels);
  if (labels.length > 1) {
    const parsers = labels.map((column) => listParser(reading, column, json));
    // In a column that many rows leave empty, NA and - are fillers.
    const filled = ({ cells }: Row, i: number) => i === 0 || !isMissing(cells[labels[i].place]);
    return (row) => cleanLabels(parsers.flatMap((parse, i) => (filled(row, i) ? parse(row) : [])));
  }
  if (!detectMultiHot(reading, labels[0])) return listParser(reading, labels[0], json);
  reading.columns!.multiHot = true;
  return multiHotParser(reading, labels[0]);
}
