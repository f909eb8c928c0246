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

export function* inOrder(parts: Steps<unknown>[]): Steps {
  for (const part of parts) yield* part;
}

/** What one part of `inGrowingParts` should take. */
const PART_MS = 10;

/**
 * Works through `count` items whose cost is unknown, in parts that are sized by the clock. Calls that
 * share a `part` go on from the size that the last one reached.
 */
export function* inGrowingParts(
  count: number,
  work: (start: number, end: number) => void,
  part = { size: 1 },
): Steps {
  for (let start = 0; start < count;) {
    const [size, before] = [Math.min(count - start, part.size), performance.now()];
    work(start, start + size);
    const took = performance.now() - before;
    if (took < PART_MS) part.size = Math.max(part.size, 2 * size);
    else if (took > 1.5 * PART_MS) part.size = Math.ceil((size * 1.5 * PART_MS) / took);
    yield (start += size) / count;
  }
}

export function eachInSteps(count: number, visit: (item: number) => void): Steps {
  return inGrowingParts(count, (start, end) => {
    for (let item = start; item < end; item++) visit(item);
  });
}

/** Copies a large array to the start of another. */
export function* copyInSteps<T extends Float32Array | Uint8Array>(from: T, to: T): Steps<T> {
  yield* inGrowingParts(from.length, (start, end) => to.set(from.subarray(start, end), start));
  return to;
}

/** Work that anyone who needs its result may push on, in slices or at once. No step runs twice. */
export class SharedWork<Result = void> {
  private outcome?: { result: Result } | { error: unknown };
  private running = false;

  constructor(private readonly steps: Steps<Result>) {}

  get done(): boolean {
    return this.outcome !== undefined;
  }

  /** The steps that are left. To abandon these does not abandon the work. */
  *rest(): Steps<Result> {
    while (!this.outcome) {
      const share = this.step();
      if (!this.outcome) yield share;
    }
    if ('error' in this.outcome) throw this.outcome.error;
    return this.outcome.result;
  }

  /** Does all that is left, unless the work itself is asking. A failure is for `rest` to report. */
  hurry(): void {
    while (!this.outcome && !this.running) this.step();
  }

  /** Ends the work, and runs its `finally` blocks. Those who wait for it get this outcome. */
  abandon(outcome: { result: Result } | { error: unknown }): void {
    if (this.outcome || this.running) return;
    this.outcome = outcome;
    this.steps.return(undefined as Result);
  }

  private step(): number {
    this.running = true;
    try {
      const step = this.steps.next();
      if (!step.done) return step.value;
      this.outcome = { result: step.value };
    } catch (error) {
      this.outcome = { error };
    } finally {
      this.running = false;
    }
    return 1;
  }
}

/** An object's work in slices, a job at a time. The object can have it all done before it changes. */
export class WorkQueue {
  private readonly jobs = new Set<SharedWork<unknown>>();

  async run<Result>(steps: Steps<Result>): Promise<Result> {
    const earlier = [...this.jobs];
    const job = new SharedWork(after(earlier, steps));
    this.jobs.add(job);
    try {
      return await finishInSlices(job.rest());
    } finally {
      this.jobs.delete(job);
    }
  }

  /** Resolves once the jobs so far are done. */
  async idle(): Promise<void> {
    if (this.jobs.size > 0) await this.run(inOrder([]));
  }

  hurry(): void {
    for (const job of this.jobs) job.hurry();
  }

  abandon(error: Error): void {
    for (const job of this.jobs) job.abandon({ error });
  }
}

function* after<Result>(earlier: SharedWork<unknown>[], steps: Steps<Result>): Steps<Result> {
  for (const job of earlier) {
    try {
      yield* job.rest();
    } catch {
      // Its own caller hears of that.
    }
  }
  return yield* steps;
}
