/** New typed arrays from old ones. */

type Numbers = Float32Array | Float64Array | Int32Array | Uint8Array;

/** The arrays end to end, in a new one. */
export function concatenate<T extends Numbers>(parts: T[], Kind: new (length: number) => T): T {
  const all = new Kind(parts.reduce((size, part) => size + part.length, 0));
  let at = 0;
  for (const part of parts) {
    all.set(part, at);
    at += part.length;
  }
  return all;
}

/** A copy of `array`, lengthened to `length` with `filler`. */
export function padded<T extends Numbers>(array: T, length: number, filler = 0): T {
  const longer = new (array.constructor as new (length: number) => T)(length);
  longer.set(array);
  if (filler !== 0) longer.fill(filler, array.length);
  return longer;
}

/** Copies `source` to the start of `target`, and returns that. */
export function filled<T extends Numbers>(target: T, source: T): T {
  target.set(source);
  return target;
}
