/** Seeded random graph models, in the forms that the converter writes. */
import * as tf from '@tensorflow/tfjs';
import { Random } from '../../src/base/random.js';
import { normal } from './helpers.js';

const [ROWS, WIDTH, UNITS] = [270, 4, 2048];
const FLOAT = { type: 'DT_FLOAT' };
const shapeOf = (...sizes: number[]) => ({ shape: { dim: sizes.map((size) => ({ size })) } });

/** Any six seeds in a row take every choice. */
export async function randomGraph(seed: number) {
  const choices = {
    /** Whether the first axis is time, along which the inputs add up. */
    history: seed % 2 === 0,
    top: (['fused sigmoid', 'softmax', 'logits'] as const)[seed % 3],
    /** What becomes of an input that has a default. */
    gain: (['left out', 'given', 'left out'] as const)[Math.floor(seed / 2) % 3],
  };
  const random = new Random(seed, 'graphs');
  const lengths = Array.from({ length: UNITS }, () => Math.exp(0.7 * random.normal() - 2));
  const weights = {
    kernel: normal([WIDTH, UNITS], seed).mul(lengths),
    // The longest neurons, which would often win, are banned.
    bias: tf.tensor(
      lengths.map((length) => (length > 0.9 ? -Infinity : 0.1 * random.normal() - 3)),
    ),
    half: tf.scalar(0.5),
    axis: tf.scalar(0, 'int32'),
  };
  const fused = ['BiasAdd', ...(choices.top === 'fused sigmoid' ? ['Sigmoid'] : [])];
  const node = [
    ...Object.keys(weights).map((name) => ({ name, op: 'Const' })),
    { name: 'x', op: 'Placeholder', attr: { dtype: FLOAT, shape: shapeOf(-1, WIDTH) } },
    { name: 'gain', op: 'PlaceholderWithDefault', input: ['half'], attr: { dtype: FLOAT } },
    { name: 'scaled', op: 'Mul', input: ['x', 'gain'] },
    choices.history
      ? { name: 'sums', op: 'Cumsum', input: ['scaled', 'axis'] }
      : { name: 'sums', op: 'Identity', input: ['scaled'] },
    { name: 'features', op: 'Sin', input: ['sums'] },
    {
      name: 'product',
      op: '_FusedMatMul',
      input: ['features', 'kernel', 'bias'],
      attr: { num_args: { i: 1 }, fused_ops: { list: { s: fused.map((op) => btoa(op)) } } },
    },
    { name: 'y', op: choices.top === 'softmax' ? 'Softmax' : 'Identity', input: ['product'] },
  ].filter(({ name }) => name !== 'axis' || choices.history);
  const { specs, data } = await tf.io.encodeWeights(weights);
  const files = { modelTopology: { node, versions: {} }, weightSpecs: specs, weightData: data };
  const stock = await tf.loadGraphModel(tf.io.fromMemory(files));
  const x = normal([ROWS, WIDTH], seed + 1);
  const named: tf.NamedTensorMap = choices.gain === 'given' ? { x, gain: tf.scalar(2) } : { x };
  return { stock, named, inputs: seed % 4 < 2 ? Object.values(named) : named, choices };
}
