import { checkChoice, checkInteger } from '../base/check.js';
import type { Engine, Kernels } from './kernels.js';
import { loadAddon, nativeEngine } from './native/engine.js';
import { wasmEngine } from './wasm/engine.js';

export * from './kernels.js';
export * from './ranked-loops.js';
export { Scratch } from './scratch.js';

export interface EngineOptions {
  /** Default: `SLIDE_ENGINE`, else native where the addon loads, else wasm. */
  engine?: Engine;
  /** Default: `SLIDE_THREADS`, else one for each core up to 8. Wasm always runs on one. */
  threads?: number;
  /** @internal A native instruction set other than the best that the CPU has. */
  simd?: string;
}

export interface EngineInfo {
  engine: Engine;
  /** The instruction set in use: 'avx512', 'avx2', 'portable' or 'simd128'. */
  simd: string;
  threads: number;
  /** Why the engine is not the native one. */
  reason?: string;
  /** How to get the native engine. */
  advice?: string;
}

const ENGINES = ['native', 'wasm'] as const;
const MAX_THREADS = 256;

/** The engine that a layer or index made with these options runs on. */
export function engineInfo(options: EngineOptions = {}): EngineInfo {
  const env = globalThis.process?.env ?? {};
  const source = options.engine === undefined ? 'SLIDE_ENGINE' : 'engine';
  const asked = options.engine ?? (env.SLIDE_ENGINE || undefined);
  if (asked !== undefined) checkChoice(source, asked, ENGINES);
  const threads = askedThreads(options.threads, env.SLIDE_THREADS);
  const wasm = { engine: 'wasm', simd: 'simd128', threads: 1 } as const;
  if (asked === 'wasm') {
    return { ...wasm, reason: `${source} is set to wasm.`, advice: `Leave ${source} unset.` };
  }

  const loaded = loadAddon();
  if ('addon' in loaded) {
    const { paths } = loaded.addon;
    const simd = checkChoice(
      'simd',
      options.simd ?? paths[0].name,
      paths.map((path) => path.name),
    );
    return { engine: 'native', simd, threads: threads ?? Math.min(loaded.cores, 8) };
  }
  if (asked === 'native') {
    throw new Error(`${source} asks for the native engine. ${loaded.reason} ${loaded.advice}`);
  }
  return { ...wasm, ...loaded };
}

function askedThreads(option?: number, variable?: string): number | undefined {
  if (option !== undefined) return checkInteger('threads', option, 1, MAX_THREADS);
  if (!variable) return undefined;
  return checkInteger('SLIDE_THREADS', Number(variable) || variable, 1, MAX_THREADS);
}

/** Kernels for one layer or index. Its owner must drop its arrays when it calls `dispose`. */
export function createKernels(options: EngineOptions = {}): Kernels {
  const { engine, simd, threads } = engineInfo(options);
  const base = engine === 'native' ? nativeEngine(simd, threads) : wasmEngine();
  return {
    ...base,
    engine,
    threads,
    floats(length) {
      const { buffer, byteOffset } = base.allocate(4 * length);
      return new Float32Array(buffer, byteOffset, length);
    },
    ints(length) {
      const { buffer, byteOffset } = base.allocate(4 * length);
      return new Int32Array(buffer, byteOffset, length);
    },
    bytes(length) {
      const { buffer, byteOffset } = base.allocate(length);
      return new Uint8Array(buffer, byteOffset, length);
    },
  };
}
