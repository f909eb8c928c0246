/** Times the sides of a comparison in turns, so that a drift in the machine's speed falls on all. */
import { median, secondsOf } from '../../src/comparison/timing.js';
import { formatCell } from './markdown.js';
import { NOT_RUN, options } from './part.js';

/** Does one round of a side's work, and gives what it measured: as a rule, seconds. */
export type Side<Result = number> = (round: number) => Result | Promise<Result>;

/**
 * Each side's result in each round. A side that is undefined, as a missing peer is, gets none.
 * The round that warms up is not counted.
 */
export async function inTurns<Name extends string, Result = number>(
  sides: Record<Name, Side<Result> | undefined>,
  { rounds = 5, warmUp = true } = {},
): Promise<Record<Name, Result[]>> {
  const names = Object.keys(sides) as Name[];
  const results = Object.fromEntries(names.map((name) => [name, [] as Result[]]));
  if (warmUp) for (const name of names) await sides[name]?.(0);
  for (let round = 0; round < (options.quick ? 1 : rounds); round++) {
    for (const name of names) if (sides[name]) results[name].push(await sides[name](round));
  }
  return results as Record<Name, Result[]>;
}

/** A side that gives the mean seconds for an item. The median item would hide the hard ones. */
export function eachOf<Item>(items: Item[], action: (item: Item) => unknown): Side {
  return () => secondsOf(() => items.forEach((item) => action(item))) / items.length;
}

/** "median (low–high)" */
export function spread(values: number[], unit = ''): string {
  if (values.length === 0 || values.some(Number.isNaN)) return NOT_RUN;
  const [middle, low, high] = [median(values), Math.min(...values), Math.max(...values)];
  return `${formatCell(middle)}${unit} (${formatCell(low)}–${formatCell(high)})`;
}

/** The spread of one side's result over another's in the same round. */
export function ratio(over: number[], under: number[]): string {
  return spread(
    over.map((value, round) => value / under[round]),
    '×',
  );
}
