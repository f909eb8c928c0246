import { noteGarbage } from '../../base/memory.js';
import type { KernelArray, Loops, Memory, Overlap } from '../kernels.js';
import { BINARY } from './binary.js';
import { Lease } from './lease.js';

/** The arguments that describe a ranked table, in the notation below. */
const TABLE = '--rrrRRrrrr';

/**
 * How each argument reaches the module: `-` a number, `r` the address of an array that is read and
 * `w` of one that is written. In capitals, the array's length follows its address.
 */
const SIGNATURES: Record<keyof Loops, string> = {
  matmul: 'rrw----',
  pairScores: '-rrr-Rrw',
  weightedSums: 'r-Rrrw',
  updateRows: '-Www-Rrrrrr',
  activate: '-w-rrRww',
  dropout: 'W--',
  keepBest: 'r--rr--ww',
  sparseDots: 'rrrrrrRrw-w',
  searchPostings: 'Rrrrrr--w-w',
  fitSvms: 'rrrRrrw-rwwww',
  hadamard: 'W-',
  rotate: 'r-r-rr-w',
  sign: 'r--rrRww',
  probe: `${TABLE}r---w`,
  search: `${TABLE}-rrRrrrrrrr--wwW`,
  roundedScores: 'rR-rRrRw',
};

type Exports = Record<keyof Loops, (...args: number[]) => void>;

let compiled: WebAssembly.Module | undefined;

/** One instance of the module, and its use of a memory. */
class Instance {
  readonly lease = new Lease();
  private readonly heap = this.lease.heap;
  private readonly exports: Exports;
  /** What the call in progress has taken from the heap. */
  private readonly borrowed: number[] = [];

  constructor() {
    compiled ??= new WebAssembly.Module(Uint8Array.from(atob(BINARY), (c) => c.charCodeAt(0)));
    const env = { memory: this.heap.memory, borrow: (bytes: number) => this.borrow(bytes >>> 0) };
    this.exports = new WebAssembly.Instance(compiled, { env }).exports as unknown as Exports;
  }

  call(name: keyof Loops, args: (number | KernelArray)[]): void {
    const lowered: number[] = [];
    const results: [to: KernelArray, from: KernelArray][] = [];
    try {
      for (let i = 0; i < args.length; i++) {
        const arg = args[i];
        const use = SIGNATURES[name][i];
        if (typeof arg === 'number') {
          lowered.push(arg);
          continue;
        }
        if (arg.length === 0) {
          lowered.push(0);
        } else if (this.heap.owns(arg)) {
          lowered.push(arg.byteOffset);
        } else {
          const copy = this.copyIn(arg);
          lowered.push(copy.byteOffset);
          if (use === 'w' || use === 'W') results.push([arg, copy]);
        }
        if (use === 'R' || use === 'W') lowered.push(arg.length);
      }
      this.exports[name](...lowered);
      for (const [to, from] of results) to.set(from);
    } finally {
      while (this.borrowed.length > 0) this.heap.free(this.borrowed.pop()!);
    }
  }

  private borrow(bytes: number): number {
    const address = this.heap.take(bytes);
    this.borrowed.push(address);
    return address;
  }

  private copyIn(array: KernelArray): KernelArray {
    const address = this.borrow(array.byteLength);
    const View = array.constructor as new (
      ...place: [ArrayBufferLike, number, number]
    ) => KernelArray;
    const copy = new View(this.heap.buffer, address, array.length);
    copy.set(array);
    return copy;
  }
}

export function wasmEngine(): Loops & Memory & Overlap {
  // It is made when first needed, so an index of sets or of bits reserves no memory.
  let instance: Instance | undefined;
  let disposed = false;
  const live = (): Instance => {
    if (disposed) throw new Error('These kernels were disposed.');
    return (instance ??= new Instance());
  };
  const loops = Object.keys(SIGNATURES).map((name) => [
    name,
    (...args: (number | KernelArray)[]) => live().call(name as keyof Loops, args),
  ]);
  return {
    ...(Object.fromEntries(loops) as Loops),
    inBackground: (work) => work(),
    wait() {},
    allocate: (bytes) => live().lease.allocate(bytes),
    release: (array) => instance?.lease.release(array),
    dispose() {
      const garbage = instance?.lease.end() ?? 0;
      instance = undefined;
      disposed = true;
      noteGarbage(garbage);
    },
  };
}
