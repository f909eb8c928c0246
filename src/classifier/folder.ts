/** A model folder: `model.slide`, and `checkpoint.slide` while a run is unfinished. */
import { fileError, nodeFiles } from '../base/atomic-file.js';
import { show } from '../base/check.js';
import { checkDestination } from '../base/container.js';
import { isTemporary } from '../base/temporary-name.js';
import { isLock } from './folder-lock.js';
import { FORMAT } from './storage.js';

const join = (folder: string, name: string): string => nodeFiles().paths.join(folder, name);
export const modelPath = (folder: string): string => join(folder, 'model.slide');
export const checkpointPath = (folder: string): string => join(folder, 'checkpoint.slide');

function checkPath(path: unknown): void {
  if (typeof path !== 'string' || path === '') {
    throw new TypeError(`The path of a model must be a folder's name, not ${show(path)}.`);
  }
}

/** Fails unless `folder` can be written and is new, empty or a model folder. */
export function checkFolder(folder: string): void {
  checkPath(folder);
  const { existsSync, readdirSync, statSync } = nodeFiles().fs;
  const paths = [modelPath(folder), checkpointPath(folder)];
  const refuse = (what: string): never => {
    throw new Error(`${folder} is ${what}, and is left as it is. Choose a new or empty folder.`);
  };
  try {
    const found = statSync(folder, { throwIfNoEntry: false });
    if (found && !found.isDirectory()) refuse('a file, not a model folder');
    if (found && !paths.some((path) => existsSync(path))) {
      if (!readdirSync(folder).every((name) => isTemporary(name) || isLock(name)))
        refuse('not a model folder and not empty');
    }
  } catch (error) {
    throw fileError('write', folder, error);
  }
  for (const path of paths) checkDestination(path, FORMAT);
}

/** The file that a path to a model stands for: the finished model, or else the checkpoint. */
export function findModel(path: string): string {
  checkPath(path);
  const { existsSync, statSync } = nodeFiles().fs;
  if (!existsSync(path) || !statSync(path).isDirectory()) return path;
  const file = [modelPath(path), checkpointPath(path)].find((name) => existsSync(name));
  if (!file) throw new Error(`${path} is not a model folder: it has no model.slide.`);
  return file;
}
