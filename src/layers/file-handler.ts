import { createHash } from 'node:crypto';
import { existsSync, statSync } from 'node:fs';
import { open, readdir, readFile, rm, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import * as tf from '@tensorflow/tfjs';
import { clearAbandoned, fileError, followLinks, writeAtomically } from '../base/atomic-file.js';
import { show } from '../base/check.js';
import { pause, pauseIsDue } from '../base/steps.js';
import { destinationOf, isTemporary } from '../base/temporary-name.js';

/**
 * A weights file is named after its contents. A new one therefore never overwrites one that the old
 * model.json lists, and a save that is cut short leaves the old model whole.
 */
const OWN_WEIGHTS = /^weights-([0-9a-f]{8})(-\d+of\d+)?\.bin$/;

/** The size of the converter's shards, which browsers cache. */
const SHARD_BYTES = 4 * 2 ** 20;
/** What is read and hashed between two turns of the event loop. */
const READ_BYTES = 8 * 2 ** 20;

const VALUE_BYTES: Record<string, number> = {
  ...{ float32: 4, int32: 4, complex64: 8, float16: 2, uint16: 2, uint8: 1, bool: 1 },
  // The least that a string takes is its length.
  string: 4,
};

/**
 * Saves and loads a LayersModel or a GraphModel in Node without tfjs-node, in TF.js's usual format.
 * `path` is the model's folder, or the model.json in it.
 */
export function fileHandler(path: string): tf.io.IOHandler {
  if (typeof path !== 'string' || path === '') {
    throw new TypeError(`path must name a folder or a model.json, not ${show(path)}.`);
  }
  const file = modelFile(path);
  return { save: (artifacts) => save(file, artifacts), load: () => load(file) };
}

/** @internal Loads a saved model of either kind. */
export async function loadModel(path: string): Promise<tf.LayersModel | tf.GraphModel> {
  const isGraph = holdsGraph(await readModelJson(modelFile(path)));
  return isGraph ? tf.loadGraphModel(fileHandler(path)) : tf.loadLayersModel(fileHandler(path));
}

/** @internal */
export function modelFile(path: string): string {
  return path.endsWith('.json') ? path : join(path, 'model.json');
}

async function save(file: string, artifacts: tf.io.ModelArtifacts): Promise<tf.io.SaveResult> {
  const { weightData = [], weightSpecs = [], ...rest } = artifacts;
  const shards = shardsOf([weightData].flat());
  const paths: string[] = [];
  for (const [i, chunks] of shards.entries()) {
    const hash = createHash('sha256');
    for (const chunk of chunks) hash.update(chunk);
    const place = shards.length > 1 ? `-${i + 1}of${shards.length}` : '';
    paths.push(`weights-${hash.digest('hex').slice(0, 8)}${place}.bin`);
    if (pauseIsDue()) await pause();
  }
  const json = { ...rest, weightsManifest: [{ paths, weights: weightSpecs }] };
  const replaced = await readModelJson(file).then(listedFiles, () => []);
  const folders = foldersOf(file);
  const writeShards = async (isNeeded: (path: string) => boolean): Promise<void> => {
    for (const folder of folders) {
      for (const [i, name] of paths.entries()) {
        if (isNeeded(join(folder, name))) await writeAtomically(join(folder, name), shards[i]);
      }
    }
  };
  try {
    // While the shards are written, the temporary model.json tells other saves to spare them.
    const beforeRename = () => writeShards(() => true);
    await writeAtomically(file, [Buffer.from(JSON.stringify(json))], { beforeRename });
  } finally {
    // What cannot be cleared away is no reason to fail.
    for (const folder of folders) await clearLeftovers(folder, replaced).catch(() => {});
  }
  // A save that ran beside this one may have cleared away a shard that both models have.
  await writeShards((path) => !existsSync(path));
  return { modelArtifactsInfo: tf.io.getModelArtifactsInfoForJSON(artifacts) };
}

/** Where loaders look for the weights: beside model.json, and beside its target if it is a link. */
function foldersOf(file: string): Set<string> {
  try {
    return new Set([followLinks(dirname(file)), dirname(followLinks(file))]);
  } catch (error) {
    throw fileError('write', file, error);
  }
}

/** The bytes cut into shards, each a list of views. There is always at least one. */
function shardsOf(buffers: ArrayBuffer[]): Uint8Array[][] {
  const shards: Uint8Array[][] = [[]];
  let room = SHARD_BYTES;
  for (const buffer of buffers) {
    for (let at = 0; at < buffer.byteLength;) {
      if (room === 0) {
        shards.push([]);
        room = SHARD_BYTES;
      }
      const size = Math.min(room, buffer.byteLength - at);
      shards.at(-1)!.push(new Uint8Array(buffer, at, size));
      at += size;
      room -= size;
    }
  }
  return shards;
}

/**
 * Removes the temporary files of killed saves, and our own weights files that no model in the folder
 * lists. While another save is under way, only the `replaced` ones are known not to be its own.
 */
async function clearLeftovers(folder: string, replaced: string[]): Promise<void> {
  clearAbandoned(folder, (name) => OWN_WEIGHTS.test(name) || name.endsWith('.json'));
  const names = await readdir(folder);
  const unused = new Set(names.filter((name) => OWN_WEIGHTS.test(name)));
  // A model.json.bak, or a model.json that no longer parses, keeps its weights too.
  for (const name of names.filter((other) => other.includes('.json') && !isTemporary(other))) {
    const path = join(folder, name);
    if (unused.size === 0 || !statSync(path, { throwIfNoEntry: false })?.isFile()) continue;
    const text = await readFile(path);
    for (const shard of unused) if (text.includes(shard)) unused.delete(shard);
  }
  const isBusy = names.some((name) => destinationOf(name)?.endsWith('.json'));
  for (const name of unused) {
    if (!isBusy || replaced.includes(name)) await rm(join(folder, name), { force: true });
  }
}

async function load(file: string): Promise<tf.io.ModelArtifacts> {
  const json = await readModelJson(file);
  refuseWrongLoader(file, json);
  return tf.io.getModelArtifactsForJSON(json, async (manifest) => {
    const names = listedFiles(json);
    const paths = names.map((name) => join(dirname(file), name));
    const sizes = await Promise.all(
      paths.map((path) => reading(path, async () => (await stat(path)).size)),
    );
    // TF.js misreads a list of buffers whose last is the largest, so they share one.
    const data = new ArrayBuffer(sizes.reduce((sum, size) => sum + size, 0));
    let offset = 0;
    for (const [i, path] of paths.entries()) {
      const digest = await reading(path, () => readInto(path, data, offset, sizes[i]));
      if (!digest.startsWith(OWN_WEIGHTS.exec(names[i])?.[1] ?? '')) throw cutShort(path);
      offset += sizes[i];
    }
    const specs = tf.io.getWeightSpecs(manifest);
    if (data.byteLength < leastBytes(specs)) throw cutShort(`A weights file of ${file}`);
    return [specs, data];
  });
}

/** Reads a file of `size` bytes into `data` from `offset` on, and returns its hash. */
async function readInto(
  path: string,
  data: ArrayBuffer,
  offset: number,
  size: number,
): Promise<string> {
  const hash = createHash('sha256');
  const handle = await open(path);
  try {
    for (let at = 0; at < size;) {
      const view = new Uint8Array(data, offset + at, Math.min(READ_BYTES, size - at));
      const { bytesRead } = await handle.read(view, 0, view.length, at);
      if (bytesRead === 0) throw cutShort(path);
      hash.update(view.subarray(0, bytesRead));
      at += bytesRead;
    }
  } finally {
    await handle.close();
  }
  return hash.digest('hex');
}

function leastBytes(specs: tf.io.WeightsManifestEntry[]): number {
  return specs.reduce(
    (sum, { shape, dtype, quantization }) =>
      sum + tf.util.sizeFromShape(shape) * (VALUE_BYTES[quantization?.dtype ?? dtype] ?? 0),
    0,
  );
}

function cutShort(what: string): Error {
  return new Error(`${what} is damaged or cut short. Copy or save the model again.`);
}

/**
 * A handler is not told which loader calls it, and TF.js's own errors for the wrong one are obscure.
 * Each loader starts with a key that the other kind of topology lacks, so reading that key refuses.
 */
function refuseWrongLoader(file: string, json: tf.io.ModelJSON): void {
  const [key, message] = holdsGraph(json)
    ? ['model_config', 'a graph model. Load it with tf.loadGraphModel']
    : ['versions', 'a layers model. Load it with tf.loadLayersModel'];
  Object.defineProperty(json.modelTopology, key, {
    enumerable: false,
    get: () => {
      throw new Error(`${file} is ${message}.`);
    },
  });
}

function holdsGraph(json: tf.io.ModelJSON): boolean {
  return json.format === 'graph-model' || 'node' in json.modelTopology;
}

async function readModelJson(file: string): Promise<tf.io.ModelJSON> {
  const text = await reading(file, () => readFile(file, 'utf8'));
  let json: tf.io.ModelJSON | undefined;
  try {
    json = JSON.parse(text.replace(/^\uFEFF/, ''));
  } catch {
    // Refused below, as is any JSON that holds no model.
  }
  if (!json?.modelTopology || typeof json.modelTopology !== 'object') {
    throw new Error(`${file} is not the model.json of a TF.js model.`);
  }
  if (!hasSoundManifest(json)) {
    throw new Error(`${file} is damaged: its manifest lacks a file's name or a weight's shape.`);
  }
  return json;
}

function hasSoundManifest({ weightsManifest: groups }: tf.io.ModelJSON): boolean {
  const isSize = (size: number): boolean => Number.isInteger(size) && size >= 0;
  const isSound = (group?: tf.io.WeightsManifestConfig[number]): boolean =>
    Array.isArray(group?.paths) &&
    group.paths.every((path) => typeof path === 'string') &&
    Array.isArray(group.weights) &&
    group.weights.every((weight) => Array.isArray(weight?.shape) && weight.shape.every(isSize));
  return groups == null || (Array.isArray(groups) && groups.every(isSound));
}

function listedFiles(json: tf.io.ModelJSON): string[] {
  return json.weightsManifest?.flatMap((group) => group.paths) ?? [];
}

function reading<T>(path: string, read: () => Promise<T>): Promise<T> {
  return read().catch((error: unknown) => {
    throw fileError('read', path, error);
  });
}
