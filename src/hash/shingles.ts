import { checkChoice, checkInteger, show } from '../base/check.js';
import { checkOptions } from '../base/options.js';

export interface ShingleOptions {
  /** Default 'character', which also suits short texts and scripts that have no spaces. */
  unit?: 'character' | 'word';
  /** Units in a shingle. Default: 5 characters or 3 words. */
  size?: number;
}

/**
 * The overlapping runs of a text, as a set for Jaccard distance. Case, punctuation and spacing are
 * ignored. A text shorter than one shingle gives itself.
 */
export function shingles(text: string, options: ShingleOptions = {}): string[] {
  checkOptions('shingles', options, ['unit', 'size']);
  if (typeof text !== 'string') throw new TypeError(`text must be a string, not ${show(text)}.`);
  const unit = checkChoice('unit', options.unit ?? 'character', ['character', 'word']);
  const size = checkInteger('size', options.size ?? (unit === 'word' ? 3 : 5), 1);
  const plain = text.normalize('NFKC').toLowerCase();
  // A text of symbols alone keeps them, or all such texts would be equal.
  const words = plain.match(/[\p{L}\p{M}\p{N}]+/gu) ?? plain.match(/\S+/g) ?? [];
  const joined = words.join(' ');
  const glue = unit === 'word' ? ' ' : '';
  // Where each character is one code unit, slices of the text itself are much quicker.
  const units = glue ? words : /[\u{10000}-\u{10ffff}]/u.test(joined) ? [...joined] : joined;
  const runs = new Set<string>();
  const count = Math.min(units.length, Math.max(1, units.length - size + 1));
  for (let start = 0; start < count; start++) {
    const run = units.slice(start, start + size);
    runs.add(typeof run === 'string' ? run : run.join(glue));
  }
  return [...runs];
}
