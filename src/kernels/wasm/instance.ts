/** Runs the kernels on one wasm memory. module.cc is the other half. */
import { CALLS } from '../calls.js';
import type { FlatCall, KernelArray, Loops } from '../kernels.js';
import { BINARY, RESERVED_BYTES } from './binary.js';
import type { Heap } from './heap.js';

interface Exports {
  places(): number;
  run(kernel: number): void;
}

const NAMES = Object.keys(CALLS);
const PLACES = 2 * Math.max(...Object.values(CALLS).map(({ fields }) => fields.length));
let compiled: WebAssembly.Module | undefined;

export class Instance {
  /** The module, and the array through which it takes the fields of a call. */
  private started?: { exports: Exports; places: Float64Array };
  /** What the C++ has allocated. Some of it is kept from one call to the next. */
  private readonly allocated = new Set<number>();

  constructor(private readonly heap: Heap) {}

  call(name: keyof Loops, call: FlatCall): void {
    const { heap } = this;
    const { fields } = CALLS[name];
    const { exports, places } = (this.started ??= this.start());
    /** Of the arrays that lie outside the memory. */
    const copies: { array: KernelArray; copy: KernelArray; written?: boolean }[] = [];
    try {
      for (let i = 0, place = 0; i < fields.length; i++) {
        const { array: Type, written } = fields[i];
        const value = call[i];
        if (!Type) {
          if (typeof value !== 'number') throw new RangeError('a number is of the wrong type');
          places[place++] = value;
          continue;
        }
        if (!isArrayOf(Type, value)) throw new RangeError('an array is of the wrong type');
        let array = value;
        if (value.length > 0 && !heap.owns(value)) {
          const address = heap.take(value.byteLength);
          array = new Type(heap.buffer, address, value.length);
          copies.push({ array: value, copy: array, written });
          array.set(value);
        }
        places[place++] = array.byteOffset;
        places[place++] = array.length;
      }
      this.run(exports, name);
      for (const { array, copy, written } of copies) if (written) array.set(copy);
    } finally {
      for (const { copy } of copies) heap.free(copy.byteOffset);
    }
  }

  /**
   * An error leaves the C++ at once, with its stack pointer moved and no destructor run. So all that
   * the module holds is dropped, and the next call starts it afresh.
   */
  private run(exports: Exports, name: keyof Loops): void {
    try {
      exports.run(NAMES.indexOf(name));
    } catch (error) {
      for (const address of this.allocated) this.heap.free(address);
      this.allocated.clear();
      new Uint8Array(this.heap.buffer, 0, RESERVED_BYTES).fill(0);
      this.started = undefined;
      throw error;
    }
  }

  private start(): { exports: Exports; places: Float64Array } {
    const { heap, allocated } = this;
    // Wasm hands over its integers as signed, and an address may be above 2 GiB.
    const host = {
      allocate(bytes: number): number {
        const address = heap.take(bytes >>> 0);
        allocated.add(address);
        return address;
      },
      free(address: number): void {
        if (allocated.delete(address >>> 0)) heap.free(address >>> 0);
      },
      refuse(message: number): never {
        const text = new Uint8Array(heap.buffer, 0, RESERVED_BYTES).subarray(message);
        throw new RangeError(String.fromCharCode(...text.subarray(0, text.indexOf(0))));
      },
    };
    compiled ??= new WebAssembly.Module(Uint8Array.from(atob(BINARY), (c) => c.charCodeAt(0)));
    const instance = new WebAssembly.Instance(compiled, { env: { memory: heap.memory }, host });
    const exports = instance.exports as unknown as Exports;
    return { exports, places: new Float64Array(heap.buffer, exports.places(), PLACES) };
  }
}

/** An array of another realm, such as a test runner's, is no `instanceof` ours. */
function isArrayOf(Type: { name: string }, value: unknown): value is KernelArray {
  return ArrayBuffer.isView(value) && (value as KernelArray)[Symbol.toStringTag] === Type.name;
}
