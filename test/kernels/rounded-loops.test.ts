import { describe, expect, test } from 'vitest';
import { createKernels } from '../../src/kernels/index.js';
import { ENGINES, normals, range, sum, worstError } from '../engines.js';

describe.each(ENGINES)('$engine $simd', (options) => {
  const kernels = createKernels(options);
  const [rows, count, bits] = [3, 50, 96];
  const signed = Int8Array.from(normals(count * bits, 1, 60));
  const levels = new Uint8Array(signed.buffer);
  const queries = normals(rows * bits, 2);
  const shifts = normals(rows, 3);
  const scales = normals(count, 4, 0.001);
  const priors = normals(count, 5);
  const run = (ids: number[], out: Float32Array): void =>
    kernels.roundedScores({
      queries,
      shifts,
      bits,
      levels,
      scales,
      priors,
      ids: Int32Array.from(ids),
      out,
    });

  test.each([[[]], [[49, 0, 7, 7]]])('roundedScores of the ids %j', (ids: number[]) => {
    const expected = range(rows).flatMap((row) =>
      (ids.length > 0 ? ids : range(count)).map((id) => {
        const product = sum(bits, (i) => signed[id * bits + i] * queries[row * bits + i]);
        return shifts[row] + priors[id] + scales[id] * product;
      }),
    );
    const out = new Float32Array(expected.length);
    run(ids, out);
    expect(worstError(out, expected)).toBeLessThan(2e-4);
  });

  test('roundedScores refuses a bad id or a short array', () => {
    expect(() => run([count], new Float32Array(rows))).toThrow(RangeError);
    expect(() => run([], new Float32Array(rows * count - 1))).toThrow(RangeError);
  });
});
