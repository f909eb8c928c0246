/** A built head as one more file of its model, in the model's folder or in the cache. */
import { Tensor } from '@huggingface/transformers';
import { crc32 } from '../base/crc32.js';
import { HashedHead } from '../head/head.js';
import type { EngineOptions } from '../kernels/index.js';
import { bytesOf, type Found, type ModelFiles } from './files.js';
import type { Graph } from './graph.js';
import type { SlideOptions } from './options.js';

/** A checksum of the options, which takes sounds, pictures and tensors by their contents. */
async function checksum(slide: SlideOptions): Promise<string> {
  const blobs: Blob[] = [];
  const text = JSON.stringify(slide, (_, value: unknown) => {
    if (value instanceof Tensor) return [value.dims, value.data];
    if (value instanceof Blob) return blobs.push(value);
    if (!ArrayBuffer.isView(value)) return typeof value === 'bigint' ? String(value) : value;
    return crc32(new Uint8Array(value.buffer, value.byteOffset, value.byteLength));
  });
  let crc = crc32(new TextEncoder().encode(text));
  for (const blob of blobs) crc = crc32(new Uint8Array(await blob.arrayBuffer()), crc);
  return crc.toString(16);
}

export interface HeadNames {
  /** The head for the default options, or the one that `slide accelerate` prepared. */
  shared: string;
  /** The head for these very options. */
  own: string;
}

/** The names hold a key of the weights, so a head is never taken for that of other weights. */
export async function headNames({ stem, found }: Graph, slide: SlideOptions): Promise<HeadNames> {
  const start = `${stem}.${await found.key()}`;
  const shared = `${start}.head`;
  const plain = Object.values(slide).every((value) => value === undefined);
  return { shared, own: plain ? shared : `${start}.${await checksum(slide)}.head` };
}

/** Whether a head that was built with unknown options does for these. */
function suits(head: HashedHead, { agreement = 0, storage = head.storage }: SlideOptions): boolean {
  const measured = head.stats();
  return storage === head.storage && measured.agreement + measured.standardError >= agreement;
}

/** The first copy of the head that is whole and suits the options. */
export async function openStoredHead(
  files: ModelFiles,
  { found }: Graph,
  { own, shared }: HeadNames,
  slide: SlideOptions,
  engine: EngineOptions,
): Promise<{ head: HashedHead; from: Found['from'] } | undefined> {
  const readWeights = (into: Float32Array) => found.readLayer(undefined, into);
  const layer = { ...found.outline, readWeights };
  for (const name of new Set(slide.sample ? [own] : [own, shared])) {
    for await (const { source, from } of files.copies(name)) {
      let head;
      try {
        head = await HashedHead.fromLeanBytes(await bytesOf(source), layer, engine);
      } catch {
        // It is damaged, or of a later release, or a server's page for a missing file.
        continue;
      }
      if (name === own || suits(head, slide)) {
        if (from === 'folder' && typeof source !== 'string') await storeHead(files, name, source);
        return { head, from };
      }
      head.dispose();
    }
  }
  return undefined;
}

/** A cache that is full or read-only costs the next load its time, and is no reason to fail. */
export async function storeHead(files: ModelFiles, name: string, bytes: Uint8Array): Promise<void> {
  try {
    await files.keep(name, bytes);
  } catch (error) {
    console.warn(`tfjs-slide could not cache ${name} of ${files.id}: ${error}`);
  }
}
