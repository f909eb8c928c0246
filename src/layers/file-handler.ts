import { createHash } from 'node:crypto';
import { readdir, readFile, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import * as tf from '@tensorflow/tfjs';
import { fileError, writeAtomically } from '../base/atomic-file.js';
import { show } from '../base/check.js';

/**
 * A weights file is named after its contents. A new one therefore never overwrites the one that
 * the old model.json lists, and a save that is cut short leaves the old model whole.
 */
const OWN_WEIGHTS = /^weights-[0-9a-f]{8}\.bin$/;

/**
 * Saves and loads a LayersModel in Node without tfjs-node, in TF.js's usual format. `path` is the
 * model's folder, or the model.json in it.
 */
export function fileHandler(path: string): tf.io.IOHandler {
  if (typeof path !== 'string' || path === '') {
    throw new TypeError(`path must name a folder or a model.json, not ${show(path)}.`);
  }
  const file = modelFile(path);
  return { save: (artifacts) => save(file, artifacts), load: () => load(file) };
}

/** @internal */
export function modelFile(path: string): string {
  return path.endsWith('.json') ? path : join(path, 'model.json');
}

async function save(file: string, artifacts: tf.io.ModelArtifacts): Promise<tf.io.SaveResult> {
  const { weightData = [], weightSpecs = [], ...rest } = artifacts;
  const chunks = [weightData].flat().map((buffer) => new Uint8Array(buffer));
  const name = weightsName(chunks);
  const folder = dirname(file);
  const replaced = await readModelJson(file).then(listedFiles, () => []);
  const json = { ...rest, weightsManifest: [{ paths: [name], weights: weightSpecs }] };
  await writeAtomically(join(folder, name), chunks);
  await writeAtomically(file, [Buffer.from(JSON.stringify(json))]);

  // Another model in the folder may have the same weights.
  const models = (await readdir(folder)).filter((other) => other.endsWith('.json'));
  const lists = models.map((other) =>
    readModelJson(join(folder, other)).then(listedFiles, () => []),
  );
  const inUse = (await Promise.all(lists)).flat();
  for (const old of replaced) {
    if (OWN_WEIGHTS.test(old) && !inUse.includes(old)) await rm(join(folder, old), { force: true });
  }
  return { modelArtifactsInfo: tf.io.getModelArtifactsInfoForJSON(artifacts) };
}

async function load(file: string): Promise<tf.io.ModelArtifacts> {
  const json = await readModelJson(file);
  return tf.io.getModelArtifactsForJSON(json, async (manifest) => {
    const buffers: ArrayBuffer[] = [];
    for (const name of listedFiles(json)) {
      const path = join(dirname(file), name);
      const bytes = await read(path);
      if (OWN_WEIGHTS.test(name) && weightsName([bytes]) !== name) {
        throw new Error(`${path} is damaged or cut short. Copy or save the model again.`);
      }
      const whole = bytes.byteLength === bytes.buffer.byteLength;
      buffers.push((whole ? bytes : new Uint8Array(bytes)).buffer as ArrayBuffer);
    }
    // TF.js misreads a list of buffers whose last is the largest.
    const data = buffers.length === 1 ? buffers[0] : tf.io.CompositeArrayBuffer.join(buffers);
    return [tf.io.getWeightSpecs(manifest), data];
  });
}

async function readModelJson(file: string): Promise<tf.io.ModelJSON> {
  const text = (await read(file)).toString();
  let json: tf.io.ModelJSON | undefined;
  try {
    json = JSON.parse(text.replace(/^\uFEFF/, ''));
  } catch {
    // Refused below, as is any JSON that holds no model.
  }
  if (!json?.modelTopology) throw new Error(`${file} is not the model.json of a TF.js model.`);
  if (json.format === 'graph-model') {
    throw new Error(`${file} is a graph model. Convert the original to tfjs_layers_model instead.`);
  }
  return json;
}

function listedFiles(json: tf.io.ModelJSON): string[] {
  return json.weightsManifest?.flatMap((group) => group.paths) ?? [];
}

function weightsName(chunks: Uint8Array[]): string {
  const hash = createHash('sha256');
  for (const chunk of chunks) hash.update(chunk);
  return `weights-${hash.digest('hex').slice(0, 8)}.bin`;
}

function read(path: string): Promise<Buffer> {
  return readFile(path).catch((error: unknown) => {
    throw fileError('read', path, error);
  });
}
