import { execFile, spawnSync } from 'node:child_process';
import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

const SAMPLE_TIMEOUT_MS = 300_000;

/** The top folder of the repository. */
export const root = fileURLToPath(new URL('..', import.meta.url));

/** Runs a command to its end and throws if it fails. Its output is shown unless `stdio` is set. */
export function run(command, args, options = {}) {
  const { status, error, stdout, stderr } = spawnSync(command, args, {
    stdio: 'inherit',
    encoding: 'utf8',
    ...options,
  });
  if (status !== 0) {
    const reason = error?.message ?? `${stdout ?? ''}${stderr ?? ''}`;
    throw new Error(`Failed: ${[command, ...args].join(' ')}\n${reason}`);
  }
  return stdout;
}

/** Runs a command and returns its standard output. */
export function capture(command, args, options = {}) {
  return run(command, args, { stdio: 'pipe', ...options }).trim();
}

/**
 * Runs each job `{ name, file, cwd }` with tsx, one on each core, and shows the output of those
 * that fail. Sets the exit code.
 */
export async function runSamples(jobs) {
  const loader = import.meta.resolve('tsx');
  const waiting = [...jobs];
  let failed = 0;
  async function work() {
    for (let job; (job = waiting.shift());) {
      const start = Date.now();
      try {
        const options = { cwd: job.cwd, timeout: SAMPLE_TIMEOUT_MS, maxBuffer: 1 << 26 };
        await promisify(execFile)(process.execPath, ['--import', loader, job.file], options);
        console.log(`ok    ${job.name} (${Math.round((Date.now() - start) / 1000)} s)`);
      } catch (error) {
        failed++;
        console.log(`FAIL  ${job.name}${error.killed ? ' (timed out)' : ''}`);
        console.log(error.stdout, error.stderr);
      }
    }
  }
  await Promise.all(Array.from({ length: availableParallelism() }, work));
  console.log(`${jobs.length - failed} passed, ${failed} failed`);
  if (failed > 0 || jobs.length === 0) process.exitCode = 1;
}
