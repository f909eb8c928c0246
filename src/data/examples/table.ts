/** Examples from a table, whether it is delimited text or JSON Lines. */
import { setting } from '../dataset-options.js';
import { type DenseInput, type Input, MAX_VALUE, type SparseInput } from '../example.js';
import { excerpt } from '../input.js';
import type { DatasetReading, Reader } from '../reader.js';
import {
  type Cell,
  isMissing,
  looksLikeVector,
  numberAdvice,
  showCell,
  vectorItems,
} from '../table/cells.js';
import { looksNumeric, toNumber } from '../table/numbers.js';
import type { TableColumn } from '../table/columns.js';
import { readJsonLines } from '../table/json-lines.js';
import type { Row, TableReader } from '../table/table.js';
import { labelParser } from './labels.js';
import { chooseRoles, isMixed } from './roles.js';
import { expectedColumns, inputColumns, type Inputs } from './trained-columns.js';
import { matchesTraining, rememberRoles } from './trained-columns.js';

/** Turns the cells of one row into values, and reports a bad one with its line and column. */
class CellParser {
  constructor(
    private readonly reading: DatasetReading,
    private readonly row: Row,
  ) {}

  /** Strings, numbers and booleans, alone or in a list. */
  text(column: TableColumn): string {
    const cell = this.row.cells[column.place] ?? '';
    if (typeof cell === 'string') return cell;
    const items = [cell].flat();
    if (items.every((item) => typeof item !== 'object')) return items.join(' ');
    return this.fail(`${excerpt(column.name)} must hold strings or numbers.`);
  }

  /** A code is the same category as 7 and as 7.0. */
  category(column: TableColumn): string | null {
    const text = this.text(column).trim();
    return isMissing(text) ? null : text.replace(/^(-?\d+)\.0+$/, '$1');
  }

  /** A number, a whole vector, or null if the cell has no value. */
  feature(column: TableColumn): number | (number | null)[] | null {
    const cell = this.row.cells[column.place];
    if (isMissing(cell)) return null;
    if (column.content === 'number') return this.number(cell, column, column.style);
    if (column.content !== 'vector' && (looksNumeric(cell) || !looksLikeVector(cell))) {
      return this.number(cell, column, column.style);
    }
    return vectorItems(cell).map((item) => (isMissing(item) ? null : this.number(item, column)));
  }

  /** The numbers of several columns end to end, or '' if all are missing. */
  dense(columns: TableColumn[]): DenseInput | '' {
    const parts = columns.map((column) => this.feature(column));
    if (parts.every((part) => part === null)) return '';
    if (parts.every((part) => typeof part === 'number')) return parts;
    const gap = ({ content, sample }: TableColumn) =>
      content === 'vector' ? vectorItems(sample[0]).map(() => null) : null;
    return parts.flatMap((part, i) => part ?? gap(columns[i]));
  }

  /** `{ ids, values }` or `{ "12": 0.5 }`. */
  sparse(column: TableColumn): SparseInput | DenseInput | '' {
    const cell = this.row.cells[column.place];
    if (typeof cell !== 'object' || cell === null || Array.isArray(cell))
      return this.dense([column]);
    const numbers = (list: unknown): number[] =>
      Array.isArray(list)
        ? list.map((item) => this.number(item, column))
        : this.fail('ids and values must be arrays.');
    if ('ids' in cell) {
      const ids = numbers(cell.ids);
      return { ids, values: 'values' in cell ? numbers(cell.values) : ids.map(() => 1) };
    }
    const ids = Object.keys(cell).map((key) =>
      /^\d+$/.test(key)
        ? Number(key)
        : this.fail(`the feature id ${excerpt(key)} is not a whole number.`),
    );
    return { ids, values: numbers(Object.values(cell)) };
  }

  private number(cell: Cell, column: TableColumn, style?: TableColumn['style']): number {
    const value = toNumber(cell, style);
    if (Math.abs(value) <= MAX_VALUE) return value;
    const word = typeof cell === 'string' && style && !looksNumeric(cell);
    const advice = word
      ? ` If it is a category, set ${setting('categoryColumns')}.`
      : numberAdvice(cell);
    return this.fail(
      `${showCell(cell)} in ${excerpt(column.name)} is not a finite 32-bit number.${advice}`,
    );
  }

  private fail(cause: string): never {
    return this.reading.fail(this.row.line, cause);
  }
}

/** `fields` names the parts of a mixed input: the text, then the features, then the categories. */
function inputParser(inputs: Inputs, fields: string[]): (cells: CellParser) => Input {
  const { text, features, categories } = inputs;
  if (isMixed(inputs)) {
    return (cells) => {
      const values = [
        ...text.map((column) => (isMissing(cells.text(column)) ? null : cells.text(column))),
        ...features.map((column) => cells.feature(column)),
        ...categories.map((column) => cells.category(column)),
      ];
      if (values.every((value) => value === null)) return '';
      return Object.fromEntries(values.map((value, i) => [fields[i], value]));
    };
  }
  if (text.length > 0) {
    return (cells) =>
      text
        .map((column) => cells.text(column))
        .filter(Boolean)
        .join(' ')
        .trim();
  }
  return features.length === 1
    ? (cells) => cells.sparse(features[0])
    : (cells) => cells.dense(features);
}

export function tableExamples(readTable: TableReader): Reader {
  return async function* (reading, _head, lines) {
    const { options } = reading;
    const table = await readTable(reading, lines, {
      delimiter: options.delimiter,
      header: options.header,
      expected: expectedColumns(options),
      questions: options.inputsOnly !== undefined,
    });
    if (table.columns.length === 0) {
      for await (const { lastLine } of table.batches) yield { examples: [], lastLine };
      return;
    }
    const roles = chooseRoles(table, options);
    // A model knows the fields of a record by the names that they had in its training file.
    const known = isMixed(roles) && matchesTraining(roles, options.columns);
    reading.columns = {
      ...(known ? options.columns : rememberRoles(table, roles)),
      labelSeparator: options.labelSeparator ?? options.columns?.labelSeparator,
    };
    const labelsOf = labelParser(reading, roles, readTable === readJsonLines);
    const inputOf = inputParser(roles, inputColumns(reading.columns).map(String));
    for await (const { rows, lastLine } of table.batches) {
      const examples = rows.map((row) => ({
        input: inputOf(new CellParser(reading, row)),
        labels: labelsOf(row),
        line: row.line,
      }));
      yield { examples, lastLine };
    }
  };
}
