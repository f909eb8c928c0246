// A user's program. scripts/check-package.js compiles and runs it against the installed package.
import assert from 'node:assert/strict';
import { LshIndex } from 'tfjs-slide/ann';

const vectors = Array.from({ length: 3000 }, (_, i) =>
  Array.from({ length: 24 }, (_, j) => Math.sin((i + 1) * (j + 1) ** 1.5)),
);
const index = new LshIndex({ metric: 'cosine', dimension: 24 });
index.addAll(vectors);
assert.equal(index.search(vectors[1234], 3)[0].id, 1234);

// @ts-expect-error The types must know the metrics, as the code does.
assert.throws(() => new LshIndex({ metric: 'nearness', dimension: 24 }), /metric/);
