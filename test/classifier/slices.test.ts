/** What happens between the slices of a long call. */
import { afterEach, expect, it, vi } from 'vitest';
import { finish } from '../../src/base/steps.js';
import { SparseClassifier } from '../../src/classifier/classifier.js';
import type { Context } from '../../src/classifier/rerank/evidence.js';
import { openSearch, storeExamples } from '../../src/classifier/rerank/example-search.js';
import { denseRows } from '../../src/classifier/rerank/rows.js';
import { normals } from '../engines.js';
import { scratchFolder } from './scratch-folder.js';
import { tagged } from './tasks.js';

const examples = tagged(300);
const small = () => new SparseClassifier({ dimension: 16 });

/** A clock that races, so that work pauses wherever it can. */
function pauseEverywhere(): void {
  let now = performance.now();
  vi.spyOn(performance, 'now').mockImplementation(() => (now += 7));
}
afterEach(() => void vi.restoreAllMocks());

it('saves the model as it was at the call, though it is then taught or disposed of', async () => {
  const classifier = small();
  await classifier.train(examples, { epochs: 1 });
  pauseEverywhere();
  for (const change of [() => classifier.train(tagged(20, 2)), () => classifier.dispose()]) {
    const [folder, bytes] = [scratchFolder(), classifier.toBytes()];
    await Promise.all([classifier.save(folder), change()]);
    expect(Buffer.from((await SparseClassifier.load(folder)).toBytes()).equals(bytes)).toBe(true);
  }
});

it('trains to the same model wherever it pauses, and answers meanwhile', async () => {
  const [whole, sliced] = [small(), small()];
  await whole.train(examples, { epochs: 2 });
  pauseEverywhere();
  let answers = 0;
  await sliced.train(examples, {
    epochs: 2,
    onProgress: ({ phase }) => {
      if (phase === 'finishing') answers += sliced.predict(examples[0].input, 1).length;
    },
  });
  expect(answers).toBeGreaterThan(100);
  expect(Buffer.from(sliced.toBytes()).equals(whole.toBytes())).toBe(true);
});

it('opens the hash table of many dense examples', () => {
  const [count, width] = [8200, 256];
  const schema = { settings: { seed: 1, shortlist: 16 } };
  const context = { width, dense: true, runtime: {}, schema } as Context;
  const state = finish(storeExamples(context, denseRows(normals(count * width, 1), width)));
  const opened = finish(openSearch(context, state, count)).exportState();
  const table = Object.keys(state).filter((name) => name !== 'values');
  expect(table.length).toBeGreaterThan(0);
  for (const name of table) expect(String(opened[name]) === String(state[name]), name).toBe(true);
});
