/** The formats with one point on each line and no columns: word vectors and plain text. */
import { shingles } from '../../hash/shingles.js';
import { type Line, readLines, type Source, type TextOptions } from '../input.js';
import { isNumber } from '../table/numbers.js';
import { fieldsOf } from '../table/delimited.js';
import type { ItemReader } from './item.js';
import { parseVector } from './table.js';

export async function* filledLines(source: Source, options: TextOptions): AsyncGenerator<Line> {
  for await (const line of readLines(source, options)) if (/[^ \t]/.test(line.text)) yield line;
}

/** A word and its numbers on each line; for word2vec, after a line `count dimension`. */
function wordFormat(hasHeader: boolean): ItemReader {
  return async function* (reading) {
    const { source, options } = reading;
    let [count, dimension, rows] = [NaN, NaN, 0];
    for await (const { text, number } of filledLines(source, options)) {
      const fields = fieldsOf(text);
      if (hasHeader && Number.isNaN(count)) {
        if (!/^\d+ [1-9]\d*$/.test(fields.join(' '))) {
          const cause =
            'a word2vec file starts with its count and dimension. Without them it is glove.';
          reading.fail(number, cause);
        }
        [count, dimension] = fields.map(Number);
        continue;
      }
      dimension ||= Math.max(1, fields.length - 1);
      const start = fields.length - dimension;
      // GloVe's largest files have words with spaces in them, such as '. . .'.
      if (start < 1 || (start > 1 && isNumber(fields[start - 1]))) {
        const cause = `expected a word and ${dimension} numbers, but found ${fields.length - 1}.`;
        reading.fail(number, cause);
      }
      rows++;
      const point = parseVector(reading, number, fields.slice(start));
      yield { id: fields.slice(0, start).join(' '), point, line: number };
    }
    if (count >= 0 && rows !== count) {
      reading.warn('count', undefined, `the header counts ${count} words, but there are ${rows}.`);
    }
  };
}

export const readWord2vec = wordFormat(true);
export const readGlove = wordFormat(false);

/** Each line is a document, and its id is its line number. */
export const readText: ItemReader = async function* ({ source, options }) {
  for await (const { text, number } of filledLines(source, options)) {
    yield { id: number, point: shingles(text), line: number };
  }
};
