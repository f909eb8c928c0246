/** Refusals that come before the operating system or V8 would kill the process. */
import { freemem, totalmem } from 'node:os';
import { getHeapSpaceStatistics, getHeapStatistics } from 'node:v8';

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

/**
 * The most that long-lived objects may take. V8 reports it only added to the space for new ones,
 * which is a few per cent of a default heap but can be most of one that was set small.
 */
function oldSpaceLimit(): number {
  const flags = [process.env.NODE_OPTIONS, ...process.execArgv].join(' ');
  const stated = [...flags.matchAll(/--max[-_]old[-_]space[-_]size=([1-9]\d*)/g)].at(-1);
  return stated ? Number(stated[1]) * 2 ** 20 : getHeapStatistics().heap_size_limit;
}

/** Names live on the JavaScript heap, which has a limit of its own. Throws unless `bytes` more fit. */
export function checkHeap(bytes: number): void {
  const limit = oldSpaceLimit();
  const used = getHeapSpaceStatistics()
    .filter((space) => space.space_name !== 'new_space')
    .reduce((sum, space) => sum + space.space_used_size, 0);
  if (used + bytes < 0.9 * limit) return;
  throw new RangeError(
    `The names of the labels and features do not fit the JavaScript heap of ${formatBytes(limit)}. ` +
      'Raise it with NODE_OPTIONS=--max-old-space-size=MEGABYTES.',
  );
}
