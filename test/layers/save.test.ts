import { spawnSync } from 'node:child_process';
import {
  cpSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import * as tf from '@tensorflow/tfjs';
import { afterAll, describe, expect, it } from 'vitest';
import { temporaryName } from '../../src/base/temporary-name.js';
import { precisionAt, predictTopK, type SlideDense } from '../../src/browser.js';
import { fileHandler } from '../../src/layers/file-handler.js';
import { BAGS, FIXTURE, FIXTURES, LABELS, smallModel, trainedModel } from './fixture.js';
import {
  describeOnBackends,
  expectClose,
  expectSameWeights,
  quiet,
  saveToMemory,
} from './helpers.js';

const scratch = mkdtempSync(join(tmpdir(), 'slide-layers-'));
afterAll(() => rmSync(scratch, { recursive: true }));

const outputOf = (model: tf.LayersModel) => model.layers.at(-1) as SlideDense;
const predict = (model: tf.LayersModel) => model.predict(tf.tensor(BAGS)) as tf.Tensor;
const load = (saved: tf.io.ModelArtifacts) => tf.loadLayersModel(tf.io.fromMemory(saved));

describeOnBackends('a saved model', () => {
  it.each(['adagrad', 'adam'] as const)(
    'predicts and trains on as before, with %s',
    async (optimizer) => {
      const model = await trainedModel(optimizer);
      outputOf(model).effort = { scan: 300, rescore: 11 };
      outputOf(model).learningRate = 0.03;
      const before = tf.memory().numTensors;
      const saved = await saveToMemory(model);
      expect(tf.memory().numTensors).toBe(before);

      const copy = await load(saved);
      expect(outputOf(copy).effort).toEqual({ scan: 300, rescore: 11 });
      expect(copy.getWeights().length).toBe(3);
      expectClose(predict(copy), predict(model), 0);
      copy.compile({ optimizer: 'sgd', loss: outputOf(copy).loss });
      for (const each of [model, copy]) {
        await each.fit(tf.tensor(BAGS), tf.tensor(LABELS), { ...quiet, epochs: 3 });
      }
      expectSameWeights(copy, model, 0);
    },
  );

  it('comes back compiled when saved with its optimiser', async () => {
    const model = smallModel();
    const metrics = ['accuracy', precisionAt(2)] as string[];
    model.compile({ optimizer: 'adam', loss: outputOf(model).loss, metrics });
    const step = (each: tf.LayersModel) => each.trainOnBatch(tf.tensor(BAGS), tf.tensor(LABELS));
    await step(model);
    const copy = await load(await saveToMemory(model, { includeOptimizer: true }));
    expect(copy.metricsNames).toEqual(['loss', 'acc', 'precisionAt2']);
    const [theirs, ours] = [await model.optimizer.getWeights(), await copy.optimizer.getWeights()];
    theirs.forEach(({ tensor }, i) => expectClose(ours[i].tensor, tensor, 0));
    expect(await step(copy)).toEqual(await step(model));
  });

  it('keeps the state of a nested, frozen layer', async () => {
    const inner = await trainedModel();
    outputOf(inner).effort = { scan: 200, rescore: 5 };
    outputOf(inner).trainable = false;
    const inputs = tf.input({ shape: [2] });
    const model = tf.model({ inputs, outputs: inner.apply(inputs) as tf.SymbolicTensor });
    const copy = await load(await saveToMemory(model));
    expect(outputOf(copy.layers[1] as tf.LayersModel).trainable).toBe(false);
    expectClose(predict(copy), predict(model), 0);
  });

  it('loads from its ordinary weights alone', async () => {
    const model = await trainedModel();
    const named = model.weights.map((w) => ({ name: w.originalName, tensor: w.read() }));
    const { data, specs } = await tf.io.encodeWeights(named);
    const copy = await load({
      ...(await saveToMemory(model)),
      weightData: data,
      weightSpecs: specs,
    });
    const best = (each: tf.LayersModel) => predictTopK(each, tf.tensor(BAGS)).indices;
    expectClose(best(copy), best(model), 0);
  });

  it('is refused if its format is newer', async () => {
    const saved = await saveToMemory(smallModel());
    const text = JSON.stringify(saved.modelTopology).replace(
      /"format_version":\d+/,
      '"format_version":99',
    );
    await expect(load({ ...saved, modelTopology: JSON.parse(text) })).rejects.toThrow(/Upgrade/);
  });

  it.each(FIXTURES)('opens from each format: %#', async (fixture) => {
    const model = await tf.loadLayersModel(fileHandler(fixture));
    expect(predictTopK(model, tf.tensor(BAGS)).indices.arraySync()).toEqual(LABELS);
  });
});

describe('fileHandler', () => {
  it.each(['wasm', ''])(
    'gives the same predictions in a new process with SLIDE_ENGINE=%s',
    async (engine) => {
      const model = await trainedModel();
      const folder = join(scratch, `process-${engine}`);
      await model.save(fileHandler(folder));
      const script = `
      import * as tf from '@tensorflow/tfjs';
      import { fileHandler } from './src/layers/file-handler.ts';
      import './src/browser.ts';
      const model = await tf.loadLayersModel(fileHandler(${JSON.stringify(folder)}));
      console.log(JSON.stringify(model.predict(tf.tensor(${JSON.stringify(BAGS)})).arraySync()));`;
      const child = spawnSync(
        process.execPath,
        ['--import', 'tsx', '--input-type=module', '-e', script],
        {
          env: { ...process.env, SLIDE_ENGINE: engine || undefined },
          encoding: 'utf8',
        },
      );
      expect(child.status, child.stderr).toBe(0);
      expectClose(tf.tensor(JSON.parse(child.stdout)), predict(model));
    },
  );

  it('replaces a model, and leaves other files alone', async () => {
    const folder = join(scratch, 'new', 'folder');
    await smallModel().save(fileHandler(folder));
    writeFileSync(join(folder, 'notes.json'), '[]');
    const model = await trainedModel();
    model.setUserDefinedMetadata({ labels: ['a'] });
    await model.save(fileHandler(folder));
    expect(readdirSync(folder)).toEqual([
      'model.json',
      'notes.json',
      expect.stringMatching(/\.bin$/),
    ]);
    const copy = await tf.loadLayersModel(fileHandler(join(folder, 'model.json')));
    expectSameWeights(copy, model, 0);
    expect(copy.getUserDefinedMetadata()).toEqual({ labels: ['a'] });
  });

  it('writes shards of 4 MiB, and keeps those that have not changed', async () => {
    const folder = join(scratch, 'large');
    const bytes = new Uint8Array(9 * 2 ** 20).fill(1, 5 * 2 ** 20);
    const save = async () => {
      const weightData = [bytes.buffer.slice(0, 100), bytes.buffer.slice(100)];
      await fileHandler(folder).save!({ modelTopology: {}, weightSpecs: [], weightData });
      return readdirSync(folder).filter((name) => name.endsWith('.bin'));
    };
    const first = await save();
    const sizes = first.map((name) => statSync(join(folder, name)).size / 2 ** 20);
    expect(sizes.sort()).toEqual([1, 4, 4]);
    bytes[0] = 7;
    const second = await save();
    expect([second.length, second.filter((name) => first.includes(name)).length]).toEqual([3, 2]);
    const { weightData } = await fileHandler(folder).load!();
    expect(Buffer.from(weightData as ArrayBuffer).equals(bytes)).toBe(true);
  });

  const saveByte = (path: string, byte: number) =>
    fileHandler(path).save!({ modelTopology: {}, weightData: Uint8Array.of(byte).buffer });
  const loadByte = async (path: string) =>
    new Uint8Array((await fileHandler(path).load!()).weightData as ArrayBuffer)[0];

  it('clears what a killed save left, but not the weights of a backup or a live save', async () => {
    const folder = join(scratch, 'killed');
    await saveByte(folder, 1);
    cpSync(join(folder, 'model.json'), join(folder, 'model.json.bak'));
    const kept = readdirSync(folder);
    const orphan = 'weights-0123abcd-1of2.bin';
    const dead = (name: string) => temporaryName(name).replace(`.${process.pid}-`, '.2147483646-');
    const live = temporaryName('other.json');
    for (const name of [orphan, dead('weights-4567abcd-2of2.bin'), dead('model.json'), live]) {
      writeFileSync(join(folder, name), 'half');
    }
    await saveByte(folder, 1);
    expect(readdirSync(folder).sort()).toEqual([...kept, orphan, live].sort());
    rmSync(join(folder, live));
    await saveByte(folder, 2);
    const added = readdirSync(folder).filter((name) => !kept.includes(name));
    expect([readdirSync(folder).length, added.length]).toEqual([kept.length + 1, 1]);
    expect(await loadByte(folder)).toBe(2);
  });

  it('keeps each of several models that are saved into one folder at once', async () => {
    const paths = [0, 1, 2, 3].map((i) => join(scratch, 'together', `${i}.json`));
    await Promise.all(paths.map(saveByte));
    expect(await Promise.all(paths.map(loadByte))).toEqual([0, 1, 2, 3]);
  });

  it('saves through links that lead nowhere yet', async () => {
    const at = (path: string) => join(scratch, path);
    symlinkSync('release-1', at('latest'));
    await saveByte(at('latest'), 1);
    symlinkSync('../release-2/model.json', at('release-1/next.json'));
    await saveByte(at('latest/next.json'), 2);
    const paths = ['release-1', 'latest/next.json', 'release-2'].map(at);
    expect(await Promise.all(paths.map(loadByte))).toEqual([1, 2, 2]);
  });

  it('reads weights in shards', async () => {
    const folder = join(scratch, 'shards');
    cpSync(FIXTURE, folder, { recursive: true });
    const json = JSON.parse(readFileSync(join(folder, 'model.json'), 'utf8'));
    const bytes = readFileSync(join(folder, json.weightsManifest[0].paths[0]));
    writeFileSync(join(folder, 'a.bin'), bytes.subarray(0, 100));
    writeFileSync(join(folder, 'b.bin'), bytes.subarray(100));
    json.weightsManifest[0].paths = ['a.bin', 'b.bin'];
    writeFileSync(join(folder, 'model.json'), JSON.stringify(json));
    const open = (path: string) => tf.loadLayersModel(fileHandler(path));
    expectSameWeights(await open(folder), await open(FIXTURE), 0);
    truncateSync(join(folder, 'b.bin'), 8);
    await expect(open(folder)).rejects.toThrow(/cut short/);
  });

  it('names a missing, foreign or damaged file', async () => {
    const folder = join(scratch, 'damaged');
    const open = () => tf.loadLayersModel(fileHandler(folder));
    await expect(open()).rejects.toThrow(/Cannot read .*model.json: no such file/);
    cpSync(FIXTURE, folder, { recursive: true });
    truncateSync(
      join(
        folder,
        readdirSync(folder).find((name) => name.endsWith('.bin'))!,
      ),
      40,
    );
    await expect(open()).rejects.toThrow(/\.bin is damaged or cut short/);
    writeFileSync(join(folder, 'model.json'), '{"a": 1');
    await expect(open()).rejects.toThrow(/not the model.json of a TF.js model/);
  });
});
