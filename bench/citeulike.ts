/** The hashed layer and its controls on CiteULike-t: from an article's words to its tags. */
import { join } from 'node:path';
import { best, runWithControls, toRow } from './lib/controls.js';
import { options, saveResult } from './lib/part.js';
import { citeULike } from './lib/task.js';

if (options.data) {
  const task = await citeULike(join(options.data, 'citeulike-t'));
  const schedule = { checkpoints: options.quick ? [1] : [2, 3, 4], negatives: [2048, 4096] };
  const { runs, lead } = await runWithControls('CiteULike-t', task, {}, schedule);
  const citeulike = runs.map(({ method, curve }) => toRow(method, best(curve)));
  saveResult('citeulike', { citeulike, summary: [lead] });
} else {
  console.log('Skipped: --data must name a folder that holds citeulike-t/.');
}
