import type { State } from './rows.js';

export function damaged(key: string): Error {
  return new Error(
    `The saved state is damaged, or from another shape of layer or index: '${key}' is wrong.`,
  );
}

/** A saved array of finite floats, checked against its length if one is given. */
export function savedFloats(state: State, key: string, length?: number): Float32Array {
  const array = state[key];
  if (!(array instanceof Float32Array) || array.length !== (length ?? array.length))
    throw damaged(key);
  for (let i = 0; i < array.length; i++) if (!Number.isFinite(array[i])) throw damaged(key);
  return array;
}

/** A saved array of integers from `min` to `max`, checked against its length if one is given. */
export function savedInts(
  state: State,
  key: string,
  length?: number,
  min = -(2 ** 31),
  max = 2 ** 31,
): Int32Array {
  const array = state[key];
  if (!(array instanceof Int32Array) || array.length !== (length ?? array.length))
    throw damaged(key);
  for (let i = 0; i < array.length; i++) if (array[i] < min || array[i] > max) throw damaged(key);
  return array;
}

/** The same arrays, with `prefix` before each name. */
export const prefixed = (prefix: string, state: State): State =>
  Object.fromEntries(Object.entries(state).map(([name, array]) => [prefix + name, array]));

/** The arrays whose names start with `prefix`, without it. */
export function under<T>(prefix: string, arrays: Record<string, T>): Record<string, T> {
  const entries = Object.entries(arrays).filter(([name]) => name.startsWith(prefix));
  return Object.fromEntries(entries.map(([name, array]) => [name.slice(prefix.length), array]));
}
