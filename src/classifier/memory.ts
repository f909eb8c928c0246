/** Refusals that come before the operating system or V8 would kill the process. */
import { freemem, totalmem } from 'node:os';
import { getHeapStatistics } from 'node:v8';

export function formatBytes(bytes: number): string {
  return bytes < 2 ** 30
    ? `${Math.ceil(bytes / 2 ** 20)} MiB`
    : `${(bytes / 2 ** 30).toFixed(1)} GiB`;
}

function availableBytes(): number {
  const limit = Math.min(totalmem(), process.constrainedMemory() || Infinity);
  // Elsewhere the free figure leaves out caches that the system would give up.
  const free = process.platform === 'linux' ? freemem() : Infinity;
  return Math.min(free, limit - process.memoryUsage.rss());
}

/** Throws, with `advice`, unless `bytes` more are to be had for `what`. */
export function checkMemory(what: string, bytes: number, advice: string): void {
  const available = Math.max(0, availableBytes());
  if (bytes <= available) return;
  throw new RangeError(
    `${what} needs about ${formatBytes(bytes)} of memory, and ${formatBytes(available)} is ` +
      `available. ${advice}`,
  );
}

/** Names live on the JavaScript heap, which has a limit of its own. */
export function checkHeap(): void {
  const { used_heap_size: used, heap_size_limit: limit } = getHeapStatistics();
  if (used < 0.9 * limit) return;
  throw new RangeError(
    `The names of the labels and features fill the JavaScript heap of ${formatBytes(limit)}. ` +
      'Raise it with NODE_OPTIONS=--max-old-space-size=MEGABYTES.',
  );
}
