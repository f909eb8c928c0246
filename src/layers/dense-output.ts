import type * as tf from '@tensorflow/tfjs';
import type { SparseRows } from '../base/rows.js';
import { checkMatrix, type Batch } from '../vectors/batch.js';
import type { SparseLayer } from '../sparse/layer.js';
import { activate, logitGradient, type Activation } from './activation.js';
import { floatsOf, hostTensor, LazyTensor } from './lazy-tensor.js';
import type { Backward, StoredLayer } from './stored-layer.js';

/** What a `slideDense` layer is to its output and its loss. */
export interface WideLayer extends StoredLayer<SparseLayer> {
  readonly units: number;
  readonly activation: Activation;
  readonly labelSmoothing: number;
}

const EXACT_PATH_ADVICE =
  'is training by the slow, exact path, because the loss or a later layer reads all of its ' +
  'outputs. For the fast path, end the model with it and compile with `loss: layer.loss`. In a ' +
  'custom loop, pass `model.apply(x)` to `layer.loss`, not `model.predict(x)`.';

/**
 * The output of a `slideDense` layer. Its loss, its metrics and `predictTopK` work from the
 * layer's input, which this carries, so the [batch, units] values exist only if others read them.
 */
export class DenseOutput extends LazyTensor {
  readonly batch: Batch;
  #active?: SparseRows;
  #all?: Float32Array;

  constructor(
    readonly layer: WideLayer,
    readonly input: tf.Tensor,
    readonly mode: { training: boolean; exact: boolean },
    private readonly onDispose: (output: DenseOutput) => void,
  ) {
    super([...input.shape.slice(0, -1), layer.units], () => this.#values());
    const width = input.shape[input.rank - 1];
    const nonZeros = input instanceof DenseOutput ? input.nonZeros : undefined;
    const { rows, values } = (this.batch = {
      rows: input.size / width,
      // The caller may write to its array again before this output is read.
      values: input instanceof LazyTensor ? input.borrow(this) : floatsOf(input).slice(),
      nonZeros,
    });
    if (!nonZeros)
      checkMatrix(layer.core.kernels, `The input of layer ${layer.name}`, values, rows, width);
  }

  /** A hidden layer's outputs without the zeros, for the next layer to skip them. */
  get nonZeros(): SparseRows | undefined {
    return this.#sparse ? this.#activeOutputs() : undefined;
  }

  /** Whether `predict` may show zeros for inactive neurons. Zero is no stand-in for a logit. */
  get mayShowZeros(): boolean {
    const { activation, core } = this.layer;
    const isProbability = activation === 'softmax' || activation === 'sigmoid';
    return isProbability && core.hashed && !this.mode.exact && !this.mode.training;
  }

  /** The outputs of the active neurons with zeros for the rest, and the sum of them all. */
  withZeros(): { tensor: tf.Tensor; sum: number } {
    const sum = this.#activeOutputs().values.reduce((all, value) => all + value, 0);
    return { tensor: hostTensor(this.shape, this.#activeAmongZeros()), sum };
  }

  /** The backward pass for those who read the values. */
  backward(): Backward {
    const { layer, batch } = this;
    const { activation, core, units } = layer;
    let step: (update: boolean) => Float32Array;
    const prepare = (dy: Float32Array): typeof step => {
      if (this.#sparse) {
        const active = this.#activeOutputs();
        const values = new Float32Array(active.ids.length);
        forEachPlace(active, units, (p, place) => (values[p] = dy[place]));
        const dz = { ...active, values };
        return (update) => core.backwardActive(batch, dz, { update, inputGradient: !update });
      }
      const dz = logitGradient(activation, this.#allOutputs(), dy, units);
      return (update) => core.backwardAll(batch, dz, { update, inputGradient: !update });
    };
    return {
      inputGradient: (dy) => (step ??= prepare(dy))(false),
      update: (dy) => {
        if (core.hashed && activation !== 'relu') layer.warnOnce(EXACT_PATH_ADVICE);
        (step ??= prepare(dy))(true);
      },
    };
  }

  override dispose(): void {
    super.dispose();
    this.onDispose(this);
  }

  /**
   * Whether inactive neurons are zero to those who read the values. Only a hidden layer is trained
   * that way: whatever reads an output layer in training sees every neuron, and so it does always.
   */
  get #sparse(): boolean {
    const { activation, core } = this.layer;
    return activation === 'relu' && core.hashed && !this.mode.exact;
  }

  #values(): Float32Array {
    return this.#sparse ? this.#activeAmongZeros() : this.#allOutputs();
  }

  #activeAmongZeros(): Float32Array {
    const active = this.#activeOutputs();
    const values = new Float32Array(this.size);
    forEachPlace(active, this.layer.units, (p, place) => (values[place] = active.values[p]));
    return values;
  }

  #activeOutputs(): SparseRows {
    const { activation, core } = this.layer;
    const output = activation as 'softmax' | 'sigmoid' | 'relu';
    return (this.#active ??= core.activeOutputs(this.batch, output, this.mode));
  }

  #allOutputs(): Float32Array {
    const { activation, core, units } = this.layer;
    return (this.#all ??= activate(activation, core.logits(this.batch), units));
  }
}

/** Visits each entry of `rows` with its place in the full matrix. */
function forEachPlace(
  { offsets, ids }: SparseRows,
  width: number,
  visit: (entry: number, place: number) => void,
): void {
  for (let row = 0; row + 1 < offsets.length; row++) {
    for (let p = offsets[row]; p < offsets[row + 1]; p++) visit(p, row * width + ids[p]);
  }
}
