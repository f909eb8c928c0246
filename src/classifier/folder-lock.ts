/**
 * Keeps two training runs out of one model folder. Each run writes a lock file of its own and then
 * looks for others, so no lock is ever taken over, and that of a killed run is simply deleted.
 */
import { fileError, followLinks, nodeFiles } from '../base/atomic-file.js';
import { isRunning } from '../base/temporary-name.js';

const LOCK = /^\.training-[\w-]+\.lock$/;
/** A run touches its lock this often. */
const HEARTBEAT_MS = 500;
/** Where its process cannot be looked up, a run counts as dead after this long with no touch. */
const SILENCE_MS = 15_000;

interface Owner {
  pid: number;
  /** The host and, on Linux, its boot and the namespace within which the pid means something. */
  machine: string;
  /** When the process started, where the system tells. It exposes a pid that was reused. */
  started?: string;
  /** A worker thread can be ended while its process lives on. */
  inWorker: boolean;
  /** The folder's inode. A lock that was copied with its folder holds nothing. */
  folder: string;
}

export const isLock = (name: string): boolean => LOCK.test(name);

const sleep = (ms: number): Promise<void> => new Promise((resolve) => setTimeout(resolve, ms));

/** What `read` returns, or nothing where the file or the system lacks it. */
function attempt<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

/** Linux's start time of a process; 'ended' for one that only waits to be reaped. */
function startOf(pid: number): string | undefined {
  const stat = attempt(() => nodeFiles().fs.readFileSync(`/proc/${pid}/stat`, 'utf8'));
  // The state is field 3 and the start time field 22. They follow the name, which may hold spaces.
  const fields = stat?.slice(stat.lastIndexOf(')') + 2).split(' ');
  return fields?.[0] === 'Z' ? 'ended' : fields?.[19];
}

function thisOwner(folder: string): Owner {
  const { fs } = nodeFiles();
  const machine = [
    process.getBuiltinModule('node:os').hostname(),
    attempt(() => fs.readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim()),
    attempt(() => fs.readlinkSync('/proc/self/ns/pid')),
  ];
  return {
    pid: process.pid,
    machine: machine.join(' '),
    started: startOf(process.pid),
    inWorker: !process.getBuiltinModule('node:worker_threads').isMainThread,
    folder: String(fs.statSync(folder, { bigint: true }).ino),
  };
}

/** Waits until the lock is touched, or has been silent for too long. */
async function hasHeartbeat(path: string): Promise<boolean> {
  const touched = () => nodeFiles().fs.statSync(path, { throwIfNoEntry: false })?.mtimeMs;
  const first = touched();
  if (first === undefined) return false;
  // Another host's clock may be behind, so even an old lock is watched for a few beats.
  const wait = Math.min(SILENCE_MS, Math.max(3 * HEARTBEAT_MS, first + SILENCE_MS - Date.now()));
  for (let waited = 0; waited < wait; waited += HEARTBEAT_MS / 2) {
    await sleep(HEARTBEAT_MS / 2);
    const now = touched();
    if (now !== first) return now !== undefined;
  }
  return false;
}

async function isHeld(path: string, me: Owner): Promise<boolean> {
  const owner = attempt(
    () => JSON.parse(nodeFiles().fs.readFileSync(path, 'utf8')) as Owner | null,
  );
  if (!owner || !Number.isInteger(owner.pid) || owner.pid <= 0 || owner.machine !== me.machine)
    return hasHeartbeat(path);
  if (owner.folder !== me.folder || !isRunning(owner.pid)) return false;
  const started = startOf(owner.pid);
  if (started !== undefined && started !== owner.started) return false;
  return (started !== undefined && !owner.inWorker) || hasHeartbeat(path);
}

/** The first lock of a live run, other than `own`. Those of dead runs are deleted on the way. */
async function findRival(folder: string, own?: string): Promise<string | undefined> {
  const { fs, paths } = nodeFiles();
  for (const name of fs.readdirSync(folder).filter(isLock)) {
    if (name === own) continue;
    const path = paths.join(folder, name);
    if (await isHeld(path, thisOwner(folder))) return name;
    fs.rmSync(path, { force: true });
  }
  return undefined;
}

function busy(folder: string, rival: string): Error {
  const pid = rival.split('-')[2];
  return new Error(
    `Another run (process ${pid}) is training into ${folder}. Wait for it to end, or choose another folder.`,
  );
}

export class FolderLock {
  private readonly heartbeat: ReturnType<typeof setInterval>;

  private constructor(
    readonly name: string,
    private readonly path: string,
    /** The outermost folder that was made for the lock. */
    private readonly made: string | undefined,
  ) {
    const touch = (): void =>
      attempt(() => nodeFiles().fs.utimesSync(path, new Date(), new Date()));
    this.heartbeat = setInterval(touch, HEARTBEAT_MS).unref();
  }

  /** Fails if a live run holds the folder, which must be known to be writable. */
  static async take(given: string): Promise<FolderLock> {
    const { fs, paths } = nodeFiles();
    const folder = followLinks(given);
    // Names sort by the time of asking.
    const time = Math.round(1000 * (performance.timeOrigin + performance.now()));
    const name = `.training-${time}-${process.pid}-${crypto.randomUUID().slice(0, 8)}.lock`;
    const path = paths.join(folder, name);
    let lock: FolderLock | undefined;
    try {
      lock = new FolderLock(name, path, fs.mkdirSync(folder, { recursive: true }));
      fs.writeFileSync(path, JSON.stringify(thisOwner(folder)));
      let rival = await findRival(folder, name);
      // Two runs that start together see each other. The later one gives way; the earlier waits for that.
      for (let tries = 0; rival !== undefined && rival > name && tries < 20; tries++) {
        await sleep(HEARTBEAT_MS / 10);
        rival = await findRival(folder, name);
      }
      if (rival !== undefined) throw busy(given, rival);
      return lock;
    } catch (error) {
      lock?.release();
      throw fileError('write', given, error);
    }
  }

  /** A folder that was made for the lock goes too, if nothing else was put in it. */
  release(): void {
    const { fs, paths } = nodeFiles();
    clearInterval(this.heartbeat);
    attempt(() => fs.rmSync(this.path));
    let folder = paths.dirname(this.path);
    for (; this.made && folder.startsWith(this.made); folder = paths.dirname(folder)) {
      attempt(() => fs.rmdirSync(folder));
    }
  }
}

/** Whether the folder holds a lock other than `own`, of a run that may be live or dead. */
export function mayBeLocked(folder: string, own?: FolderLock): boolean {
  const names = attempt(() => nodeFiles().fs.readdirSync(folder)) ?? [];
  return names.some((name) => isLock(name) && name !== own?.name);
}

/** Fails if a live run other than `own` holds the folder. */
export async function checkUnlocked(folder: string, own?: FolderLock): Promise<void> {
  const rival = await findRival(folder, own?.name);
  if (rival !== undefined) throw busy(folder, rival);
}
