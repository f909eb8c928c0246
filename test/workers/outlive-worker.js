// A process of workers.test.ts whose main thread never loads the addon. Workers do, and exit.
import { once } from 'node:events';
import { createRequire } from 'node:module';
import { isMainThread, parentPort, Worker } from 'node:worker_threads';

process.report.excludeNetwork = true;
const musl = process.platform === 'linux' && !process.report.getReport().header.glibcVersionRuntime;
const addon = `${process.platform}-${process.arch}${musl ? '-musl' : ''}.node`;

if (isMainThread) {
  const products = [];
  for (let round = 0; round < 3; round++) {
    const worker = new Worker(new URL(import.meta.url));
    const [[product]] = await Promise.all([once(worker, 'message'), once(worker, 'exit')]);
    products.push(product);
  }
  const stillLoaded = process.report.getReport().sharedObjects.some((file) => file.endsWith(addon));
  console.log(JSON.stringify({ products, stillLoaded }));
} else {
  const loaded = createRequire(import.meta.url)(`../../addon/${addon}`);
  const { matmul } = loaded.paths[0].loops;
  const ones = new Float32Array(256 * 256).fill(1);
  const product = new Float32Array(256 * 256);
  matmul(2, ones, ones, product, 256, 256, 256, 0);
  parentPort.postMessage(product.at(-1));

  // The worker exits with work under way, on an array so large that freeing it unmaps it.
  globalThis.kept = [new Float32Array(2 ** 24), ones];
  loaded.openBacklog();
  for (let i = 0; i < 4; i++)
    matmul(2, globalThis.kept[0], ones, globalThis.kept[0], 2 ** 16, 256, 8, 0);
  loaded.startBacklog();
}
