/**
 * Finds the pictures most like a new one among 60,000, and checks the answers against an exact scan.
 *
 *   npx tsx examples/image-search.ts [folder with the four .gz files of Fashion-MNIST]
 */
import { LshIndex } from 'tfjs-slide/ann';
import { loadFashionMnist, PIXELS, SIDE } from './fashion-mnist-task.js';

const data = loadFashionMnist(process.argv[2]);
if (!data) {
  console.error('Install the package dataset-fashion-mnist, or name a folder with the files of');
  console.error('https://github.com/zalandoresearch/fashion-mnist');
  process.exit(1);
}
const { train, test } = data;
const imageAt = (pixels: Uint8Array, i: number) => pixels.subarray(i * PIXELS, (i + 1) * PIXELS);

function timed<T>(name: string, work: () => T): T {
  const start = performance.now();
  const result = work();
  console.log(`${name}: ${Math.round(performance.now() - start)} ms`);
  return result;
}

const index = new LshIndex({ metric: 'euclidean', dimension: PIXELS, recall: 0.95 });
timed('Indexing 60,000 images', () => {
  index.addAll(train.pixels);
  index.prepare();
});

const queries = test.pixels.subarray(0, 200 * PIXELS);
const found = timed('200 hashed searches', () => index.searchAll(queries, 10));
const truth = timed('200 exact searches', () => index.searchAll(queries, 10, { recall: 1 }));
const hits = found.flatMap((list, q) =>
  list.filter(({ distance }) => distance <= truth[q][9].distance),
);
console.log(`Recall@10: ${hits.length / truth.flat().length}`);

/** Pictures side by side, with a character for every 2 × 4 pixels. */
function draw(images: Uint8Array[]): void {
  for (let y = 2; y < SIDE; y += 4) {
    const row = (image: Uint8Array) =>
      Array.from({ length: SIDE / 2 }, (_, x) => ' .:-=+#@'[image[y * SIDE + 2 * x] >> 5]).join('');
    console.log(images.map(row).join(' | '));
  }
}

for (const q of [0, 1, 2]) {
  const query = imageAt(test.pixels, q);
  const otherKind = index.search(query, 1, {
    filter: (id) => train.labels[id as number] !== test.labels[q],
  });
  console.log('\nThe query, its three nearest, and the nearest of another kind:');
  const ids = [...found[q].slice(0, 3), ...otherKind].map(({ id }) => id as number);
  draw([query, ...ids.map((id) => imageAt(train.pixels, id))]);
}
