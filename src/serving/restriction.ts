/** What a caller may do to a layer's logits before the best is chosen or one is drawn. */
import { classOf, show } from '../base/check.js';
import { evenOffsets, type IdRows } from '../base/rows.js';
import { countBits } from '../hash/mix.js';
import { checkIdRows } from '../vectors/batch.js';

/**
 * Some neurons: an array, an Int32Array or a Set of their ids, or a bit mask as grammar engines
 * make. The mask is a Uint32Array, in which bit `id % 32` of word `id >> 5` stands for a neuron.
 */
export type IdChoice = Iterable<number> & object;

/** They apply to every input of a call. */
export interface RestrictOptions {
  /** The only neurons that may be chosen. */
  only?: IdChoice;
  /** Neurons that may not be chosen. Compressed rows give each input a list of its own. */
  exclude?: IdChoice | IdRows;
  /** By id, a number to add to the logit. −Infinity bans the neuron. */
  logitBias?: ReadonlyMap<number, number>;
}

export const RESTRICT_OPTIONS = ['only', 'exclude', 'logitBias'] as const;

/** The same, checked. */
export interface Restriction {
  /** A bit for each neuron, set if it may be chosen. Bits past the last neuron are clear. */
  allowed?: Int32Array;
  /** Neurons to leave out of each row. */
  exclude?: IdRows;
  /** The ids are distinct, and rise. */
  logitBias?: { ids: Int32Array; values: Float32Array };
}

export function restrictionOf(options: RestrictOptions, units: number, rows: number): Restriction {
  const { only, exclude, logitBias } = options;
  const restriction: Restriction = {};
  if (only !== undefined) restriction.allowed = maskOf('only', only, units);
  if (isMask(exclude)) {
    const banned = maskOf('exclude', exclude, units);
    const allowed =
      restriction.allowed ??
      trimmed(
        banned.map(() => -1),
        units,
      );
    restriction.allowed = allowed.map((word, i) => word & ~banned[i]);
  } else if (isIdRows(exclude)) {
    checkIdRows('excluded id', exclude, rows, units, 'Leave it out.');
    restriction.exclude = exclude;
  } else if (exclude !== undefined) {
    restriction.exclude = inEveryRow(checkIds('exclude', exclude, units), rows);
  }
  if (logitBias !== undefined) restriction.logitBias = checkLogitBias(logitBias, units);
  return restriction;
}

export const isAllowed = (allowed: Int32Array | undefined, id: number): boolean =>
  !allowed || ((allowed[id >> 5] >>> id) & 1) === 1;

export function countOf(mask: Int32Array): number {
  let count = 0;
  for (let i = 0; i < mask.length; i++) count += countBits(mask[i]);
  return count;
}

/** The ids whose bits are set, in rising order. */
export function idsOf(mask: Int32Array): Int32Array {
  const ids = new Int32Array(countOf(mask));
  for (let i = 0, size = 0; i < mask.length; i++) {
    for (let word = mask[i]; word !== 0; word &= word - 1) {
      ids[size++] = 32 * i + 31 - Math.clz32(word & -word);
    }
  }
  return ids;
}

/** Applies a restriction, in place, to all the logits of input `row`. What it bans becomes −∞. */
export function restrictLogits(logits: Float32Array, restriction: Restriction, row: number): void {
  const { allowed, exclude, logitBias } = restriction;
  logitBias?.ids.forEach((id, i) => (logits[id] += logitBias.values[i]));
  for (let id = 0; allowed && id < logits.length; id++) {
    if (!isAllowed(allowed, id)) logits[id] = -Infinity;
  }
  for (const id of exclude?.ids.subarray(exclude.offsets[row], exclude.offsets[row + 1]) ?? []) {
    logits[id] = -Infinity;
  }
}

/** These ids for each of `rows` rows, after any that the row has in `before`. */
export function inEveryRow(list: Int32Array, rows: number, before?: IdRows): IdRows {
  const offsets = evenOffsets(rows, list.length).map((at, row) => at + (before?.offsets[row] ?? 0));
  const ids = new Int32Array(offsets[rows]);
  for (let row = 0; row < rows; row++) {
    if (before)
      ids.set(before.ids.subarray(before.offsets[row], before.offsets[row + 1]), offsets[row]);
    ids.set(list, offsets[row + 1] - list.length);
  }
  return { offsets, ids };
}

/** A copy of a list of ids, each of which must be a neuron's. */
export function checkIds(name: string, list: unknown, units: number): Int32Array {
  if (typeof list !== 'object' || list === null || !(Symbol.iterator in list)) {
    throw new TypeError(
      `${name} must be an array, an Int32Array or a Set of ids, not ${show(list)}.`,
    );
  }
  const ids = ArrayBuffer.isView(list) ? (list as Int32Array) : [...(list as Iterable<number>)];
  for (let i = 0; i < ids.length; i++) {
    if (Number.isInteger(ids[i]) && ids[i] >= 0 && ids[i] < units) continue;
    throw new RangeError(
      `${name} holds ${show(ids[i])} at position ${i}, but ids are integers from 0 to ${units - 1}.`,
    );
  }
  return new Int32Array(ids);
}

const wordsFor = (units: number): number => Math.ceil(units / 32);

/** Whether a choice is meant as flags. Read as ids, those would quietly name neurons 0 and 1. */
function isMask(choice: unknown): choice is IdChoice {
  return ['Uint32Array', 'Uint8Array'].includes(classOf(choice));
}

function isIdRows(choice: unknown): choice is IdRows {
  const { offsets, ids } = (choice ?? {}) as IdRows;
  return classOf(offsets) === 'Int32Array' && classOf(ids) === 'Int32Array';
}

function maskOf(name: string, choice: IdChoice, units: number): Int32Array {
  const mask = new Int32Array(wordsFor(units));
  if (!isMask(choice)) {
    const ids = checkIds(name, choice, units);
    // Some grammar engines give their mask as an Int32Array, and most of its words may be 0.
    if (ids.length === mask.length && ids.filter((id) => id === 0).length > (ids.length + 1) / 2) {
      throw new TypeError(`${name} looks like a bit mask. Pass a mask as a Uint32Array.`);
    }
    for (const id of ids) mask[id >> 5] |= 1 << id;
    return mask;
  }
  const words = choice as Uint32Array;
  if (classOf(words) !== 'Uint32Array' || words.length !== mask.length) {
    throw new RangeError(
      `${name} is a ${classOf(words)} of length ${words.length}. A bit mask for ${units} units is ` +
        `a Uint32Array of length ${mask.length}. Pass ids as an array, an Int32Array or a Set.`,
    );
  }
  mask.set(words);
  return trimmed(mask, units);
}

function trimmed(mask: Int32Array, units: number): Int32Array {
  if (units % 32 > 0) mask[mask.length - 1] &= 2 ** (units % 32) - 1;
  return mask;
}

function checkLogitBias(
  biases: ReadonlyMap<number, number>,
  units: number,
): Restriction['logitBias'] {
  if (classOf(biases) !== 'Map') {
    throw new TypeError(`logitBias must be a Map from ids to numbers, not ${show(biases)}.`);
  }
  const ids = checkIds('logitBias', biases.keys(), units).sort();
  const values = Float32Array.from(ids, (id) => {
    const value = biases.get(id);
    if (typeof value === 'number' && Math.fround(value) < Infinity) return value;
    throw new RangeError(
      `logitBias must give id ${id} a finite number or -Infinity, not ${show(value)}.`,
    );
  });
  return { ids, values };
}
