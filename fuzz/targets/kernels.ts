/**
 * The kernels. Valid calls are recorded from the workloads, and then made again with changed
 * arguments on every instruction set, and on wasm. A call must return or refuse. A stray read or
 * write ends the process under the sanitizers; on wasm, a stray write shows in a fence.
 */
import { CALLS } from '../../src/kernels/calls.js';
import type { FlatCall, KernelArray, Loops } from '../../src/kernels/kernels.js';
import { Heap } from '../../src/kernels/wasm/heap.js';
import { Instance } from '../../src/kernels/wasm/instance.js';
import { mutateElements, mutateNumber, type NumberArray, resized } from '../lib/mutate-values.js';
import { type Run, Trial } from '../lib/target.js';

type Entry = (...args: unknown[]) => unknown;
type Entries = Record<string, Entry>;
interface Addon {
  paths: { name: string; loops: Entries }[];
}

/** These take no array, and a backlog left open would keep every later call from running. */
const UNWATCHED = ['openBacklog', 'startBacklog', 'finishBacklog'];
const CALLS_KEPT = 40;
/** Larger calls are slow to copy and to run, and reach no other code. */
const MAX_CALL_BYTES = 2 ** 20;
const NOT_ARRAYS = [
  undefined,
  null,
  'x',
  1,
  {},
  [1],
  new Float64Array(9),
  new DataView(new ArrayBuffer(8)),
];
const NOT_SIZES = [undefined, NaN, Infinity, '1', 1n, new Int32Array(1)];

const isArray = (value: unknown): value is NumberArray =>
  ArrayBuffer.isView(value) && 'length' in value;
/** Each array gets a buffer of exactly its size, so that the sanitizer sees any step outside it. */
const copyOf = (args: unknown[]): unknown[] =>
  args.map((arg) => (isArray(arg) ? resized(arg, arg.length) : arg));

/** Keeps a uniform sample of the calls of each entry point. */
class Recorder {
  /** By name, the entry point on each instruction set. */
  readonly entries = new Map<string, Entry[]>();
  readonly calls = new Map<string, unknown[][]>();
  private readonly seen = new Map<string, number>();
  private readonly random = new Trial(1, 'recording');

  /** Has the product load the addon from `file`, if one is given, with its entry points watched. */
  watchAddon(file: string | undefined): void {
    const { dlopen } = process;
    process.dlopen = (module, path, ...rest) => {
      if (!/[\\/]addon[\\/]/.test(path)) return dlopen(module, path, ...rest);
      dlopen(module, file ?? path, ...rest);
      const { exports } = module as { exports: Addon };
      for (const owner of [exports, ...exports.paths.map(({ loops }) => loops)])
        this.watch(owner as Entries);
    };
  }

  private watch(owner: Entries): void {
    for (const [name, entry] of Object.entries(owner)) {
      if (typeof entry !== 'function' || UNWATCHED.includes(name)) continue;
      this.entries.set(name, [...(this.entries.get(name) ?? []), entry]);
      owner[name] = (...args) => {
        this.record(name, args);
        return entry(...args);
      };
    }
  }

  private record(name: string, args: unknown[]): void {
    const bytes = args.reduce((sum: number, arg) => sum + (isArray(arg) ? arg.byteLength : 0), 0);
    const calls = this.calls.get(name) ?? [];
    if (bytes > MAX_CALL_BYTES && calls.length > 0) return;
    const seen = (this.seen.get(name) ?? 0) + 1;
    const place = calls.length < CALLS_KEPT ? calls.length : this.random.below(seen);
    if (place < CALLS_KEPT) calls[place] = copyOf(args);
    this.seen.set(name, seen);
    this.calls.set(name, calls);
  }
}

const FENCE = { bytes: 256, value: 0xa5 };

/**
 * A kernel on wasm, called as the addon's is. Each array lies between two fences. One instance takes
 * every call, so a refusal that left it broken would show later.
 */
function onWasm(heap: Heap, instance: Instance, name: keyof Loops): Entry {
  return (_threads, ...args) => {
    const fences: Uint8Array[] = [];
    const placed = new Map<unknown, KernelArray>();
    const place = (arg: unknown): unknown => {
      if (!isArray(arg) || placed.has(arg)) return placed.get(arg) ?? arg;
      const start = heap.take(arg.byteLength + 2 * FENCE.bytes) + FENCE.bytes;
      for (const at of [start - FENCE.bytes, start + arg.byteLength]) {
        fences.push(new Uint8Array(heap.buffer, at, FENCE.bytes).fill(FENCE.value));
      }
      const copy = Reflect.construct(arg.constructor, [heap.buffer, start, arg.length]);
      copy.set(arg);
      placed.set(arg, copy);
      return copy;
    };
    let refusal: unknown;
    try {
      instance.call(name, args.map(place) as FlatCall);
    } catch (error) {
      refusal = error;
    }
    const whole = fences.every((fence) => fence.every((byte) => byte === FENCE.value));
    for (const copy of placed.values()) heap.free(copy.byteOffset - FENCE.bytes);
    if (!whole) throw new Error(`${name} wrote outside its arrays on wasm.`);
    if (refusal) throw refusal;
  };
}

/** Whether the call was accepted. An engine refuses with a RangeError, and nothing else will do. */
function accepts(entry: Entry, args: unknown[]): boolean {
  try {
    entry(...args);
    return true;
  } catch (error) {
    if (error instanceof RangeError) return false;
    throw error;
  }
}

/**
 * Finds by bisection the shortest array, or the largest number, that is accepted at a place, and so
 * runs the kernel at the very edge of its own check.
 */
function pushToLimit(entry: Entry, args: unknown[], at: number, trial: Trial): void {
  const original = args[at];
  const element = isArray(original) && !(original instanceof Float32Array) && trial.chance(0.5);
  const place = isArray(original)
    ? trial.pick([0, original.length - 1, trial.below(original.length)])
    : 0;
  let valueAt = (n: number): unknown => n;
  let [good, bad] = [Number(original), 2 * Number(original) + 1000];
  if (element) {
    valueAt = (n) => resized(original, original.length).fill(n, place, place + 1);
    [good, bad] = [original[place] ?? 0, 2 ** 20];
  } else if (isArray(original)) {
    valueAt = (n) => resized(original, n);
    [good, bad] = [original.length, -1];
  }
  trial.note(`argument ${at}${element ? `[${place}]` : ''}: pushed to its limit`);
  if (!Number.isSafeInteger(good) || !Number.isSafeInteger(bad)) return;
  while (Math.abs(good - bad) > 1) {
    const middle = Math.floor((good + bad) / 2);
    if (accepts(entry, copyOf(args).with(at, valueAt(middle)))) good = middle;
    else bad = middle;
  }
  args[at] = valueAt(good);
}

function mutateArgument(trial: Trial, args: unknown[], at: number): unknown {
  const value = args[at];
  const name = `argument ${at}`;
  let changed: unknown;
  if (trial.chance(0.03)) {
    changed = trial.pick(isArray(value) ? NOT_ARRAYS : NOT_SIZES);
  } else if (!isArray(value)) {
    changed = trial.chance(0.3) ? trial.below(70) : mutateNumber(trial, Number(value));
  } else if (trial.chance(0.1)) {
    // One array in two roles lets a kernel overwrite the indices that it has checked.
    changed = trial.pick(args.filter((other) => other?.constructor === value.constructor));
    trial.note(`${name}: the same array as argument ${args.indexOf(changed)}`);
    return changed;
  } else if (value.length > 0 && trial.chance(0.6)) {
    return mutateElements(trial, value, name);
  } else {
    const { length } = value;
    changed = resized(
      value,
      trial.pick([0, 1, Math.max(0, length - 1), trial.below(length), 2 * length + 1]),
    );
  }
  trial.note(`${name} = ${describe(changed)}`);
  return changed;
}

const describe = (arg: unknown): string =>
  isArray(arg) ? `${arg.constructor.name}(${arg.length})` : String(arg);

export async function prepare(folder: string): Promise<Run> {
  const recorder = new Recorder();
  recorder.watchAddon(process.env.SANITIZED_ADDON);
  process.env.SLIDE_ENGINE = 'native';
  const workloads = await import('../lib/workloads.js');
  const { savedModels } = await import('../lib/layer-workloads.js');
  workloads.savedIndexes();
  workloads.savedDrawings();
  await workloads.savedHeads();
  await workloads.savedClassifiers(folder);
  await savedModels();
  const names = [...recorder.entries.keys()];
  const missing = names.filter((name) => !recorder.calls.has(name));
  if (names.length === 0) throw new Error('The workloads did not load the addon.');
  if (missing.length > 0) {
    throw new Error(`No workload calls ${missing.join(', ')}. Add one to fuzz/lib/workloads.ts.`);
  }

  const heap = new Heap();
  const instance = new Instance(heap);
  for (const name of Object.keys(CALLS) as (keyof Loops)[]) {
    recorder.entries.get(name)!.push(onWasm(heap, instance, name));
  }

  // A kernel is tried as often as it has arguments.
  const weighted = names.flatMap((name) => recorder.calls.get(name)![0].map(() => name));
  return (trial) => {
    const name = trial.pick(weighted);
    const entries = recorder.entries.get(name)!;
    const path = trial.below(entries.length);
    const args = copyOf(trial.pick(recorder.calls.get(name)!));
    // A loop takes the number of threads first.
    if (typeof args[0] === 'number') args[0] = trial.pick([1, 1, 1, 3]);
    const fields = [
      'threads',
      ...(CALLS[name as keyof Loops]?.fields ?? []).map(({ name }) => name),
    ];
    const shown = args.map((arg, at) => `${at} ${fields[at]}: ${describe(arg)}`);
    trial.note(`${name}(${shown.join(', ')}) on path ${path + 1} of ${entries.length}`);
    for (let left = trial.count(); left > 0; left--) {
      const first = args.length > 1 && trial.chance(0.98) ? 1 : 0;
      const at = first + trial.below(args.length - first);
      if (at > 0 && trial.chance(0.1)) pushToLimit(entries[path], args, at, trial);
      else args[at] = mutateArgument(trial, args, at);
    }
    if (trial.chance(0.005)) args.pop();
    trial.refused = !accepts(entries[path], args);
  };
}
