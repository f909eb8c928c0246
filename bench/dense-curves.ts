/**
 * Trains the dense PyTorch model on the WordNet task and records P@1 by step; `training` times the
 * steps and puts these curves on a time axis. It takes hours, so it runs only when asked, and keeps
 * the runs that its result file already holds in full. Delete the file to repeat them.
 */
import { DENSE_SETTINGS } from './lib/dense-settings.js';
import { options, readResult, saveResult } from './lib/part.js';
import { streamPython } from './lib/peers.js';
import { exportTask, wordNet } from './lib/task.js';

const folder = exportTask(wordNet());
let rows = readResult('dense-curves')?.tables['dense-curves'] ?? [];
for (const settings of DENSE_SETTINGS) {
  const job = { ...settings, ...(options.quick && { epochs: 1 }), folder, threads: 1 };
  if (rows.some((row) => row.Run === job.name && row.Epochs === job.epochs)) continue;
  rows = rows.filter((row) => row.Run !== job.name);
  for await (const point of streamPython<Record<string, number>>('dense_torch', job)) {
    rows.push({
      Run: job.name,
      Epochs: point.epochs,
      Steps: point.steps,
      'Validation P@1': point.validation,
      'Test P@1': point.test,
    });
    console.log(job.name, point);
    saveResult('dense-curves', { 'dense-curves': rows }, { print: false });
  }
}
