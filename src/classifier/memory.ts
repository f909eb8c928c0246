/** Refusals that come before the operating system or V8 would kill the process. */
import { builtin } from '../base/builtin.js';
import { formatBytes } from '../base/memory.js';

// A browser has neither, and checks nothing.
const os = builtin('os');
const v8 = builtin('v8');

function availableBytes(): number {
  if (!os) return Infinity;
  const limit = Math.min(os.totalmem(), process.constrainedMemory() || Infinity);
  // Elsewhere the free figure leaves out caches that the system would give up.
  const free = process.platform === 'linux' ? os.freemem() : Infinity;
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
  return stated ? Number(stated[1]) * 2 ** 20 : v8!.getHeapStatistics().heap_size_limit;
}

/** Names live on the JavaScript heap, which has a limit of its own. Throws unless `bytes` more fit. */
export function checkHeap(bytes: number): void {
  if (!v8) return;
  const limit = oldSpaceLimit();
  const used = v8
    .getHeapSpaceStatistics()
    .filter((space) => space.space_name !== 'new_space')
    .reduce((sum, space) => sum + space.space_used_size, 0);
  if (used + bytes < 0.9 * limit) return;
  throw new RangeError(
    `The names of the labels and features do not fit the JavaScript heap of ${formatBytes(limit)}. ` +
      'Raise it with NODE_OPTIONS=--max-old-space-size=MEGABYTES.',
  );
}
