import { noteGarbage } from '../../base/memory.js';
import { bindLoops } from '../bind.js';
import type { Loops, Memory, Overlap } from '../kernels.js';
import type { Heap } from './heap.js';
import { Instance } from './instance.js';
import { Lease } from './lease.js';

/** A memory has one stack, so those who share it share an instance too. */
const instances = new WeakMap<Heap, Instance>();

function instanceOn(heap: Heap): Instance {
  let instance = instances.get(heap);
  if (!instance) instances.set(heap, (instance = new Instance(heap)));
  return instance;
}

export function wasmEngine(): Loops & Memory & Overlap {
  // It is taken when first needed, so an index of sets or of bits reserves no memory.
  let lease: Lease | undefined;
  let disposed = false;
  const live = (): Lease => {
    if (disposed) throw new Error('These kernels were disposed.');
    return (lease ??= new Lease());
  };
  return {
    ...bindLoops((name) => (call) => instanceOn(live().heap).call(name, call)),
    inBackground: (work) => work(),
    wait() {},
    allocate: (bytes) => live().allocate(bytes),
    release: (array) => lease?.release(array),
    dispose() {
      const garbage = lease?.end() ?? 0;
      lease = undefined;
      disposed = true;
      noteGarbage(garbage);
    },
  };
}
