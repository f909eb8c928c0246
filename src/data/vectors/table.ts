/** Points from a table, whether it is delimited text or JSON Lines. */
import { shingles } from '../../hash/shingles.js';
import { excerpt, readLineBatches } from '../input.js';
import type { Reading } from '../reading.js';
import { type Cell, numberAdvice, showCell, vectorItems } from '../table/cells.js';
import { type NumberStyle, toNumber } from '../table/numbers.js';
import type { TableColumn } from '../table/columns.js';
import type { Row, TableReader } from '../table/table.js';
import { choosePointColumns, type PointColumns } from './columns.js';
import type { Item, ItemReader } from './item.js';

/** `styleAt` gives the style of each value, where it is not plain. */
export function parseVector(
  reading: Reading,
  line: number,
  values: Cell[],
  styleAt?: (i: number) => NumberStyle,
): Float32Array {
  const vector = new Float32Array(values.length);
  for (let i = 0; i < values.length; i++) {
    const value = values[i];
    vector[i] = toNumber(value, styleAt?.(i));
    if (!Number.isNaN(vector[i])) continue;
    const what =
      value === '' || value === undefined ? 'missing' : `${showCell(value)}, not a number`;
    const place = typeof value === 'string' ? `value ${i + 1} of the vector` : `value ${i + 1}`;
    reading.fail(line, `${place} is ${what}.${numberAdvice(value)}`);
  }
  return vector;
}

function toVector(reading: Reading, { cells, line }: Row, columns: TableColumn[]): Float32Array {
  const isList = ({ content, place }: TableColumn) =>
    content === 'vector' || Array.isArray(cells[place]);
  if (!columns.some(isList)) {
    const values = columns.map(({ place }) => cells[place]);
    return parseVector(reading, line, values, (i) => columns[i].style);
  }
  const values = columns.flatMap((column) => {
    const cell = cells[column.place];
    if (cell === undefined || cell === '')
      reading.fail(line, `${excerpt(column.name)} is missing.`);
    const number = toNumber(cell, column.style);
    return isList(column) ? vectorItems(cell) : Number.isNaN(number) ? [cell] : number;
  });
  return parseVector(reading, line, values);
}

/** Texts are joined and cut into shingles. An array is a set as it stands. */
function toSet(reading: Reading, { cells, line }: Row, columns: TableColumn[]): Item['point'] {
  const parts = columns.map(
    ({ place, name }) =>
      cells[place] ?? reading.fail(line, `the field ${excerpt(name)} is missing.`),
  );
  if (parts.every((part) => typeof part === 'string')) return shingles(parts.join(' '));
  return parts
    .flat()
    .map((member, i) =>
      typeof member === 'string' || typeof member === 'number'
        ? member
        : reading.fail(line, `member ${i + 1} is ${showCell(member)}, not a string or a number.`),
    );
}

function toId(reading: Reading, { cells, line }: Row, { place, content }: TableColumn): Item['id'] {
  const id = cells[place] ?? '';
  if (id === '') reading.fail(line, 'the id is missing.');
  if (typeof id === 'string') return content === 'number' ? id.replace(/^(\d+)\.0$/, '$1') : id;
  if (typeof id === 'number' && Math.abs(id) <= Number.MAX_SAFE_INTEGER) return id;
  return reading.fail(
    line,
    `the id must be a string, or a number below 2^53, not ${showCell(id)}.`,
  );
}

export function tablePoints(readTable: TableReader): ItemReader {
  return async function* (reading) {
    const { source, options } = reading;
    const lines = readLineBatches(source, options);
    try {
      const table = await readTable(reading, lines, {
        delimiter: options.delimiter,
        header: options.header,
        expected: [
          options.idColumn ?? [],
          options.columns ?? [],
          options.target?.columns ?? [],
        ].flat(),
        questions: options.target !== undefined,
      });
      let chosen: PointColumns | undefined;
      const toPoint = options.sets ? toSet : toVector;
      for await (const { rows } of table.batches) {
        for (const row of rows) {
          // A table with no rows has no columns to choose.
          chosen ??= choosePointColumns(table, reading);
          const { id, columns } = chosen;
          const point = toPoint(reading, row, columns);
          yield { id: id && toId(reading, row, id), point, line: row.line };
        }
      }
    } finally {
      await lines.return(undefined);
    }
  };
}
