import { describe, expect, test } from 'vitest';
import { createKernels } from '../../src/kernels/index.js';
import { checkMatrix } from '../../src/vectors/batch.js';
import { MAIN_ENGINES } from '../engines.js';

describe.each(MAIN_ENGINES)('checkMatrix on $engine', (options) => {
  const kernels = createKernels(options);
  const [rows, width] = [701, 101];

  test.each([
    [NaN, 0, 0],
    [Infinity, 300, 7],
    [-Infinity, 700, 100],
  ])('finds %d at row %i, column %i of a large matrix', (value, row, column) => {
    const values = new Float32Array(rows * width);
    values[row * width + column] = value;
    expect(() => checkMatrix(kernels, 'x', values, rows, width)).toThrow(
      `row ${row}, column ${column}`,
    );
  });

  test('accepts values whose squares overflow', () => {
    const values = new Float32Array(rows * width).fill(3e38);
    expect(() => checkMatrix(kernels, 'x', values, rows, width)).not.toThrow();
  });
});
