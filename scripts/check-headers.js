// Compiles each C++ header alone, which shows that it includes what it uses.
import { join } from 'node:path';
import { createRequire } from 'node:module';
import { readSources } from './addon-recipe.js';
import { root, runInParallel, start } from './run.js';

const { include_dir: nodeHeaders } = createRequire(import.meta.url)('node-api-headers');
const flags = ['-std=c++17', '-fsyntax-only', '-w', '-DVECTOR_BYTES=16', `-I${nodeHeaders}`];
const headers = ['loops', 'native'].flatMap((folder) =>
  Object.keys(readSources(folder))
    .filter((file) => file.endsWith('.h') && !file.startsWith('windows'))
    .map((file) => join(root, 'src/kernels', folder, file)),
);
await runInParallel(headers.map((file) => () => start('c++', [...flags, '-xc++', file])));
console.log(`Each of ${headers.length} headers compiles alone.`);
