/** The names of files that are being written: `.NAME.PID-HOST-RANDOM.tmp`. Node only. */
import { crc32 } from './crc32.js';

/** Release 0.1.0 wrote no host. */
const TEMPORARY = /^\.(.+)\.(\d+)(?:-(\d+))?-\d+\.tmp$/;
/** A name may have 255 bytes, and a character takes up to four. */
const MAX_CHARACTERS = 48;
/** No write lasts this many milliseconds. */
const DAY = 24 * 3600 * 1000;

/** As much of a file's name as the name of its temporary file holds. */
export const shortened = (name: string): string =>
  Array.from(name).slice(0, MAX_CHARACTERS).join('');

/** Machines and containers that share a folder each have process ids of their own. */
function host(): string {
  return String(crc32(new TextEncoder().encode(process.getBuiltinModule('node:os').hostname())));
}

/** A new name for a file that will become `name`. The threads of a process share its id. */
export function temporaryName(name: string): string {
  const random = process.getBuiltinModule('node:crypto').randomInt(2 ** 47);
  return `.${shortened(name)}.${process.pid}-${host()}-${random}.tmp`;
}

/** Whether a file name is that of a write in progress, or of one that was cut short. */
export function isTemporary(name: string): boolean {
  return TEMPORARY.test(name);
}

/** The name, perhaps shortened, that a temporary file was to get. */
export function destinationOf(name: string): string | undefined {
  return TEMPORARY.exec(name)?.[1];
}

export function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code !== 'ESRCH';
  }
}

/** Whether a temporary file, last written `age()` milliseconds ago, was left by a killed write. */
export function isAbandoned(temporary: string, age: () => number): boolean {
  const [, , pid, writer = host()] = TEMPORARY.exec(temporary)!;
  return (writer === host() && !isRunning(Number(pid))) || age() > DAY;
}
