/** Serves the functions of pipeline-side.ts to the parent process. */
import { env } from '@huggingface/transformers';
import * as side from './pipeline-side.js';

const [localModelPath] = process.argv.slice(2);
Object.assign(env, { allowRemoteModels: false, localModelPath, useFSCache: false });

process.on('message', async ([name, args]) => process.send!((await side[name](...args)) ?? null));
process.send!('ready');
