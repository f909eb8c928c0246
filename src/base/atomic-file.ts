/** Files that are replaced whole or not at all. Browsers may load this module but not call it. */
import type * as Fs from 'node:fs';
import type * as Path from 'node:path';
import { builtin } from './builtin.js';
import { finish, type Steps, type WorkQueue } from './steps.js';
import { destinationOf, isAbandoned, shortened, temporaryName } from './temporary-name.js';

/** Node's file modules, reached without an import that a bundler would try to resolve. */
export function nodeFiles(): { fs: typeof Fs; paths: typeof Path } {
  const fs = builtin('fs');
  if (!fs) throw new Error('Files need Node.js. In a browser, save to bytes and load from bytes.');
  return { fs, paths: process.getBuiltinModule('node:path') };
}

const CAUSES: Record<string, string> = {
  EACCES: 'permission denied',
  EPERM: 'permission denied',
  ENOENT: 'no such file or folder',
  EISDIR: 'it is a folder',
  ENOTDIR: 'a part of the path is a file, not a folder',
  EEXIST: 'a part of the path is a file, not a folder',
  ELOOP: 'its links lead in a circle',
  EBUSY: 'another program is using it',
  ENOSPC: 'the disk is full',
  EROFS: 'the file system is read-only',
};

/** A system error restated with the path that the user gave. Other errors pass unchanged. */
export function fileError(verb: 'read' | 'write', path: string, error: unknown): unknown {
  const { code, syscall, message } = (error ?? {}) as NodeJS.ErrnoException;
  if (!code || !syscall) return error;
  const restated = new Error(`Cannot ${verb} ${path}: ${CAUSES[code] ?? message}.`, {
    cause: error,
  });
  return Object.assign(restated, { code });
}

/** Gives a new file the owner and mode of the one that it replaces, as far as the system lets it. */
function copyAccess(old: Fs.Stats, fd: number): void {
  const { fs } = nodeFiles();
  const steps = [
    () => fs.fchownSync(fd, -1, old.gid),
    () => fs.fchownSync(fd, old.uid, -1),
    // The mode given to `open` was cut down by the umask.
    () => fs.fchmodSync(fd, old.mode & 0o7777),
  ];
  for (const step of steps) {
    try {
      step();
    } catch {
      // Only root may give a file away, and some file systems have no owners or modes.
    }
  }
}

/** As many as Linux follows. */
const MAX_LINKS = 40;

/** The absolute path behind all symbolic links, even if they lead to something yet to be made. */
export function followLinks(path: string, links = 0): string {
  const { fs, paths } = nodeFiles();
  if (fs.existsSync(path)) return fs.realpathSync(path);
  if (paths.dirname(path) === path) return path;
  if (links > MAX_LINKS) throw new Error(`Cannot write ${path}: its links lead in a circle.`);
  const folder = followLinks(paths.dirname(path), links);
  const plain = paths.join(folder, paths.basename(path));
  if (!fs.lstatSync(plain, { throwIfNoEntry: false })?.isSymbolicLink()) return plain;
  return followLinks(paths.resolve(folder, fs.readlinkSync(plain)), links + 1);
}

/**
 * Opens a new file beside `path`, and clears away those that killed writers left there. The folders
 * that this takes are added to `made`.
 */
function openTemporary(
  path: string,
  made: string[] = [],
): { target: string; temporary: string; fd: number } {
  const { fs, paths } = nodeFiles();
  const old = fs.statSync(path, { throwIfNoEntry: false });
  if (old && !old.isFile()) throw new Error(`Cannot write ${path}: it is not a regular file.`);
  // Renaming would replace a link rather than its target, and would ignore a read-only mode.
  const target = followLinks(path);
  if (old) fs.accessSync(target, fs.constants.W_OK);
  const folder = paths.dirname(target);
  const name = paths.basename(target);
  makeFolders(folder, made);
  clearAbandoned(folder, (other) => other === shortened(name) || other === name);
  const temporary = paths.join(folder, temporaryName(name));
  const fd = fs.openSync(temporary, 'wx', old?.mode);
  if (old) copyAccess(old, fd);
  return { target, temporary, fd };
}

/** Removes what killed writers left of the files whose names pass `isOurs`. */
export function clearAbandoned(folder: string, isOurs: (name: string) => boolean): void {
  const { fs, paths } = nodeFiles();
  try {
    for (const other of fs.readdirSync(folder)) {
      const path = paths.join(folder, other);
      const age = () => Date.now() - fs.statSync(path).mtimeMs;
      const name = destinationOf(other);
      if (name !== undefined && isOurs(name) && isAbandoned(other, age))
        fs.rmSync(path, { force: true });
    }
  } catch {
    // A leftover that cannot be listed or removed is no reason to lose a save.
  }
}

/**
 * Makes a folder and its parents, and adds the new ones to `made`. Node's own recursive mkdir never
 * returns on a file system that refuses with ENOENT, as /proc does.
 */
function makeFolders(folder: string, made: string[]): void {
  const { fs, paths } = nodeFiles();
  if (fs.existsSync(folder)) return;
  if (paths.dirname(folder) !== folder) makeFolders(paths.dirname(folder), made);
  try {
    fs.mkdirSync(folder);
    made.push(folder);
  } catch (error) {
    if (!fs.existsSync(folder)) throw error;
  }
}

/** Fails now if `writeAtomically(path)` could not start. It leaves nothing behind. */
export function checkWritable(path: string): void {
  const { fs } = nodeFiles();
  const made: string[] = [];
  try {
    const { temporary, fd } = openTemporary(path, made);
    fs.closeSync(fd);
    fs.rmSync(temporary);
  } catch (error) {
    throw fileError('write', path, error);
  } finally {
    try {
      for (const folder of made.reverse()) fs.rmdirSync(folder);
    } catch {
      // Another writer has begun to use the new folder, so it stays.
    }
  }
}

function flushAndClose(fd: number): Promise<void> {
  const { fs } = nodeFiles();
  const flushed = new Promise<void>((resolve, reject) =>
    fs.fsync(fd, (error) => (error ? reject(error) : resolve())),
  );
  return flushed.finally(() => fs.closeSync(fd));
}

/** Windows, and a share that it serves, refuse a rename while a reader or scanner has either file open. */
const BUSY = ['EPERM', 'EACCES', 'EBUSY'];
/** The milliseconds between tries. */
const WAITS = [10, 20, 40, 80, 160, 320, 640, 1280];

async function rename(from: string, to: string): Promise<void> {
  for (let tries = 0; ; tries++) {
    try {
      return await nodeFiles().fs.promises.rename(from, to);
    } catch (error) {
      const { code = '' } = error as NodeJS.ErrnoException;
      if (tries === WAITS.length || !BUSY.includes(code)) throw error;
      await new Promise((resolve) => setTimeout(resolve, WAITS[tries]));
    }
  }
}

/** For each file, the end of the last write to it that this thread has begun. */
const lastWrites = new Map<string, Promise<unknown>>();

/** Runs `step` after the earlier ones for the file, so that an older save never replaces a newer. */
async function inTurn(file: string, step: () => Promise<void>): Promise<void> {
  const done = (lastWrites.get(file) ?? Promise.resolve()).then(step);
  const settled = done.catch(() => {});
  lastWrites.set(file, settled);
  await settled;
  if (lastWrites.get(file) === settled) lastWrites.delete(file);
  return done;
}

/** Makes a rename durable, on the systems that can flush a folder. */
async function flushFolder(folder: string): Promise<void> {
  try {
    await flushAndClose(nodeFiles().fs.openSync(folder, 'r'));
  } catch {
    // The file itself is whole and in place.
  }
}

export interface WriteOptions {
  /** Takes the chunks in slices. Their owner must hurry the queue before it changes them. */
  queue?: WorkQueue;
  /** May write the files that this one refers to. */
  beforeRename?: () => Promise<void>;
}

function* writeChunks(fd: number, chunks: Iterable<Uint8Array>): Steps {
  const { fs } = nodeFiles();
  for (const chunk of chunks) {
    for (let at = 0; at < chunk.length;) at += fs.writeSync(fd, chunk, at);
    yield 0;
  }
}

/**
 * Writes a temporary file, flushes it to the disk and renames it to `path`. Without a `queue`, every
 * chunk is taken before this returns its promise, so the caller's state cannot change half-way.
 */
export async function writeAtomically(
  path: string,
  chunks: Iterable<Uint8Array>,
  { queue, beforeRename }: WriteOptions = {},
): Promise<void> {
  const { fs, paths } = nodeFiles();
  let file: ReturnType<typeof openTemporary> | undefined;
  try {
    file = openTemporary(path);
    const { temporary, target, fd } = file;
    const steps = writeChunks(fd, chunks);
    const write = async () => (queue ? queue.run(steps) : finish(steps));
    const written = Promise.allSettled([write()]);
    await inTurn(target, async () => {
      const [outcome] = await written;
      if (outcome.status === 'rejected') {
        fs.closeSync(fd);
        throw outcome.reason;
      }
      await flushAndClose(fd);
      await beforeRename?.();
      await rename(temporary, target);
    });
  } catch (error) {
    if (file) fs.rmSync(file.temporary, { force: true });
    throw fileError('write', path, error);
  }
  await flushFolder(paths.dirname(file.target));
}
