// What scripts/check-races.js runs: training, searches and draws on several threads of the pool, from
// the main thread and a worker at once. The process then exits in the middle of an update.
import { once } from 'node:events';
import { isMainThread, Worker } from 'node:worker_threads';
import { tsImport } from 'tsx/esm/api';

// The product is to load the addon that was built with the sanitizer.
const { dlopen } = process;
process.dlopen = (module, path, ...rest) =>
  dlopen(module, /[\\/]addon[\\/]/.test(path) ? process.env.SANITIZED_ADDON : path, ...rest);

const { trainAndSearch } = await tsImport('./train-and-search.ts', import.meta.url);
const workerEnded = isMainThread && once(new Worker(new URL(import.meta.url)), 'exit');
const startStep = await trainAndSearch();
await workerEnded;
startStep();
process.exit();
