/** Serves the functions of pipeline-side.ts to the parent process. */
import { join } from 'node:path';
import { env } from '@huggingface/transformers';
import * as side from './pipeline-side.js';

const [localModelPath] = process.argv.slice(2);
const cacheDir = join(localModelPath, 'cache');
Object.assign(env, { allowRemoteModels: false, localModelPath, cacheDir });

process.on('message', async ([name, args]) => process.send!((await side[name](...args)) ?? null));
process.send!('ready');
