import { Readable } from 'node:stream';
import { readDataset } from '../../src/data/dataset.js';
import type { DatasetOptions } from '../../src/data/dataset-options.js';

/** A stream that gives `content` in chunks of `size` bytes, and passes for a file called `path`. */
export function streamOf(content: string | Buffer, size = 1 << 16, path = 'data.txt') {
  const bytes = Buffer.from(content);
  const chunks = [];
  for (let at = 0; at < bytes.length; at += size) chunks.push(bytes.subarray(at, at + size));
  return Object.assign(Readable.from(chunks), { path });
}

export async function collect<T>(items: AsyncIterable<T>): Promise<T[]> {
  const all = [];
  for await (const item of items) all.push(item);
  return all;
}

/** The examples of `content`, without their line numbers. */
export async function read(content: string | Buffer, options?: DatasetOptions, size?: number) {
  const examples = await collect(
    readDataset(streamOf(content, size), { onWarning() {}, ...options }),
  );
  return examples.map(({ input, labels }) => ({ input, labels }));
}
