import { show } from '../base/check.js';
import { mix } from './mix.js';

/** A set of strings or numbers. Order and repeats do not matter; 1 and '1' are different members. */
export type Members = (Iterable<string | number> & object) | ArrayLike<number>;

/** A whole number for a member, so that sets compare as numbers with no vocabulary to keep. */
function fingerprint(member: string | number): number {
  // Whole numbers stand for themselves, and hashes of the rest are negative.
  if (typeof member === 'number' && Number.isSafeInteger(member) && member >= 0) return member + 0;
  const text = String(member);
  let low = typeof member === 'number' ? 1 : 2;
  let high = text.length;
  for (let i = 0; i < text.length; i++) {
    const unit = text.charCodeAt(i);
    low = Math.imul(low ^ unit, 0x9e3779b1);
    low ^= low >>> 15;
    high = Math.imul(high + unit, 0x85ebca6b) ^ low;
    high ^= high >>> 13;
  }
  return -1 - ((mix(high) >>> 12) * 2 ** 32 + (mix(low + high) >>> 0));
}

/** The distinct members of a set as sorted integers. */
export function toSortedSet(name: string, members: Members): Float64Array {
  if (typeof members !== 'object' || members === null || !(Symbol.iterator in members)) {
    const mend = typeof members === 'string' ? ' Split text into words or use shingles().' : '';
    throw new TypeError(
      `${name} must be an array or Set of strings or numbers, not ${show(members)}.${mend}`,
    );
  }
  const prints: number[] = [];
  for (const member of members as Iterable<string | number>) {
    if (typeof member !== 'string' && !Number.isFinite(member)) {
      throw new RangeError(`${name} holds ${show(member)}. Members are strings or finite numbers.`);
    }
    prints.push(fingerprint(member));
  }
  const sorted = new Float64Array(prints).sort();
  let distinct = 0;
  for (let i = 0; i < sorted.length; i++) {
    if (i === 0 || sorted[i] !== sorted[i - 1]) sorted[distinct++] = sorted[i];
  }
  return distinct === sorted.length ? sorted : sorted.slice(0, distinct);
}

/** 1 − |a ∩ b| / |a ∪ b| for sorted sets. Two empty sets are equal, so at distance 0. */
export function jaccardDistance(a: Float64Array, b: Float64Array): number {
  let shared = 0;
  for (let i = 0, j = 0; i < a.length && j < b.length;) {
    const x = a[i];
    const y = b[j];
    // Without branches, which would be mispredicted half of the time.
    shared += +(x === y);
    i += +(x <= y);
    j += +(y <= x);
  }
  const union = a.length + b.length - shared;
  return union === 0 ? 0 : (union - shared) / union;
}
