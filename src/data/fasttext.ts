import { cleanLabels, parseLines, type Reader } from './reader.js';

export const LABEL_PREFIX = '__label__';
const LABEL = new RegExp(String.raw`(?<!\S)${LABEL_PREFIX}(\S*)\s*`, 'g');

/** fastText's format: text, with labels as words that start with `__label__`, anywhere in it. */
export const readFastText: Reader = (reading, _head, lines) =>
  parseLines(lines, ({ text, number }) => {
    const names: string[] = [];
    const rest = text.replace(LABEL, (_, name: string) => {
      if (!name && !reading.options.inputsOnly) {
        reading.fail(
          number,
          `${LABEL_PREFIX} has no name. Write the name with no space before it.`,
        );
      }
      names.push(name);
      return '';
    });
    return { input: rest.trim(), labels: cleanLabels(names), line: number };
  });
