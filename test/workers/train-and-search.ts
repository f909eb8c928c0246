import { LshIndex } from '../../src/ann.js';
import { SparseClassifier } from '../../src/classifier.js';
import { SparseLayer } from '../../src/sparse/layer.js';
import { topics } from '../classifier/topics.js';
import { idRows, normals, range } from '../engines.js';

const [ROWS, UNITS, INPUTS] = [64, 6000, 64];
const engine = { engine: 'native', threads: 3 } as const;

/** Jobs large enough to be shared among threads. Returns a way to start one more step. */
export async function trainAndSearch(): Promise<() => void> {
  const layer = new SparseLayer({ units: UNITS, inputs: INPUTS, rehashEvery: 2, ...engine });
  layer.initialize();
  const x = { rows: ROWS, values: normals(ROWS * INPUTS, 1) };
  const labels = idRows(range(ROWS).map((row) => [row, 90 * row]));
  const step = () => {
    const { backward } = layer.loss(x, labels, { kind: 'softmax', training: true });
    const how = { update: true, inputGradient: true, inBackground: true };
    backward(new Float32Array(ROWS).fill(1), how);
  };
  range(8).forEach(step);
  layer.topK(x, 5);
  layer.topK({ rows: 1, values: normals(INPUTS, 2) }, 5);
  layer.sample(x, { seed: 1 });

  const index = new LshIndex({ metric: 'euclidean', dimension: 32, ...engine });
  index.addAll(normals(32 * 3000, 3));
  index.searchAll(normals(32 * 100, 4), 5);

  await new SparseClassifier({ dimension: 16, ...engine }).train(topics(20, 10), { epochs: 1 });
  return step;
}
