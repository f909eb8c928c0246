/** What the flags of all commands share. */
import type { Source } from '../data/input.js';

export const number = { type: 'number', requiresArg: true } as const;
export const string = { type: 'string', requiresArg: true } as const;
/** A flag that may be given several times, with one value each. */
export const strings = { type: 'string', array: true, nargs: 1 } as const;

export const threadsFlag = {
  threads: { ...number, describe: 'Default: one for each core, up to 8' },
} as const;

/** A file, or standard input for `-`. */
export const toSource = (file: string | undefined): Source =>
  file && file !== '-' ? file : process.stdin;
