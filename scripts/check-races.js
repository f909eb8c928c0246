// Runs whole jobs on an addon that is built with ThreadSanitizer, and fails at the first data race.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { capture, root, Steps } from './run.js';
import { sanitizerEnvironment } from './sanitizers.js';

/** Two threads write one array, which the library never lets them do. */
const RACE = `
  const addon = require(process.env.SANITIZED_ADDON);
  const { hadamard } = addon.paths[0].loops;
  const shared = new Float32Array(2 ** 16).fill(1);
  addon.openBacklog();
  for (let i = 0; i < 50; i++) hadamard(1, shared, 64);
  addon.startBacklog();
  for (let i = 0; i < 50; i++) hadamard(1, shared, 64);`;

const env = { ...process.env, ...sanitizerEnvironment('thread') };
const node = (...args) => capture(process.execPath, args, { env });
const steps = new Steps();
await steps.run('a race that is made on purpose is seen', () =>
  assert.throws(() => node('-e', RACE), /ThreadSanitizer: data race/),
);
await steps.run('training, searching and exiting have none', () =>
  node(join(root, 'test/workers/busy-threads.js')),
);
steps.finish();
