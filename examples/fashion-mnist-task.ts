/** Reads Fashion-MNIST (Zalando, MIT licence): https://github.com/zalandoresearch/fashion-mnist */
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';

export const SIDE = 28;
export const PIXELS = SIDE * SIDE;

/** Where Debian's and Ubuntu's package dataset-fashion-mnist puts the files. */
export const USUAL_FOLDER = '/usr/share/datasets/fashion-mnist';

export interface Images {
  /** [images × PIXELS], from 0 to 255. */
  pixels: Uint8Array;
  labels: Uint8Array;
}

/** The 60,000 training and 10,000 test images, or nothing if the folder lacks them. */
export function loadFashionMnist(
  folder = USUAL_FOLDER,
): { train: Images; test: Images } | undefined {
  if (!existsSync(join(folder, 'train-images-idx3-ubyte.gz'))) return undefined;
  const read = (name: string, header: number) =>
    gunzipSync(readFileSync(join(folder, name))).subarray(header);
  const split = (name: string) => ({
    pixels: read(`${name}-images-idx3-ubyte.gz`, 16),
    labels: read(`${name}-labels-idx1-ubyte.gz`, 8),
  });
  return { train: split('train'), test: split('t10k') };
}
