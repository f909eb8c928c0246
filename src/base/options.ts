import { checkObject, classOf, show } from './check.js';

/** Refuses options that `owner` does not have, since a misspelt one would silently do nothing. */
export function checkOptions(owner: string, options: unknown, known: readonly string[]): void {
  const given = checkObject(`The options of ${owner}`, options) as object;
  // A Set, a Map or a Promise has no fields of its own, and would pass for no options at all.
  const isRecord = ['Object', 'Module'].includes(classOf(given)) && !(Symbol.iterator in given);
  if (!isRecord) {
    throw new TypeError(
      `The options of ${owner} must be a plain object, not ${show(given)}. ` +
        `It takes { ${known.join(', ')} }.`,
    );
  }
  const unknown = Object.keys(given).find((name) => !known.includes(name));
  if (unknown !== undefined) {
    throw new TypeError(`${owner} has no option ${show(unknown)}. It takes ${known.join(', ')}.`);
  }
}
