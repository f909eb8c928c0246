/** Long work that pauses now and then to say what share of it is done, from 0 to 1. */
export type Steps<Result = void> = Generator<number, Result, void>;

/** Does all the work at once. */
export function finish<Result>(steps: Steps<Result>): Result {
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}

/** Timers, signals and I/O get a turn this often. */
const SLICE_MS = 25;

/** One clock serves all work, since short jobs that are awaited in a row also hold the loop. */
let sliceStart = performance.now();

/** Whether a long loop should now await `pause`. */
export const pauseIsDue = (): boolean => performance.now() - sliceStart >= SLICE_MS;

/** Gives the event loop a turn, and starts a new slice. */
export async function pause(): Promise<void> {
  const later = globalThis.setImmediate ?? setTimeout;
  await new Promise<void>((resolve) => later(resolve));
  sliceStart = performance.now();
}

/**
 * Does the work in slices, and reports the share that is done after each. If `onProgress` throws,
 * the work is abandoned, and its `finally` blocks run.
 */
export async function finishInSlices<Result>(
  steps: Steps<Result>,
  onProgress?: (share: number) => unknown,
): Promise<Result> {
  try {
    for (;;) {
      const step = steps.next();
      if (step.done) return step.value;
      if (!pauseIsDue()) continue;
      await onProgress?.(step.value);
      await pause();
    }
  } finally {
    steps.return(undefined as Result);
  }
}

/** The same work, as the part of a longer job that runs from one share to another. */
export function* between<Result>(from: number, to: number, steps: Steps<Result>): Steps<Result> {
  try {
    for (;;) {
      const step = steps.next();
      if (step.done) return step.value;
      yield from + (to - from) * step.value;
    }
  } finally {
    // If the longer job is abandoned, this lets the part clean up.
    steps.return(undefined as Result);
  }
}
