/** The tiny models, and what the tests do with them. */
import { cpSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { env, LogLevel } from '@huggingface/transformers';
import { afterAll, beforeEach } from 'vitest';

export const FIXTURES = fileURLToPath(new URL('fixtures', import.meta.url));

const scratch = mkdtempSync(join(tmpdir(), 'slide-transformers-'));
afterAll(() => rmSync(scratch, { recursive: true }));
export const newFolder = (): string => mkdtempSync(join(scratch, 'folder-'));

const settings = {
  ...env,
  allowRemoteModels: false,
  localModelPath: FIXTURES,
  cacheDir: newFolder(),
  logLevel: LogLevel.ERROR,
};
Object.assign(env, settings);
beforeEach(() => void Object.assign(env, settings));

/** The path of a new copy of a model's folder. */
export function copyOf(name: string): string {
  const folder = join(newFolder(), name);
  cpSync(join(FIXTURES, name), folder, { recursive: true });
  return folder;
}

/** Threads would only wait for each other on models so small. */
export const ONE_THREAD = { session_options: { intraOpNumThreads: 1 } };

/** The paths of the heads in a folder, at any depth. */
export function headsIn(folder: string): string[] {
  const names = readdirSync(folder, { recursive: true }) as string[];
  return names.filter((name) => name.endsWith('.head')).map((name) => join(folder, name));
}
