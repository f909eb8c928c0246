/** Reaches the peers that scripts/install-peers.js installed. A missing one gives `undefined`. */
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { root } from './part.js';

/** Optimum has a virtual environment of its own. */
type Environment = 'python' | 'optimum';

const python = (environment: Environment) => join(root, '.cache/peers', environment, 'bin/python');

export function hasPythonPeer(module: string, environment: Environment = 'python'): boolean {
  const probe = `import importlib.util as u; exit(u.find_spec("${module}") is None)`;
  return spawnSync(python(environment), ['-c', probe]).status === 0;
}

type Settings = { threads: number; [name: string]: unknown };

/** Starts bench/peers/SCRIPT.py. Its `lines` are the JSON objects that it prints. */
function launch<T>(script: string, settings: Settings, environment: Environment = 'python') {
  const env: NodeJS.ProcessEnv = {
    ...process.env,
    // Large arrays get huge pages, as ours do.
    GLIBC_TUNABLES: 'glibc.malloc.hugetlb=1',
    THP_MEM_ALLOC_ENABLE: '1',
    // An idle pool sleeps, and leaves the cores to whoever has the turn.
    OMP_WAIT_POLICY: 'passive',
    OPENBLAS_THREAD_TIMEOUT: '4',
  };
  // These pin OpenBLAS to an older, slower kernel.
  delete env.OPENBLAS_CORETYPE;
  delete env.OPENBLAS_L2_SIZE;
  for (const library of ['OMP', 'OPENBLAS', 'MKL', 'RAYON']) {
    env[`${library}_NUM_THREADS`] = String(settings.threads);
  }
  const args = [join(root, `bench/peers/${script}.py`), JSON.stringify(settings)];
  const child = spawn(python(environment), args, { env });
  // Some peers draw progress bars by the megabyte, so only a failure shows the end of this.
  let errors = '';
  child.stderr.on('data', (chunk) => (errors = (errors + chunk).slice(-4000)));
  const closed = once(child, 'close');
  async function* lines(): AsyncGenerator<T> {
    for await (const line of createInterface(child.stdout)) {
      if (line.startsWith('{')) yield JSON.parse(line);
    }
    const [status, signal] = await closed;
    if (status !== 0) throw new Error(`${script}.py ended with ${signal ?? status}:\n${errors}`);
  }
  return { input: child.stdin, lines: lines() };
}

/** Runs a script to its end, and yields each line as it comes. */
export function streamPython<T>(...args: Parameters<typeof launch>): AsyncGenerator<T> {
  return launch<T>(...args).lines;
}

/** A script that stays alive between its turns. */
export interface PythonPeer {
  /** Calls one of the functions that the script gave to `serve`. */
  call<T = number>(name: string, ...args: unknown[]): Promise<T>;
  close(): Promise<unknown>;
}

/** Resolves once the script has read its files and is ready for calls. */
export async function startPython(script: string, settings: Settings): Promise<PythonPeer> {
  const { input, lines } = launch<{ result: never }>(script, settings);
  const answer = async () => (await lines.next()).value.result;
  await answer();
  return {
    call: (name, ...args) => (input.write(`${JSON.stringify([name, args])}\n`), answer()),
    close: () => (input.end(), lines.next()),
  };
}

/** All the lines of `streamPython`. */
export async function runPython<T>(...args: Parameters<typeof streamPython>): Promise<T[]> {
  const lines: T[] = [];
  for await (const line of streamPython<T>(...args)) lines.push(line);
  return lines;
}

/** Calls `use` with a temporary folder that holds each array as a file of raw values. */
export async function withArrayFiles<T>(
  arrays: Record<string, Float32Array | Int32Array>,
  use: (folder: string) => Promise<T>,
): Promise<T> {
  const folder = mkdtempSync(join(tmpdir(), 'slide-bench-'));
  try {
    for (const [name, array] of Object.entries(arrays)) writeFileSync(join(folder, name), array);
    return await use(folder);
  } finally {
    rmSync(folder, { recursive: true });
  }
}

export function requirePeer<T>(name: string): T | undefined {
  const folder = join(root, '.cache/peers/node_modules', name);
  return existsSync(join(folder, 'build')) ? createRequire(import.meta.url)(folder) : undefined;
}

/** Selects the real tfjs-node backend on `threads` threads; false when it is not built. */
export async function useTfjsNode(threads: number): Promise<boolean> {
  if (!existsSync(join(root, '.cache/tfjs-node/built'))) return false;
  process.env.TF_NUM_INTRAOP_THREADS = process.env.TF_NUM_INTEROP_THREADS = String(threads);
  await import('../../scripts/load-tfjs-node.js');
  return true;
}
