// A process of workers.test.ts that exits while the addon's threads have work in the background.
import { createRequire } from 'node:module';

const addon = createRequire(import.meta.url)(process.argv[2]);
const { matmul } = addon.paths[0].loops;
const [ones, product] = [new Float32Array(64 * 64).fill(1), new Float32Array(64 * 64)];
addon.openBacklog();
for (let i = 0; i < 20_000; i++) matmul(2, ones, ones, product, 64, 64, 64, 0);
addon.startBacklog();
const nap = new Int32Array(new SharedArrayBuffer(4));
while (product[0] === 0) Atomics.wait(nap, 0, 0, 1);
process.exit(7);
