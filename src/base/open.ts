/** Opens a saved container as the object that it describes. */
import { checkBytes } from './check.js';
import { BYTES_SOURCE, decodeContainer, readContainer } from './container.js';
import type { Destinations, Format, Opened } from './container.js';
import { restoringInSteps } from './errors.js';
import { finish, finishInSlices, type Steps } from './steps.js';

/** Makes its object once the header is read, so that the large arrays go straight into it. */
export interface Opener<Meta, Result> {
  format: Format;
  destinations: Destinations<Meta>;
  /** Checks and completes the object. What this throws is reported as damage. */
  restore(opened: Opened<Meta>): Steps<Result>;
  /** Gives back the memory of an object that was not completed. */
  abandon(): void;
}

/** Node only. */
export async function openFile<Meta, T>(path: string, opener: Opener<Meta, T>): Promise<T> {
  try {
    const opened = await readContainer(path, opener.format, opener.destinations);
    return await finishInSlices(restoringInSteps(path, opener.restore(opened)));
  } catch (error) {
    opener.abandon();
    throw error;
  }
}

export function openBytes<Meta, T>(bytes: unknown, opener: Opener<Meta, T>): T {
  try {
    const opened = decodeContainer(opener.format, checkBytes(bytes), opener.destinations);
    return finish(restoringInSteps(BYTES_SOURCE, opener.restore(opened)));
  } catch (error) {
    opener.abandon();
    throw error;
  }
}
