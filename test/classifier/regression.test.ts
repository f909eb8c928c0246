import { expect, it } from 'vitest';
import { evenOffsets } from '../../src/base/rows.js';
import { Random } from '../../src/base/random.js';
import { finish } from '../../src/base/steps.js';
import { applyMix, fitMix } from '../../src/classifier/rerank/mix.js';
import { fitLogistic, logistic } from '../../src/classifier/rerank/regression.js';
import { createKernels } from '../../src/kernels/index.js';
import { normals, range } from '../engines.js';

const kernels = createKernels();

it('recovers the weights of a logistic model, and keeps the prior for a column of zeros', () => {
  const random = new Random(1, 'rows');
  const rows = range(300).map(() => [1, random.normal(), random.normal(), 0]);
  const outcomes = rows.map((row) => logistic(Float32Array.of(-1, 2, 0.5, 0), row));
  const weights = finish(
    fitLogistic(kernels, rows, outcomes, { weights: [0, 0, 0, 7], strength: 1e-3 }),
  );
  expect([...weights]).toEqual([-1, 2, 0.5, 7].map((weight) => expect.closeTo(weight, 1)));
});

it('mixes columns that matter only as a product, whatever their offset', () => {
  const [rows, count] = [1500, 3000];
  const centred = normals(2 * count, 1);
  const product = (p: number) => centred[p] * centred[count + p];
  const targets = Float32Array.from(range(count), (p) => Number(product(p) > product(p ^ 1)));
  const values = centred.map((value) => 5 + 2 * value);
  const mix = finish(
    fitMix(
      kernels,
      { offsets: evenOffsets(rows, 2), values, targets },
      { weights: [0, 0], strength: 1 },
      1,
    ),
  );
  const logits = applyMix(kernels, mix, values, count);
  const right = range(count).filter((p) => targets[p] && logits[p] > logits[p ^ 1]);
  expect(right.length / rows).toBeGreaterThan(0.9);
});
