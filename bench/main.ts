/** Runs benchmark parts, each in a process of its own, and then remakes the tables and charts. */
import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { options, root } from './lib/part.js';
import { writeReport } from './lib/report.js';

/**
 * In running order: `prediction` and `neurons` reuse the model that `training` leaves, and
 * `generation` the heads that `head` leaves.
 */
const TIMED = [
  'training',
  'prediction',
  'neurons',
  'epoch',
  'citeulike',
  'few-labels',
  'width',
  'memory',
  'kernels',
  'search',
  'families',
  'glove',
  'accelerate',
  'language-models',
  'head',
  'generation',
  'hidden',
  'probabilities',
  'pauses',
];
const LONG = ['dense-curves', 'specialists', 'classifier'];
const PARTS = [...LONG, ...TIMED];

const USAGE = `npm run bench -- [PART…] [--data DIR] [--fashion-mnist DIR] [--quick] [--long]

  PART             ${TIMED.join(', ')} (the default is all of these);
                   ${LONG.join(', ')} (hours); report (only remakes the tables and charts)
  --data           a folder that holds citeulike-t/ and sift10k/
  --fashion-mnist  the folder of Fashion-MNIST (default ${options.fashionMnist})
  --quick          small sizes, for debugging; writes to .cache/bench/quick
  --long           also run the parts that take hours, and more settings of the others

Install the peers with: npm run bench:peers`;

const asked = options.positionals;
const unknown = asked.find((name) => name !== 'report' && !PARTS.includes(name));
if (options.help || unknown) {
  console.log(unknown ? `Unknown part "${unknown}".\n\n${USAGE}` : USAGE);
  process.exit(unknown ? 2 : 0);
}

const chosen = [...(options.long ? LONG : []), ...(asked.length ? asked : TIMED)];
const flags = [
  ...(options.quick ? ['--quick'] : []),
  ...(options.long ? ['--long'] : []),
  ...(options.data ? ['--data', options.data] : []),
  ...['--fashion-mnist', options.fashionMnist],
];
const failed: string[] = [];
for (const part of PARTS.filter((name) => chosen.includes(name))) {
  console.log(`== ${part}`);
  const start = performance.now();
  const args = [...process.execArgv, join(root, `bench/${part}.ts`), ...flags];
  if (spawnSync(process.execPath, args, { stdio: 'inherit' }).status !== 0) failed.push(part);
  console.log(`== ${part} took ${Math.round((performance.now() - start) / 1000)} s`);
}
await writeReport(PARTS);
if (failed.length > 0) {
  console.error(`Failed, so their former results stand: ${failed.join(', ')}`);
  process.exitCode = 1;
}
