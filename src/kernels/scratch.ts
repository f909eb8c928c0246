import type { KernelArray, Kernels } from './kernels.js';

/** Named work arrays that are reused from call to call. Their contents are left as they were. */
export class Scratch {
  private readonly arrays = new Map<string, { whole: KernelArray; view: KernelArray }>();

  constructor(private readonly kernels: Kernels) {}

  floats(name: string, length: number): Float32Array {
    return this.take(name, length, 'floats') as Float32Array;
  }

  ints(name: string, length: number): Int32Array {
    return this.take(name, length, 'ints') as Int32Array;
  }

  /** The offsets of `rows` rows with `length` entries each. */
  evenOffsets(rows: number, length: number): Int32Array {
    const offsets = this.ints('evenOffsets', rows + 1);
    for (let row = 0; row <= rows; row++) offsets[row] = row * length;
    return offsets;
  }

  dispose(): void {
    for (const { whole } of this.arrays.values()) this.kernels.release(whole);
    this.arrays.clear();
  }

  private take(name: string, length: number, kind: 'floats' | 'ints'): KernelArray {
    // A loop in the background may still be using the array.
    this.kernels.wait();
    let entry = this.arrays.get(name);
    if (entry === undefined || entry.whole.length < length) {
      const whole = this.kernels[kind](entry === undefined ? length : Math.ceil(length * 1.25));
      if (entry !== undefined) this.kernels.release(entry.whole);
      this.arrays.set(name, (entry = { whole, view: whole }));
    }
    if (entry.view.length !== length) entry.view = entry.whole.subarray(0, length);
    return entry.view;
  }
}
