// Importing this file registers and selects the 'tensorflow' backend that build-tfjs-node.js built.
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import util from 'node:util';

if (!existsSync(new URL('../.cache/tfjs-node/lib', import.meta.url))) {
  throw new Error('tfjs-node is not built. Run: node scripts/build-tfjs-node.js');
}

// tfjs-node 4.22 calls this, which Node 23 removed.
util.isNullOrUndefined ??= (value) => value === null || value === undefined;
process.env.TF_CPP_MIN_LOG_LEVEL ??= '2';

createRequire(import.meta.url)('../.cache/tfjs-node');
