import { allocating, noteGarbage } from '../../base/memory.js';
import { SHRINK } from '../advice.js';
import { bindLoops } from '../bind.js';
import type { Loops, Memory, Overlap } from '../kernels.js';
import { Background } from './background.js';
import { coresInQuota } from './cpu-quota.js';
import { findAddon, readOrEmpty, type Addon, type NoAddon } from './find-addon.js';

type Loaded = { addon: Addon; cores: number } | NoAddon;

const CACHE_LINE = 64;
const LARGE = 2 ** 16;
let loaded: Loaded | undefined;

/** Loads the addon once, or says why it cannot. */
export function loadAddon(): Loaded {
  if (loaded) return loaded;
  const addon = findAddon();
  loaded = 'reason' in addon ? addon : { addon, cores: usableCores() };
  return loaded;
}

function usableCores(): number {
  const cores = process.getBuiltinModule('node:os').availableParallelism();
  return process.platform === 'linux' ? Math.min(cores, coresInQuota(readOrEmpty)) : cores;
}

/** The addon owns no memory: arrays are ordinary ones, which the garbage collector frees. */
export function nativeEngine(simd: string, threads: number): Loops & Memory & Overlap {
  const { addon } = loadAddon() as { addon: Addon };
  const { loops } = addon.paths.find((path) => path.name === simd)!;
  const background = new Background(addon);
  /** The large buffers that have not been released, and their bytes. */
  const large = new WeakSet<ArrayBufferLike>();
  let held = 0;
  return {
    ...bindLoops((name) => {
      const loop = loops[name];
      return (call) => {
        background.beforeCall(call);
        loop(threads, ...call);
      };
    }),
    inBackground: (work) => (threads > 1 ? background.start(work) : work()),
    wait: () => background.wait(),
    allocate(bytes) {
      const length = Math.ceil((bytes + CACHE_LINE) / 4);
      const whole = allocating(bytes, 'one array', SHRINK, () => new Float32Array(length));
      if (bytes >= LARGE) {
        large.add(whole.buffer);
        held += whole.byteLength;
      }
      return { buffer: whole.buffer, byteOffset: addon.prepare(whole) };
    },
    release(array) {
      if (large.delete(array.buffer)) held -= array.buffer.byteLength;
    },
    dispose() {
      background.wait();
      noteGarbage(held);
      held = 0;
    },
  };
}
