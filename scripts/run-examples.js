// Runs every example but the main job, which scripts/check-main-job.js runs and judges.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { root, runSamples } from './run.js';

const files = readdirSync(join(root, 'examples'))
  .filter((name) => name.endsWith('.ts') && !name.endsWith('-task.ts') && name !== 'wordnet.ts')
  .map((name) => `examples/${name}`);
await runSamples(files.map((file) => ({ name: file, file, cwd: root })));
