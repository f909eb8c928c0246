/** Files that are replaced whole or not at all. Browsers may load this module but not call it. */
import type * as Fs from 'node:fs';
import type * as Path from 'node:path';

/** Node's file modules, reached without an import that a bundler would try to resolve. */
export function nodeFiles(): { fs: typeof Fs; paths: typeof Path } {
  const fs = globalThis.process?.getBuiltinModule?.('node:fs');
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

const TEMPORARY = /^\.(.+)\.(\d+)-\d+\.tmp$/;
let temporaries = 0;

/** Whether a file name is that of a write in progress, or of one that was cut short. */
export function isTemporary(name: string): boolean {
  return TEMPORARY.test(name);
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code !== 'ESRCH';
  }
}

/** Opens a new file beside `path`, and clears away those that killed writers left there. */
function openTemporary(path: string): { target: string; temporary: string; fd: number } {
  const { fs, paths } = nodeFiles();
  const old = fs.statSync(path, { throwIfNoEntry: false });
  if (old && !old.isFile()) throw new Error(`Cannot write ${path}: it is not a regular file.`);
  // Renaming would replace a link rather than its target, and would ignore a read-only mode.
  const target = old ? fs.realpathSync(path) : path;
  if (old) fs.accessSync(target, fs.constants.W_OK);
  const folder = paths.dirname(target);
  const name = paths.basename(target);
  for (const other of fs.readdirSync(folder)) {
    const match = TEMPORARY.exec(other);
    if (match?.[1] === name && !isRunning(Number(match[2]))) {
      fs.rmSync(paths.join(folder, other), { force: true });
    }
  }
  const temporary = paths.join(folder, `.${name}.${process.pid}-${temporaries++}.tmp`);
  return { target, temporary, fd: fs.openSync(temporary, 'w', old?.mode) };
}

/**
 * Makes a folder and its parents, and adds the new ones to `made`. Node's own recursive mkdir never
 * returns on a file system that refuses with ENOENT, as /proc does.
 */
function makeFolders(folder: string, made: string[] = []): void {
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
  const { fs, paths } = nodeFiles();
  const made: string[] = [];
  try {
    makeFolders(paths.dirname(path), made);
    const { temporary, fd } = openTemporary(path);
    fs.closeSync(fd);
    fs.rmSync(temporary);
  } catch (error) {
    throw fileError('write', path, error);
  } finally {
    // Another process may have begun to use a new folder, and then it stays.
    for (const folder of made.reverse()) if (!fs.readdirSync(folder).length) fs.rmdirSync(folder);
  }
}

async function flush(path: string, flags: string): Promise<void> {
  const handle = await nodeFiles().fs.promises.open(path, flags);
  await handle.sync().finally(() => handle.close());
}

/**
 * Writes a temporary file, flushes it to the disk and renames it to `path`. Every chunk is taken
 * before this function returns its promise, so the caller's state cannot change half-way.
 */
export async function writeAtomically(path: string, chunks: Iterable<Uint8Array>): Promise<void> {
  const { fs, paths } = nodeFiles();
  let file: ReturnType<typeof openTemporary> | undefined;
  try {
    makeFolders(paths.dirname(path));
    file = openTemporary(path);
    try {
      for (const chunk of chunks) {
        for (let at = 0; at < chunk.length;) at += fs.writeSync(file.fd, chunk, at);
      }
    } finally {
      fs.closeSync(file.fd);
    }
    await flush(file.temporary, 'r+');
    await fs.promises.rename(file.temporary, file.target);
  } catch (error) {
    if (file) fs.rmSync(file.temporary, { force: true });
    throw fileError('write', path, error);
  }
  // This makes the rename durable too, on the systems that can flush a folder.
  await flush(paths.dirname(file.target), 'r').catch(() => {});
}
