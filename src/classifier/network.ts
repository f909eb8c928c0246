import { formatBytes } from '../base/memory.js';
import type { IdRows, SparseRows, State } from '../base/rows.js';
import { prefixed, under } from '../base/state.js';
import { copyInSteps, type Steps } from '../base/steps.js';
import { engineInfo } from '../kernels/index.js';
import type { TopK } from '../retrieval/retrieval.js';
import { SparseEmbedding } from '../sparse/embedding.js';
import { type Batch, SparseLayer } from '../sparse/layer.js';
import { checkMemory } from './memory.js';
import type { RuntimeOptions } from './options.js';

/** A wasm memory holds 4 GiB, and a step needs room for its scratch arrays. */
const WASM_BYTES = 3.75 * 2 ** 30;
/** Kernels index a matrix with 32-bit integers. */
const MAX_WEIGHTS = 2 ** 31 - 1;
const SHRINK = 'Lower the dimension or maxFeatures, or drop rare labels.';

export interface Sizes {
  features: number;
  labels: number;
  dimension: number;
}

export interface StepOptions {
  learningRate: number;
  dropout: number;
  /** Picks the dropout mask. */
  step: number;
  /** For each row, a loss so low that the row has nothing more to teach. */
  enough?: Float32Array;
}

/** Refuses a network of which `copies` would not fit, before any of it is allocated. */
export function checkFits(sizes: Sizes, runtime: RuntimeOptions, copies: number): void {
  const { features, labels, dimension } = sizes;
  const what = `A model of ${labels} labels, ${features} features and dimension ${dimension}`;
  if (Math.max(features, labels) * dimension > MAX_WEIGHTS) {
    throw new RangeError(`${what} has a matrix of more than ${MAX_WEIGHTS} weights. ${SHRINK}`);
  }
  const layers = [
    4 * features * (dimension + 1),
    SparseLayer.estimateBytes({ units: labels, inputs: dimension }),
  ];
  if (engineInfo(runtime).engine === 'wasm' && Math.max(...layers) > WASM_BYTES) {
    throw new RangeError(
      `${what} has a layer of ${formatBytes(Math.max(...layers))}, and the wasm engine holds ` +
        `${formatBytes(WASM_BYTES)}. Use the native engine. ${SHRINK}`,
    );
  }
  checkMemory(what, copies * (layers[0] + layers[1]), SHRINK);
}

const sum = (values: Float32Array): number => values.reduce((a, b) => a + b, 0);

/** A weighted sum of feature embeddings, then a hashed softmax layer: fastText's shape. */
export class Network {
  readonly embedding: SparseEmbedding;
  readonly layer: SparseLayer;

  /** The weights start at zero. */
  constructor({ features, labels, dimension }: Sizes, seed: number, runtime: RuntimeOptions) {
    const shared = { seed, ...runtime };
    this.embedding = new SparseEmbedding({ features, width: dimension, ...shared });
    this.layer = new SparseLayer({
      units: labels,
      inputs: dimension,
      inClassifier: true,
      ...shared,
    });
    this.layer.ownerKeepsUp = true;
  }

  /** Random weights, but for the rows that a smaller, trained network has. */
  *initialize(base?: Network): Steps {
    yield* this.embedding.initializeInSteps();
    yield* this.layer.initializeInSteps();
    if (!base) return;
    yield* this.setWeights(base.weights);
    this.layer.weightsChanged();
    yield* this.layer.rehashInSteps();
    // Old rows keep their Adagrad sums and so move gently; new rows start at zero and learn fast.
    const state = this.exportState();
    for (const [name, old] of Object.entries(base.exportState())) {
      if (name.includes('.optimizer.')) state[name] = old;
      if (!name.endsWith('.optimizer.slots')) continue;
      const weights = name.replace('state.optimizer.slots', 'weights');
      const growth = this.weights[weights].length / base.weights[weights].length;
      state[name] = new Float32Array(Math.round(old.length * growth));
      state[name].set(old);
    }
    yield* this.importState(state);
  }

  /** The live weights, by the names under which they are saved. */
  get weights(): Record<string, Float32Array> {
    const { embedding, layer } = this;
    return {
      'embedding.weights': embedding.weights,
      'output.weights': layer.weights,
      'output.bias': layer.bias,
    };
  }

  /** The live weights, with the hash table and the optimiser's state. */
  exportState(): State {
    return {
      ...this.weights,
      ...prefixed('embedding.state.', this.embedding.exportState()),
      ...prefixed('output.state.', this.layer.exportState({ checkpoint: true })),
    };
  }

  /** The weights must be sound. */
  *importState(state: State): Steps {
    yield* this.setWeights(state);
    this.embedding.importState(under('embedding.state.', state));
    yield 1;
    yield* this.layer.startImport(under('output.state.', state));
  }

  private *setWeights(state: State): Steps {
    for (const [name, live] of Object.entries(this.weights)) {
      if (state[name] !== live) yield* copyInSteps(state[name] as Float32Array, live);
    }
  }

  hidden(features: SparseRows): Batch {
    return { rows: features.offsets.length - 1, values: this.embedding.forward(features) };
  }

  /** One step of training, which the layer's `keepUp` must follow. Returns the sum of the rows' losses. */
  step(features: SparseRows, labels: IdRows, options: StepOptions): number {
    const { embedding, layer } = this;
    embedding.optimizer.learningRate = layer.optimizer.learningRate = options.learningRate;
    const hidden = this.hidden(features);
    embedding.dropout(hidden.values, options.dropout, options.step);
    const { losses, backward } = layer.loss(hidden, labels, { kind: 'softmax', training: true });
    const { enough } = options;
    const scales = losses.map((loss, row) => (enough && loss < enough[row] ? 0 : 1 / hidden.rows));
    if (!scales.some(Boolean)) return sum(losses);
    const gradient = backward(scales, {
      update: true,
      inputGradient: true,
      inBackground: true,
    });
    embedding.update(features, gradient, {
      dropout: { rate: options.dropout, step: options.step },
    });
    return sum(losses);
  }

  /** The sum of the rows' losses, with no training. */
  loss(features: SparseRows, labels: IdRows): number {
    const options = { kind: 'softmax', training: false } as const;
    return sum(this.layer.loss(this.hidden(features), labels, options).losses);
  }

  topK(features: SparseRows, k: number, options: Parameters<SparseLayer['topK']>[2]): TopK {
    return this.layer.topK(this.hidden(features), k, options);
  }

  dispose(): void {
    this.embedding.dispose();
    this.layer.dispose();
  }
}
