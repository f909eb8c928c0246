/** The hashed layer and its controls on CiteULike-t: from an article's words to its tags. */
import { join } from 'node:path';
import { best, runWithControls, toRow } from './lib/controls.js';
import { options, saveResult } from './lib/part.js';
import { citeULike } from './lib/task.js';

if (options.data) {
  const task = await citeULike(join(options.data, 'citeulike-t'));
  const { runs, leads } = await runWithControls(
    'CiteULike-t',
    task,
    {},
    {
      epochs: options.quick ? 1 : 6,
      every: 1,
    },
  );
  const citeulike = runs.map(({ method, curve }) => toRow(method, best(curve)));
  saveResult('citeulike', { citeulike, targets: leads });
} else {
  console.log('Skipped: --data must name a folder that holds citeulike-t/.');
}
