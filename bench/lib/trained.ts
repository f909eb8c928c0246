/** The WordNet model that `training` saved, on one thread, with the inputs of its output layer. */
import { existsSync } from 'node:fs';
import * as tf from '@tensorflow/tfjs';
import { fileHandler, type SlideDense } from 'tfjs-slide';
import type { Batch } from '../../src/sparse/layer.js';
import { wordNet } from './task.js';
import { hiddenOf, MODEL_FOLDER, WIDTH } from './trainer.js';

export async function loadTrained() {
  if (!existsSync(MODEL_FOLDER)) throw new Error('Run the part `training` first.');
  process.env.SLIDE_THREADS = '1';
  const task = wordNet();
  const model = await tf.loadLayersModel(fileHandler(MODEL_FOLDER));
  const { core } = model.layers[1] as SlideDense;
  return {
    task,
    model,
    core,
    validation: hiddenOf(model, task.validation),
    test: hiddenOf(model, task.test),
  };
}

export function slice({ rows, values }: Batch, start: number, count: number): Batch {
  const end = Math.min(rows, start + count);
  return { rows: end - start, values: values.subarray(start * WIDTH, end * WIDTH) };
}
