/** Asking for memory, and giving it back. */
import { AllocationError } from './errors.js';

export function formatBytes(bytes: number): string {
  return bytes < 2 ** 30
    ? `${Math.ceil(bytes / 2 ** 20)} MiB`
    : `${(bytes / 2 ** 30).toFixed(1)} GiB`;
}

/** Runs `make`, which allocates `bytes` for `what`. If it cannot, the error gives both and `advice`. */
export function allocating<T>(bytes: number, what: string, advice: string, make: () => T): T {
  try {
    return make();
  } catch (cause) {
    if (!(cause instanceof RangeError)) throw cause;
    const message = `Cannot allocate ${formatBytes(bytes)} for ${what}. ${advice}`;
    throw new AllocationError(message, { cause });
  }
}

/** A collection is asked for each time that this much has been disposed. */
const WORTH_COLLECTING = 16 * 2 ** 20;
/** V8 starts a full collection once its array buffers have grown by 64 MiB since the last. */
const PROMPT_BYTES = 128 * 2 ** 20;
let uncollected = 0;
let promptWaits = false;
/** The milliseconds until the second prompt. */
const REPEAT_AFTER = 500;
let repeat: ReturnType<typeof setTimeout> | undefined;

/**
 * Prompts the garbage collector, now that `bytes` have become garbage. Left alone it may not run
 * for a long time: it is driven by new allocations, and does not count shared wasm memories at all.
 */
export function noteGarbage(bytes: number): void {
  uncollected += bytes;
  if (uncollected < WORTH_COLLECTING) return;
  uncollected = 0;
  // The caller's stack may still refer to the garbage, so the prompt waits for it to return. A
  // loop that disposes of one thing after another never does, and is prompted for as it goes.
  if (promptWaits) return promptCollection();
  promptWaits = true;
  queueMicrotask(() => {
    promptWaits = false;
    promptCollection();
    // A collection that was already under way spares what was alive when it began.
    clearTimeout(repeat);
    repeat = setTimeout(promptCollection, REPEAT_AFTER);
    repeat.unref?.();
  });
}

function promptCollection(): void {
  try {
    // The first buffer is never touched, so it takes no pages. The second has it counted.
    const [prompt] = [new ArrayBuffer(PROMPT_BYTES), new ArrayBuffer(64)];
    // Sent through a closed port, it is freed at once, and so never shows in the process's memory.
    const { port1 } = new MessageChannel();
    port1.close();
    port1.postMessage(null, [prompt]);
  } catch {
    // An allocation that fails has run the collector already.
  }
}
