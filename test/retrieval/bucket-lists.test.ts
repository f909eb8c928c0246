import { expect, test } from 'vitest';
import { Random } from '../../src/base/random.js';
import { finish } from '../../src/base/steps.js';
import { simHashFamily } from '../../src/hash/angular.js';
import { createKernels, NO_FLOATS, Scratch } from '../../src/kernels/index.js';
import { BucketLists } from '../../src/retrieval/classic/bucket-lists.js';
import { ClassicRetrieval } from '../../src/retrieval/classic/classic-retrieval.js';
import { toKeys } from '../../src/retrieval/classic/keys.js';
import { rowKeys } from '../../src/retrieval/classic/row-keys.js';
import { normals, range } from '../engines.js';

test('each key finds just the neurons that were last filed under it', () => {
  const random = new Random(1, 'keys');
  const table = new BucketLists(500);
  for (const distinct of [1, 7, 5000, 40]) {
    const keys = range(500).map(() => random.below(distinct) - 2);
    table.file(Int32Array.from(keys));
    for (const key of new Set([...keys, -2, -1, 0, 2 ** 31 - 1])) {
      const { members, starts } = table;
      const bucket = table.find(key);
      const found = bucket < 0 ? [] : [...members.subarray(starts[bucket], starts[bucket + 1])];
      expect(found).toEqual(range(500).filter((id) => keys[id] === key));
    }
  }
});

test('a capped retrieval reads a part of a huge bucket, and not always the same part', () => {
  const options = { width: 4, seed: 1, family: 'simhash', hashesPerTable: 1, tables: 8 } as const;
  const retrieval = new ClassicRetrieval(createKernels(), options);
  const neurons = { weights: normals(4 * 4000, 1), bias: NO_FLOATS, count: 4000, width: 4 };
  finish(retrieval.rebuild(neurons, { rows: 0, values: NO_FLOATS }));
  const found = (capped: boolean) => {
    const out = new Int32Array(50 * 10);
    retrieval.retrieve(normals(4 * 50, 2), 50, { scan: 1, rescore: 10, capped }, out);
    return [...out];
  };
  // Among neurons with equal votes, a whole bucket gives the first.
  expect(found(false).filter((id) => id > 2000).length).toBeLessThan(100);
  expect(found(true).filter((id) => id > 2000).length).toBeGreaterThan(150);
  expect(found(true)).not.toContain(-1);
});

test("SimHash keys are those of the family's own codes, which saved tables hold", () => {
  const kernels = createKernels();
  const options = { width: 20, seed: 3, family: 'simhash', hashesPerTable: 7, tables: 5 } as const;
  const rows = normals(40 * 20, 1).fill(0, 0, 20);
  const functions = simHashFamily({ dimension: 20 }).draw({ count: 35, seed: 3 });
  expect(rowKeys(kernels, new Scratch(kernels), options)(rows)).toEqual(
    toKeys(functions.hashAll!(rows), 7),
  );
});
