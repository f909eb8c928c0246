/**
 * The types of a kernel's fields. scripts/build-calls.js reads the interface `Loops`, and gives C++
 * a struct for each call, and every enum and whole-number constant that is declared beside it.
 *
 * A field is a `number`, which must be whole and from 0 to 2³¹ − 1; a `Real`; a `boolean`; an enum;
 * a `Float32Array`, `Int32Array` or `Uint8Array`; or an interface of such fields. One that is
 * optional and left out is zero or empty.
 */

/** A number that C++ takes as a float. */
export type Real = number;

/** An array that the kernel writes to. All others are `const` in C++. */
export type Written<Array> = Array;

/** How many members an enum has. In C++ this is its `COUNT`. */
export function countOf(members: object): number {
  return Object.values(members).filter((value) => typeof value === 'number').length;
}
