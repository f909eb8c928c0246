import { cpSync, mkdirSync, readdirSync, readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { describe, expect, it } from 'vitest';
import { SparseClassifier } from '../../src/classifier/classifier.js';
import { scratchFolder } from './scratch-folder.js';
import { flagged } from './tasks.js';
import { topics } from './topics.js';

const small = () => new SparseClassifier({ dimension: 16 });
const modelBytes = (folder: string) => readFileSync(join(folder, 'model.slide'));
const fixture = (name: string) => fileURLToPath(new URL(`../fixtures/${name}`, import.meta.url));

it('predicts the same after saving and loading, on either engine', async () => {
  const folder = join(scratchFolder(), 'a', 'model');
  const classifier = small();
  await classifier.train(topics(20, 10));
  await classifier.save(folder);
  const before = classifier.predict('w2x1 n4');
  expect((await SparseClassifier.load(folder)).predict('w2x1 n4')).toEqual(before);
  const onWasm = await SparseClassifier.load(folder, { engine: 'wasm' });
  expect(onWasm.predict('w2x1 n4')).toEqual(
    before.map(({ label, score }) => ({ label, score: expect.closeTo(score, 4) })),
  );
});

it('opens a model and resumes a checkpoint of format 1', async () => {
  const classifier = await SparseClassifier.load(fixture('classifier-v1'));
  expect(classifier.predict('w7x0 w7x1', 1)[0].label).toBe('topic7');
  const saveTo = scratchFolder();
  cpSync(fixture('classifier-v1'), saveTo, { recursive: true });
  const report = await new SparseClassifier().train(topics(10, 10), { saveTo, resume: true });
  expect(report).toMatchObject({ resumed: true, stopped: 'epochs' });
});

it('resumes a checkpoint of format 3', async () => {
  const saveTo = scratchFolder();
  cpSync(fixture('classifier-v3/checkpoint.slide'), join(saveTo, 'checkpoint.slide'));
  const report = await new SparseClassifier().train(flagged(400), { saveTo, resume: true });
  expect(report).toMatchObject({ resumed: true, examples: 400, validationExamples: 40 });
});

it('refuses a truncated or altered model', async () => {
  const folder = scratchFolder();
  await small().train(topics(5, 5), { saveTo: folder });
  const bytes = modelBytes(folder);
  bytes[bytes.length - 2000] ^= 1;
  writeFileSync(join(folder, 'model.slide'), bytes);
  await expect(SparseClassifier.load(folder)).rejects.toThrow(/model.slide is damaged.*checksum/);
  truncateSync(join(folder, 'model.slide'), bytes.length - 1);
  await expect(SparseClassifier.load(folder)).rejects.toThrow(/truncated/);
});

it('checks where it will save before it reads an example', async () => {
  const folder = scratchFolder();
  writeFileSync(join(folder, 'notes.txt'), 'mine');
  mkdirSync(join(folder, 'odd'));
  writeFileSync(join(folder, 'odd', 'model.slide'), 'mine');
  const unread = { [Symbol.iterator]: () => expect.unreachable() };
  const train = (...path: string[]) => small().train(unread, { saveTo: join(folder, ...path) });
  await expect(train()).rejects.toThrow(/not a model folder/);
  await expect(train('notes.txt')).rejects.toThrow(/is a file/);
  await expect(train('notes.txt', 'model')).rejects.toThrow(/Cannot write/);
  await expect(train('odd')).rejects.toThrow(/will not be overwritten/);
  expect(readdirSync(folder).sort()).toEqual(['notes.txt', 'odd']);
});

describe.each([
  ['an exact layer', topics(40, 15)],
  ['a hashed layer', topics(2100, 2)],
])('resuming %s', (_, examples) => {
  const plan = { epochs: 3, batchSize: 32 };

  it('ends with the bytes of an unbroken run, however often it is stopped', async () => {
    const [whole, broken] = [scratchFolder(), scratchFolder()];
    await small().train(examples, { ...plan, saveTo: whole });
    let stops = 0;
    for (; ; stops++) {
      const controller = new AbortController();
      const { stopped } = await small().train(examples, {
        ...plan,
        saveTo: broken,
        resume: true,
        signal: controller.signal,
        // At the start of an epoch, and so part of the way through it; then at the end of one.
        onProgress: ({ phase }) => phase === 'training' && stops % 2 === 0 && controller.abort(),
        onEpoch: () => controller.abort(),
      });
      if (stopped !== 'aborted') break;
    }
    expect(stops).toBeGreaterThan(3);
    expect(modelBytes(broken).equals(modelBytes(whole))).toBe(true);
    expect(readdirSync(broken)).toEqual(['model.slide']);
  });
});

describe('a checkpoint', () => {
  const examples = topics(20, 15);
  async function interrupted(saveTo: string) {
    const controller = new AbortController();
    const classifier = small();
    await classifier.train(examples, {
      saveTo,
      signal: controller.signal,
      onEpoch: () => controller.abort(),
    });
    return classifier;
  }

  it('refuses other data and other settings', async () => {
    const options = { saveTo: scratchFolder(), resume: true };
    await interrupted(options.saveTo);
    await expect(small().train(examples.slice(1), options)).rejects.toThrow(/other data/);
    await expect(new SparseClassifier({ seed: 9 }).train(examples, options)).rejects.toThrow(
      /seed is 1, not 9/,
    );
  });

  it('keeps the last good epoch through a divergence', async () => {
    const options = { saveTo: scratchFolder(), resume: true };
    const good = (await interrupted(options.saveTo)).predict('w1x1');
    const classifier = small();
    await expect(classifier.train(examples, { ...options, learningRate: 1e6 })).rejects.toThrow(
      /diverged in epoch 2.*Epoch 1 is kept/,
    );
    expect(classifier.predict('w1x1')).toEqual(good);
    expect((await SparseClassifier.load(options.saveTo)).predict('w1x1')).toEqual(good);
    await small().train(examples, { ...options, learningRate: 0.05 });
  });

  it('leaves an earlier model alone until the run ends', async () => {
    const saveTo = scratchFolder();
    await small().train(topics(5, 5), { saveTo });
    const earlier = modelBytes(saveTo);
    await interrupted(saveTo);
    expect(modelBytes(saveTo).equals(earlier)).toBe(true);
  });
});
