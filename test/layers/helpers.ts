import * as tf from '@tensorflow/tfjs';
import { afterEach, beforeAll, beforeEach, describe, expect, vi } from 'vitest';
import { Random } from '../../src/base/random.js';

const backends = process.env.TEST_BACKEND?.split(',') ?? ['cpu', 'wasm'];

/** Runs a suite on cpu and wasm, or on what TEST_BACKEND names. Warnings go to a spy. */
export function describeOnBackends(name: string, suite: () => void) {
  describe.each(backends)(`${name} on %s`, (backend) => {
    beforeAll(async () => {
      if (backend === 'wasm') await import('@tensorflow/tfjs-backend-wasm');
      if (backend === 'tensorflow') await import('../../scripts/load-tfjs-node.js');
      expect(await tf.setBackend(backend)).toBe(true);
    });
    beforeEach(() => void vi.spyOn(console, 'warn').mockImplementation(() => {}));
    afterEach(() => void vi.restoreAllMocks());
    suite();
  });
}

/** What the library has warned of in this test. */
export function warnings(): string[] {
  const messages = vi.mocked(console.warn).mock.calls.map(([message]) => String(message));
  return messages.filter((message) => message.startsWith('tfjs-slide'));
}

export function normal(shape: number[], seed = 1, scale = 1) {
  const random = new Random(seed, 'test');
  const size = tf.util.sizeFromShape(shape);
  return tf.tensor(
    Float32Array.from({ length: size }, () => scale * random.normal()),
    shape,
  );
}

export function expectClose(actual: tf.Tensor, expected: tf.Tensor, tolerance = 1e-5) {
  expect(actual.shape).toEqual(expected.shape);
  const [a, b] = [actual.dataSync(), expected.dataSync()];
  let worst = 0;
  for (let i = 0; i < a.length; i++)
    if (a[i] !== b[i]) worst = Math.max(worst, Math.abs(a[i] - b[i]));
  expect(worst).toBeLessThanOrEqual(tolerance);
}

export function expectSameWeights(
  a: { getWeights(): tf.Tensor[] },
  b: { getWeights(): tf.Tensor[] },
  tolerance = 1e-5,
) {
  expect(a.getWeights().length).toBe(b.getWeights().length);
  a.getWeights().forEach((weight, i) => expectClose(weight, b.getWeights()[i], tolerance));
}

/** The weights as they are now. */
export function snapshot(owner: { getWeights(): tf.Tensor[] }) {
  const copies = owner.getWeights().map((weight) => tf.tensor(weight.dataSync(), weight.shape));
  return { getWeights: () => copies };
}

/** The share of places at which two tensors are equal. */
export function matching(a: tf.Tensor, b: tf.Tensor) {
  const other = b.dataSync();
  return Array.from(a.dataSync()).filter((value, i) => value === other[i]).length / other.length;
}

export const CLUSTER_WIDTH = 16;

/** Points near `classes` random centres, labelled with ids spread over `units`. */
export function clusters(rows: number, classes: number, units: number, seed = 1) {
  const centres = normal([classes, CLUSTER_WIDTH], 99).dataSync();
  const random = new Random(seed, 'clusters');
  const picks = Array.from({ length: rows }, () => random.below(classes));
  const x = picks.flatMap((c) =>
    Array.from(
      { length: CLUSTER_WIDTH },
      (_, j) => centres[c * CLUSTER_WIDTH + j] + 0.1 * random.normal(),
    ),
  );
  const y = picks.map((c) => c * Math.floor(units / classes));
  return { x: tf.tensor2d(x, [rows, CLUSTER_WIDTH]), y: tf.tensor2d(y, [rows, 1]) };
}

/** Saves to memory, through JSON as a real handler would. */
export async function saveToMemory(model: tf.LayersModel, config?: tf.io.SaveConfig) {
  let saved!: tf.io.ModelArtifacts;
  await model.save(
    tf.io.withSaveHandler(async ({ weightData, ...rest }) => {
      saved = { ...JSON.parse(JSON.stringify(rest)), weightData };
      return { modelArtifactsInfo: tf.io.getModelArtifactsInfoForJSON(saved) };
    }),
    config,
  );
  return saved;
}

export const quiet = { verbose: 0, shuffle: false } as const;
