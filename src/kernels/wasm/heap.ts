import { AllocationError } from '../../base/errors.js';
import { formatBytes } from '../../base/memory.js';
import { SHRINK } from '../advice.js';
import type { KernelArray } from '../kernels.js';
import { RESERVED_BYTES } from './binary.js';

const PAGE = 65536;
const MAX_PAGES = 65536;
const ALIGNMENT = 64;

/**
 * The memory is `shared` only because growing such a memory leaves older views valid. It is never
 * sent to another thread, so a page needs no cross-origin isolation.
 */
function reserve(): WebAssembly.Memory {
  for (let maximum = MAX_PAGES; ; maximum /= 2) {
    try {
      return new WebAssembly.Memory({ initial: RESERVED_BYTES / PAGE, maximum, shared: true });
    } catch (cause) {
      // Phones refuse to reserve the whole address space.
      if (maximum > 1024) continue;
      if (!(cause instanceof RangeError)) throw cause;
      throw new AllocationError(
        'The wasm engine cannot reserve another memory. Dispose of the layers and indexes that ' +
          'are no longer needed.',
        { cause },
      );
    }
  }
}

/** A wasm memory and a first-fit allocator over it. */
export class Heap {
  readonly memory = reserve();
  buffer: ArrayBufferLike = this.memory.buffer;
  private readonly buffers = new WeakSet<ArrayBufferLike>([this.buffer]);
  private readonly sizes = new Map<number, number>();
  /** Free ranges below `top`, in order and never touching. */
  private readonly gaps: { start: number; end: number }[] = [];
  /** The heap starts above the module's stack and static data. */
  private top = RESERVED_BYTES;
  /** Above this, memory has never been handed out, and is still zero. */
  private used = RESERVED_BYTES;

  owns(array: KernelArray): boolean {
    return this.buffers.has(array.buffer);
  }

  allocate(bytes: number): { buffer: ArrayBufferLike; byteOffset: number } {
    const used = this.used;
    const byteOffset = this.take(bytes);
    if (byteOffset < used)
      new Uint8Array(this.buffer, byteOffset, Math.min(bytes, used - byteOffset)).fill(0);
    return { buffer: this.buffer, byteOffset };
  }

  /** The address of `bytes` bytes with any contents. */
  take(bytes: number): number {
    const size = Math.max(1, Math.ceil(bytes / ALIGNMENT)) * ALIGNMENT;
    const fit = this.gaps.findIndex(({ start, end }) => end - start >= size);
    let address = this.top;
    if (fit >= 0) {
      const gap = this.gaps[fit];
      address = gap.start;
      gap.start += size;
      if (gap.start === gap.end) this.gaps.splice(fit, 1);
    } else {
      this.grow(size);
      this.top += size;
      this.used = Math.max(this.used, this.top);
    }
    this.sizes.set(address, size);
    return address;
  }

  free(address: number): void {
    const size = this.sizes.get(address);
    if (size === undefined) return;
    this.sizes.delete(address);
    const { gaps } = this;
    const gap = { start: address, end: address + size };
    let at = gaps.findIndex(({ start }) => start > address);
    if (at < 0) at = gaps.length;
    if (gaps[at]?.start === gap.end) gap.end = gaps.splice(at, 1)[0].end;
    if (at > 0 && gaps[at - 1].end === gap.start) gap.start = gaps.splice(--at, 1)[0].start;
    if (gap.end === this.top) this.top = gap.start;
    else gaps.splice(at, 0, gap);
  }

  /** Makes room for `size` bytes at the top. */
  private grow(size: number): void {
    const bytes = this.top + size;
    if (bytes <= this.buffer.byteLength) return;
    try {
      this.memory.grow(Math.ceil((bytes - this.buffer.byteLength) / PAGE));
    } catch (cause) {
      throw new AllocationError(
        `Cannot allocate ${formatBytes(size)} on the wasm engine, which would then hold ` +
          `${formatBytes(bytes)}; its memories hold 4 GiB at most. ${SHRINK} The native engine ` +
          'has no such limit.',
        { cause },
      );
    }
    this.buffers.add((this.buffer = this.memory.buffer));
  }
}
