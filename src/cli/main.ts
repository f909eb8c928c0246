#!/usr/bin/env node
import { createRequire } from 'node:module';
import yargs from 'yargs';
import { hideBin } from 'yargs/helpers';
import { accelerateCommand } from './accelerate.js';
import { benchCommand } from './bench.js';
import { indexCommand } from './index.js';
import { infoCommand } from './info.js';
import { pairsCommand } from './pairs.js';
import { predictCommand } from './predict.js';
import { quantizeCommand } from './quantize.js';
import { searchCommand } from './search.js';
import { testCommand } from './test.js';
import { trainCommand } from './train.js';
import { tuneCommand } from './tune.js';

const { version } = createRequire(import.meta.url)('../../package.json') as { version: string };

/** A command line that cannot be understood, as against a command that failed. */
class UsageError extends Error {}

/** yargs loses a lone `-`, so this stands in for it until the arguments have been parsed. */
const DASH = '\0';
const argv = hideBin(process.argv).map((word) => (word === '-' ? DASH : word));

function restoreDashes(args: Record<string, unknown>): void {
  const restore = (value: unknown): unknown =>
    Array.isArray(value) ? value.map(restore) : value === DASH ? '-' : value;
  for (const [name, value] of Object.entries(args)) args[name] = restore(value);
}

/** yargs makes a list of a flag that is given twice, whether or not the flag takes one. */
function noRepeatedFlag(args: Record<string, unknown>, declared: unknown): true | string {
  const { array: lists } = declared as { array: string[] };
  const flags = argv.map((word) => /^--?([a-z][\w-]*)/i.exec(word)?.[1] ?? '');
  const repeated = flags.find(
    (flag, i) => flags.indexOf(flag) < i && Array.isArray(args[flag]) && !lists.includes(flag),
  );
  return repeated === undefined || `Give --${repeated} only once.`;
}

// A reader that has seen enough, such as `head`, is no failure.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') console.error(`slide: cannot write the output: ${error.message}`);
  process.exit(error.code === 'EPIPE' ? 0 : 1);
});
// Nor may the loss of the progress display end a training run.
process.stderr.on('error', () => {});

try {
  await yargs(argv)
    .scriptName('slide')
    .usage('$0 <command>\n\nClassifiers with very many labels, and neighbour search, on a CPU.')
    .middleware(restoreDashes, true)
    .command(trainCommand)
    .command(testCommand)
    .command(predictCommand)
    .command(quantizeCommand)
    .command(accelerateCommand)
    .command(infoCommand)
    .command(indexCommand)
    .command(searchCommand)
    .command(pairsCommand)
    .command(tuneCommand)
    .command(benchCommand)
    .demandCommand(1, 'Name a command.')
    .recommendCommands()
    .strict()
    .check(noRepeatedFlag)
    .version(version)
    .alias('help', 'h')
    .wrap(Math.min(100, process.stdout.columns || 100))
    .fail((message, error) => {
      throw message ? new UsageError(message) : error;
    })
    .parseAsync();
} catch (error) {
  const brief = error instanceof Error && !process.env.SLIDE_DEBUG;
  console.error('slide:', brief ? error.message : error);
  if (error instanceof UsageError) console.error('Add --help to see the commands and flags.');
  process.exitCode = error instanceof UsageError ? 2 : 1;
}
