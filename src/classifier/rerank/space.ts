/**
 * The rows on which evidence works: the weighted features, with long dense vectors shortened and
 * the first words of a text stressed.
 */
import type { SparseRows } from '../../base/rows.js';
import type { Steps } from '../../base/steps.js';
import type { Kernels } from '../../kernels/index.js';
import { normalizeRows } from '../../data/tf-idf.js';
import { dotProducts } from '../../vectors/matrix.js';
import { iterateSubspace, orthonormalize } from '../../vectors/subspace.js';
import type { RuntimeOptions } from '../options.js';
import type { Schema } from '../schema.js';
import type { Context } from './evidence.js';
import { denseRows } from './rows.js';

/** Dense vectors longer than this are replaced by as many of their principal components. */
const DIRECTIONS = 128;
const POWER_STEPS = 4;

/** The stress on a word has halved by this many words into a text. */
const HALF_STRESS_AT = 3;

export interface Space {
  /** [DIRECTIONS × features], or empty. */
  basis: Float32Array;
  /** How much is added to the weight of a text's first word, as a multiple of it. */
  stress: number;
}

const isDense = (schema: Schema): boolean => schema.weighting.scheme === 'standard';

/** The size of the basis that a schema's inputs need: 0 if they are used as they are. */
export function basisSize(schema: Schema): number {
  return isDense(schema) && schema.features.size > DIRECTIONS
    ? DIRECTIONS * schema.features.size
    : 0;
}

/** The leading directions of a shuffled sample, by subspace iteration from its first rows. */
export function* fitBasis(
  sample: SparseRows,
  schema: Schema,
  kernels: Kernels,
): Steps<Float32Array> {
  const basis = new Float32Array(basisSize(schema));
  if (basis.length === 0) return basis;
  const width = schema.features.size;
  basis.set(sample.values.subarray(0, basis.length));
  orthonormalize(basis, width);
  yield* iterateSubspace(kernels, sample.values, basis, width, POWER_STEPS);
  return basis;
}

export function contextOf(schema: Schema, runtime: RuntimeOptions): Context {
  const width = basisSize(schema) ? DIRECTIONS : schema.features.size;
  return { schema, runtime, width, dense: isDense(schema) };
}

/** Weighted rows in the basis, or as they are if it is empty. */
export function project(kernels: Kernels, basis: Float32Array, rows: SparseRows): SparseRows {
  if (basis.length === 0) return rows;
  const values = dotProducts(rows.values, basis, basis.length / DIRECTIONS, kernels);
  return denseRows(values, DIRECTIONS);
}

/** A text's row lists its words in the order in which they first occur, before any other term. */
export function stressStart(rows: SparseRows, stress: number): SparseRows {
  if (stress === 0) return rows;
  const { offsets } = rows;
  const values = rows.values.slice();
  for (let r = 0; r + 1 < offsets.length; r++) {
    for (let p = offsets[r]; p < offsets[r + 1]; p++) {
      values[p] *= 1 + stress / (1 + (p - offsets[r]) / HALF_STRESS_AT);
    }
  }
  const stressed = { ...rows, values };
  normalizeRows(stressed);
  return stressed;
}
