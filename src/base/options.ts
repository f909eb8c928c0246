import { show } from './check.js';

/** Refuses options that `owner` does not have, since a misspelt one would silently do nothing. */
export function checkOptions(owner: string, options: unknown, known: readonly string[]): void {
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw new TypeError(`The options of ${owner} must be an object, not ${show(options)}.`);
  }
  const unknown = Object.keys(options).find((name) => !known.includes(name));
  if (unknown !== undefined) {
    throw new TypeError(`${owner} has no option ${show(unknown)}. It takes ${known.join(', ')}.`);
  }
}
