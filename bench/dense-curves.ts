/**
 * Trains the dense PyTorch model on the WordNet task and records P@1 by step. It takes hours, so
 * it runs only with --long; `training` times the steps and puts these curves on a time axis.
 */
import { DENSE_SETTINGS } from './lib/dense-settings.js';
import { options, saveResult, type Row } from './lib/part.js';
import { streamPython } from './lib/peers.js';
import { exportTask, wordNet } from './lib/task.js';

const folder = exportTask(wordNet());
const epochs = options.quick ? 1 : 6;

const curves = DENSE_SETTINGS.map((): Row[] => []);
await Promise.all(
  DENSE_SETTINGS.map(async (settings, run) => {
    const points = streamPython<Record<string, number>>('dense_torch', {
      ...settings,
      folder,
      epochs,
      threads: 1,
    });
    for await (const point of points) {
      curves[run].push({
        Optimiser: settings.optimizer,
        Epochs: point.epochs,
        Steps: point.steps,
        'Validation P@1': point.validation,
        'Test P@1': point.test,
      });
      console.log(settings.optimizer, point);
      saveResult('dense-curves', { 'dense-curves': curves.flat() }, { print: false });
    }
  }),
);
