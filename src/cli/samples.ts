/** The `--sample` files of `slide accelerate` and `slide bench`, as tensors. */
import * as tf from '@tensorflow/tfjs';
import { concatenate } from '../base/arrays.js';
import { InputError, type Source } from '../data/input.js';
import type { PointFileOptions } from '../data/vectors/item.js';
import { notVectors } from '../data/vectors/load.js';
import { openPoints } from '../data/vectors/open.js';
import { listedInputs } from '../layers/graph-model/run.js';

/** One tensor for each input of the model. */
export async function readSamples(
  model: tf.LayersModel | tf.GraphModel,
  sources: Source[],
  options: PointFileOptions = {},
): Promise<tf.Tensor[]> {
  const inputs =
    model instanceof tf.GraphModel
      ? listedInputs(model, sources.length)
      : model.inputs.map(({ sourceLayer, shape }) => ({ name: sourceLayer.name, shape }));
  if (sources.length !== inputs.length) {
    const names = inputs.map((input) => input.name).join(', ');
    throw new Error(`Give one --sample for each input of the model: ${names}.`);
  }
  const samples: tf.Tensor[] = [];
  for (const [i, source] of sources.entries()) {
    // A graph may leave an input's shape unsaid, and it is then taken for rows of one length.
    const shape = inputs[i].shape?.slice(1) ?? [null];
    samples.push(await readSample(source, shape, options));
  }
  return samples;
}

/** Reads rows as inputs of this shape. One unknown dimension takes its size from the first row. */
async function readSample(
  source: Source,
  shape: tf.Shape,
  options: PointFileOptions,
): Promise<tf.Tensor> {
  const known = tf.util.sizeFromShape(shape.map((size) => size ?? 1));
  const target = { dimension: shape.includes(null) ? undefined : known };
  const { format, items } = await openPoints(source, { ...options, target });
  const rows: Float32Array[] = [];
  for await (const item of items) {
    if (format === 'text') throw notVectors(source, item);
    const row = item.point as Float32Array;
    const free = shape.includes(null) ? Math.ceil(row.length / known) : 1;
    const width = rows[0]?.length ?? known * free;
    const refuse = (cause: string): Error =>
      new InputError(source, item.line, `row ${rows.length + 1} ${cause}.`);
    if (row.length !== width)
      throw refuse(`has ${row.length} values, but the model takes ${width}`);
    if (!row.every(Number.isFinite)) throw refuse('holds a value that is not a finite number');
    rows.push(row);
  }
  if (rows.length === 0) throw new InputError(source, undefined, 'there are no rows in it.');
  const values = concatenate(rows, Float32Array);
  return tf.tensor(values, [rows.length, ...shape.map((size) => size ?? rows[0].length / known)]);
}
