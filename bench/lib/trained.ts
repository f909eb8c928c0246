/** The trained WordNet model, on one thread, with the inputs of its output layer. */
import { existsSync } from 'node:fs';
import * as tf from '@tensorflow/tfjs';
import { fileHandler, type SlideDense } from 'tfjs-slide';
import { wordNet } from './task.js';
import { EPOCHS, hiddenOf, MODEL_FOLDER, Trainer, WORDNET_SETTINGS } from './trainer.js';

export async function loadTrained() {
  const task = wordNet();
  // The part `training` leaves the same model.
  if (!existsSync(MODEL_FOLDER)) {
    const limit = { epochs: EPOCHS };
    const trainer = new Trainer(task, { ...WORDNET_SETTINGS, decayOver: limit });
    await trainer.trainUntil(limit);
    await trainer.model.save(fileHandler(MODEL_FOLDER));
  }
  process.env.SLIDE_THREADS = '1';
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
