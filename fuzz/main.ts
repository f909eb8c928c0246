/**
 * Gives damaged input to every reader and loader, and to the kernels. Each input must give a result
 * or one of our own errors, within a limit on time and memory. See docs/fuzzing.md.
 */
import { fork } from 'node:child_process';
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import yargs from 'yargs';
import { sanitizerEnvironment } from '../scripts/sanitizers.js';
import type { Finding, Job, Progress } from './worker.js';

const here = (path: string): string => fileURLToPath(new URL(path, import.meta.url));
const TARGETS = readdirSync(here('targets')).map((file) => file.replace(/\.ts$/, ''));
/** For one input, in seconds of CPU time, and for the whole process. */
const LIMITS = { seconds: 5, bytes: 1.5 * 2 ** 30 };
const POLL_MILLISECONDS = 200;
/** A process that is still at one input after this many polls is ended. */
const HANG_POLLS = 200;
const MAX_RESTARTS = 20;

const args = yargs(process.argv.slice(2))
  .usage(`npm run fuzz -- [target…]\n\nTargets: ${TARGETS.join(', ')}. The default is all.`)
  .options({
    seconds: { type: 'number', describe: 'CPU time for each target; default 10' },
    inputs: { type: 'number', describe: 'A number of inputs for each target, in place of a time' },
    seed: { type: 'number', default: 1 },
    replay: { type: 'number', describe: 'Run only the input of this number, and show its steps' },
    sanitize: { type: 'boolean', describe: 'Use an addon built with ASan and UBSan (Linux, GCC)' },
  })
  .strictOptions()
  .check(({ _ }) => _.every((name) => TARGETS.includes(String(name))) || 'Unknown target.')
  .parseSync();

/** Undefined until the first input. */
function readProgress(folder: string): Progress | undefined {
  const file = join(folder, 'progress');
  const bytes = existsSync(file) ? readFileSync(file) : undefined;
  if (!bytes?.length) return undefined;
  return [bytes.readDoubleLE(0), bytes.readDoubleLE(8), bytes.readDoubleLE(16)];
}

/** Zero where the system does not say. The worker then still checks its own peak after each input. */
function residentBytes(pid: number): number {
  try {
    return (
      1024 * Number(/^VmRSS:\s*(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1] ?? 0)
    );
  } catch {
    return 0;
  }
}

/** Runs one process to its end. If that is a crash, it is reported for the input in hand. */
async function runWorker(job: Job, env: NodeJS.ProcessEnv, report: (finding: Finding) => void) {
  const worker = fork(here('worker.ts'), [JSON.stringify(job)], {
    env: { ...process.env, SLIDE_THREADS: '1', ...env },
    stdio: ['ignore', 'inherit', 'pipe', 'ipc'],
  });
  let output = '';
  worker.stderr!.on('data', (text) => (output = (output + text).slice(-50_000)));
  worker.on('message', report);
  let last: number | undefined;
  let polls = 0;
  const watch = setInterval(() => {
    const input = readProgress(job.folder)?.[0];
    polls = input !== undefined && input === last ? polls + 1 : 0;
    last = input;
    const bloated = residentBytes(worker.pid!) > 2 * LIMITS.bytes;
    if (polls < HANG_POLLS && !bloated) return;
    output = `SUMMARY: input ${input} ${bloated ? 'took too much memory' : 'did not end'}`;
    worker.kill('SIGKILL');
  }, POLL_MILLISECONDS);
  const end = await new Promise((resolve) =>
    worker.on('close', (code, signal) => resolve(signal ?? code)),
  );
  clearInterval(watch);

  const progress = readProgress(job.folder);
  if (!progress) throw new Error(`The target ${job.target} could not be prepared.\n${output}`);
  const [input, refused, seconds] = progress;
  if (end === 0) return { next: input, refused, seconds };
  const kind =
    /\S+: runtime error|SUMMARY: .*|FATAL ERROR.*/.exec(output)?.[0] ?? `${end} at ${input}`;
  report({ input, kind, what: `the process ended with ${end}\n${output.slice(0, 2000)}` });
  return { next: input + 1, refused, seconds };
}

/** Returns the number of findings. */
async function fuzz(target: string, env: NodeJS.ProcessEnv): Promise<number> {
  const { seed, replay, inputs } = args;
  const first = replay ?? 0;
  const to = replay === undefined ? (inputs ?? Number.MAX_SAFE_INTEGER) : replay + 1;
  const allowed = args.seconds ?? (inputs === undefined ? 10 : Number.MAX_SAFE_INTEGER);
  const kinds = new Set<string>();
  let findings = 0;
  const report = ({ input, kind, what }: Finding): void => {
    findings++;
    if (kinds.has(kind)) return;
    kinds.add(kind);
    const flags = `--seed ${seed} --replay ${input}${args.sanitize ? ' --sanitize' : ''}`;
    console.log(`\nFOUND npm run fuzz -- ${target} ${flags}\n${what.replace(/^/gm, '  ')}`);
  };

  const began = performance.now();
  let from = first;
  let refused = 0;
  let seconds = 0;
  for (let starts = 0; from < to && seconds < allowed && starts <= MAX_RESTARTS; starts++) {
    const folder = mkdtempSync(join(tmpdir(), 'slide-fuzz-'));
    const verbose = replay !== undefined;
    const job = {
      target,
      seed,
      from,
      to,
      seconds: allowed - seconds,
      folder,
      verbose,
      limits: LIMITS,
    };
    const done = await runWorker(job, env, report).finally(() =>
      rmSync(folder, { recursive: true }),
    );
    from = done.next;
    refused += done.refused;
    seconds += done.seconds;
  }
  const wall = (performance.now() - began) / 1000;
  console.log(
    `${target}: ${from - first} inputs, ${refused} refused, ${findings} findings; ` +
      `${seconds.toFixed(0)} s of CPU time on them, ${wall.toFixed(0)} s in all`,
  );
  return findings;
}

const env = args.sanitize ? sanitizerEnvironment('address') : {};
for (const target of args._.length > 0 ? args._ : TARGETS) {
  if ((await fuzz(String(target), env)) > 0) process.exitCode = 1;
}
