/** Runs benchmark parts, each in a process of its own, and then remakes the tables and charts. */
import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { options, root } from './lib/part.js';
import { writeReport } from './lib/report.js';

/** These need an idle machine. `prediction` and `pauses` reuse the model that `training` leaves. */
const TIMED = [
  'training',
  'prediction',
  'language-models',
  'glove',
  'classifier',
  'search',
  'epoch',
  'hidden',
  'accelerate',
  'width',
  'transcription',
  'completion',
  'pauses',
];
const UNTIMED = ['probabilities', 'memory', 'few-labels', 'families'];
/** The accuracy of peers, which no change of ours affects. */
const RECORDS = ['dense-curves', 'specialists'];
/** The parts that keep something slow to make in .cache, and take `--prepare`. */
const PREPARED = ['language-models', 'glove', 'accelerate'];
const PARTS = [...TIMED, ...UNTIMED, ...RECORDS];

const USAGE = `npm run bench -- [PART…] [--data DIR] [--fashion-mnist DIR] [--prepare] [--quick] [--long]

  Timed parts      ${TIMED.join(', ')}
  Untimed parts    ${UNTIMED.join(', ')}
  Only when named  ${RECORDS.join(', ')} (hours); report (only remakes the tables and charts)
  --data           a folder that holds citeulike-t/ and sift10k/
  --fashion-mnist  the folder of Fashion-MNIST (default ${options.fashionMnist})
  --prepare        only makes the weights and graphs that ${PREPARED.join(', ')} keep
  --quick          small sizes and one round, for debugging; writes to .cache/bench/quick
  --long           also times Omikuji's slowest setting on WordNet

Install the peers with: npm run bench:peers`;

const asked = options.positionals;
const unknown = asked.find((name) => name !== 'report' && !PARTS.includes(name));
if (options.help || unknown) {
  console.log(unknown ? `Unknown part "${unknown}".\n\n${USAGE}` : USAGE);
  process.exit(unknown ? 2 : 0);
}

const chosen = (asked.length ? asked : [...TIMED, ...UNTIMED]).filter((name) =>
  (options.prepare ? PREPARED : PARTS).includes(name),
);
const flags = [
  ...(['quick', 'long', 'prepare'] as const).flatMap((flag) => (options[flag] ? `--${flag}` : [])),
  ...(options.data ? ['--data', options.data] : []),
  ...['--fashion-mnist', options.fashionMnist],
];
const failed: string[] = [];
for (const part of chosen) {
  console.log(`== ${part}`);
  const start = performance.now();
  const args = [...process.execArgv, join(root, `bench/${part}.ts`), ...flags];
  if (spawnSync(process.execPath, args, { stdio: 'inherit' }).status !== 0) failed.push(part);
  console.log(`== ${part} took ${Math.round((performance.now() - start) / 1000)} s`);
}
if (!options.prepare) await writeReport(PARTS);
if (failed.length > 0) {
  console.error(`Failed, so their former results stand: ${failed.join(', ')}`);
  process.exitCode = 1;
}
