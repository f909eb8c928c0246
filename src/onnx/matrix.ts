/** One description of a constant matrix, whether it is floats, bytes with a scale, or 4-bit blocks. */
import { allocating } from '../base/memory.js';
import { finishInSlices, type Steps } from '../base/steps.js';
import { transpose } from '../base/transpose.js';
import { type Decoder, decoderOf, type ElementType } from './elements.js';
import type { Tensor } from './tensor.js';

const VALUES_IN_STEP = 2 ** 17;

/** A tensor that has one element for each block of `height` × `width` places of a stored matrix. */
export interface Grid {
  tensor: Tensor;
  /** What its bytes are read as. Where bytes hold several values each, this is not its own type. */
  type: ElementType;
  /** The elements from one row of blocks to the next, with any padding. */
  stride: number;
  height: number;
  width: number;
}

/** The stored matrix is `(values − zero) × scale`, of `rows` × `columns`. */
export interface Matrix {
  rows: number;
  columns: number;
  values: Grid;
  zero?: Grid;
  scale?: Grid;
  /** Whether the matrix that is meant is the transpose of the stored one. */
  transposed: boolean;
}

export function gridOf(tensor: Tensor, stride: number, height = 1, width = 1): Grid {
  return { tensor, type: tensor.type, stride, height, width };
}

/** A tensor as a matrix whose columns are its last axis. */
export function matrixOf(tensor: Tensor): Matrix {
  const columns = tensor.dims.at(-1) ?? 1;
  return {
    rows: tensor.size / columns,
    columns,
    values: gridOf(tensor, columns),
    transposed: false,
  };
}

export const flipped = (matrix: Matrix): Matrix => ({ ...matrix, transposed: !matrix.transposed });

export function shapeOf({ rows, columns, transposed }: Matrix): [rows: number, columns: number] {
  return transposed ? [columns, rows] : [rows, columns];
}

/** Acts on `count` places of a stored row, from the column `first` on, which are at `at` in `out`. */
type RunReader = (row: number, first: number, count: number, out: Float32Array, at: number) => void;

const openGrid = async (grid: Grid): Promise<Decoder> =>
  decoderOf(grid.type, await grid.tensor.read());

/** Subtracts a grid's elements from the values in their blocks, or multiplies by them. */
async function adjuster(grid: Grid, action: 'subtract' | 'multiply'): Promise<RunReader> {
  const decode = await openGrid(grid);
  const { stride, height, width } = grid;
  let elements = new Float32Array(0);
  return (row, first, count, out, at) => {
    const firstBlock = Math.floor(first / width);
    const blocks = Math.ceil((first + count) / width) - firstBlock;
    if (elements.length < blocks) elements = new Float32Array(blocks);
    decode(Math.floor(row / height) * stride + firstBlock, blocks, elements, 0);
    for (let block = 0, i = at; block < blocks; block++) {
      const end = at + Math.min(count, (firstBlock + block + 1) * width - first);
      const element = elements[block];
      if (action === 'subtract') for (; i < end; i++) out[i] -= element;
      else for (; i < end; i++) out[i] *= element;
    }
  };
}

async function runReader({ values, zero, scale }: Matrix): Promise<RunReader> {
  const decode = await openGrid(values);
  const subtract = zero && (await adjuster(zero, 'subtract'));
  const multiply = scale && (await adjuster(scale, 'multiply'));
  return (row, first, count, out, at) => {
    decode(row * values.stride + first, count, out, at);
    subtract?.(row, first, count, out, at);
    multiply?.(row, first, count, out, at);
  };
}

function* copyRows({ rows, columns }: Matrix, read: RunReader, out: Float32Array): Steps {
  let sinceStep = 0;
  for (let row = 0; row < rows; row++) {
    for (let first = 0; first < columns; first += VALUES_IN_STEP) {
      const count = Math.min(VALUES_IN_STEP, columns - first);
      read(row, first, count, out, row * columns + first);
      if ((sinceStep += count) < VALUES_IN_STEP) continue;
      sinceStep = 0;
      yield row / rows;
    }
  }
}

/** Goes through a band of columns at a time, so that the whole is never held twice. */
function* copyColumns({ rows, columns }: Matrix, read: RunReader, out: Float32Array): Steps {
  const width = Math.min(columns, Math.ceil(VALUES_IN_STEP / rows));
  const band = new Float32Array(rows * width);
  for (let first = 0; first < columns; first += width) {
    const count = Math.min(width, columns - first);
    for (let row = 0; row < rows; row++) read(row, first, count, band, row * count);
    transpose(band.subarray(0, rows * count), rows, out.subarray(first * rows));
    yield first / columns;
  }
}

/** The matrix that is meant, a row after a row. */
export async function readMatrix(
  matrix: Matrix,
  onProgress?: (share: number) => void,
  into?: Float32Array,
): Promise<Float32Array> {
  // This comes first, since it checks that the file holds as much as it claims.
  const read = await runReader(matrix);
  const size = matrix.rows * matrix.columns;
  const advice = 'Use a model with a smaller head.';
  const out =
    into ?? allocating(4 * size, "the head's weights", advice, () => new Float32Array(size));
  await finishInSlices((matrix.transposed ? copyColumns : copyRows)(matrix, read, out), onProgress);
  return out;
}
