/** Errors that callers tell apart by their class. */
import type { Steps } from './steps.js';

/** There was not enough memory. The message says how much was needed and what to lower. */
export class AllocationError extends RangeError {}

/** Something saved is sound, but the options given for opening it do not fit it. */
export class MismatchError extends RangeError {}

/** Something saved comes from a later release. `unit` names what is numbered, as in 'format version'. */
export class NewerError extends RangeError {
  constructor(source: string, unit: string, found: number, newest: number) {
    super(
      `${source} has ${unit} ${found}, newer than the ${newest} that this release reads. ` +
        'Upgrade tfjs-slide.',
    );
  }
}

/** A saved file holds what no release would have written. */
export class DamageError extends Error {
  constructor(source: string, how: string, options?: ErrorOptions) {
    super(`${source} is damaged: ${how}. Restore it from a copy, or make it again.`, options);
  }
}

/**
 * Runs code that checks or takes over what was read from `source`. What it throws is reported as
 * damage to the source, unless the fault lies with the machine, the caller or this release.
 */
export function restoring<T>(source: string, work: () => T): T {
  try {
    return work();
  } catch (cause) {
    throw asDamage(source, cause);
  }
}

export function* restoringInSteps<T>(source: string, steps: Steps<T>): Steps<T> {
  try {
    return yield* steps;
  } catch (cause) {
    throw asDamage(source, cause);
  }
}

function asDamage(source: string, cause: unknown): unknown {
  const passed = [AllocationError, MismatchError, NewerError, DamageError];
  if (!(cause instanceof Error) || passed.some((kind) => cause instanceof kind)) return cause;
  // Later sentences advise on arguments, which the reader of a file cannot change.
  const [how] = cause.message.split(/\.(?: |$)/);
  return new DamageError(source, how, { cause });
}
