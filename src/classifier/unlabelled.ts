/**
 * Examples with no label. Where they mean "none of these", they are taught as one more label, which
 * takes its share of the score like any other and is never returned.
 */
import type { Dictionary } from '../data/dictionary.js';
import { warnOf } from './examples.js';
import type { Examples } from './options.js';

/** The name of that label in a model. No text file can hold it. */
export const NONE = '\0';
/** A smaller share of examples with no label is more likely an oversight than a class. */
const COMMON = 0.05;

/** A getter that is called in a loop must not copy the names each time. */
const listed = new WeakMap<object, string[]>();

/** The names that a user sees. No label may be added afterwards. */
export function withoutNone(labels: Dictionary<string>): string[] {
  const none = labels.find(NONE);
  if (none < 0) return labels.keys;
  if (!listed.has(labels)) listed.set(labels, labels.keys.toSpliced(none, 1));
  return listed.get(labels)!;
}

/** For a caller who has not said what examples with no label mean. */
export function warnOfUnlabelled(source: Examples, unlabelled: number, total: number): void {
  if (unlabelled < COMMON * total) return;
  warnOf(
    source,
    `${unlabelled} of its ${total} examples have no label, and were skipped. If that means "none ` +
      `of these", set unlabelled: 'none' (--unlabelled none). 'skip' silences this warning.`,
  );
}
