import * as tf from '@tensorflow/tfjs';
import { checkBias } from '../base/check.js';
import type { State } from '../base/rows.js';
import { finish, type Steps } from '../base/steps.js';
import { checkMatrix } from '../vectors/batch.js';
import { sharedKernels } from '../vectors/matrix.js';
import { refuseGradient } from './engine.js';
import { floatsOf } from './lazy-tensor.js';
import { requireMembers } from './private-members.js';

/** Where a weight's values really live. */
export interface Store {
  /** A fresh copy, in TF.js's layout. */
  read(): Steps<Float32Array>;
  write(values: Float32Array): void;
}

/** What a layer saves beside its weights. */
export interface Stateful {
  /** Its weights and its state as they are at the call, whatever happens to the layer next. */
  snapshot(): Promise<{ weights: Map<tf.LayerVariable, Float32Array>; state: State }>;
  importState(state: State): void;
  /** The keys of the state that predictions need, as they were last saved. */
  savedKeys: string[];
  /** The keys that the layer's topology listed, while its model is yet to be given its weights. */
  awaited?: { keys: string[]; fetching: boolean };
}

/** What a weight tells its layer of. */
export interface WeightEvents {
  onOptimizerStep(): void;
  onDispose(): void;
}

/**
 * A weight that TF.js can list, read, write and save, but whose values stay in a store of ours.
 *
 * Optimisers keep full-size slots for each variable that they meet, and they find it by name. So
 * the weight lends its name and id to a scalar variable, the anchor, which is all that the tape
 * and the optimiser ever see.
 */
export class StoredWeight extends tf.LayerVariable {
  readonly anchor: tf.Variable;
  /** Set on the one weight of each layer that the layer's state is saved with. */
  stateful?: Stateful;

  constructor(
    name: string,
    shape: number[],
    readonly store: Store,
    private readonly events: WeightEvents,
  ) {
    const zero = tf.scalar(0);
    super(zero, 'float32', name);
    zero.dispose();
    requireMembers('LayerVariable', this, ['val']);
    const anchor = (this.anchor = this.val);
    anchor.assign = (value) => {
      tf.Variable.prototype.assign.call(anchor, value);
      events.onOptimizerStep();
    };
    Object.assign(this, { shape, val: new StoreView(shape, store, anchor) });
  }

  override dispose(): void {
    this.events.onDispose();
    super.dispose();
    this.anchor.dispose();
  }
}

/** Follows an operation that was just put on the tape, in case one of its inputs is such a weight. */
export function refuseWeightGradients(
  inputs: Record<string, tf.Tensor>,
  outputs: tf.Tensor[],
): void {
  for (const key in inputs) {
    const anchor = StoreView.anchorOf(inputs[key]);
    if (!anchor) continue;
    refuseGradient(
      { anchor },
      outputs,
      `No gradient can flow through getWeights() to ${anchor.name}, as a tied layer or a penalty ` +
        'needs, because its layer updates its own rows. Use a stock layer there, or freeze this ' +
        "one, or give the penalty as the layer's regularizer.",
    );
  }
}

/** What `getWeights` returns. Like a stock layer's variable, it always shows the current values. */
class StoreView extends tf.Tensor {
  readonly #store: Store;
  readonly #anchor: tf.Variable;
  #copy?: tf.Tensor;

  constructor(shape: number[], store: Store, anchor: tf.Variable) {
    super(shape, 'float32', {}, anchor.id);
    this.#store = store;
    this.#anchor = anchor;
    Object.defineProperty(this, 'dataId', { get: () => this.#onBackend().dataId });
  }

  static anchorOf(tensor?: tf.Tensor): tf.Variable | undefined {
    return tensor && #anchor in tensor ? tensor.#anchor : undefined;
  }

  get name(): string {
    return this.#anchor.name;
  }

  get trainable(): boolean {
    return this.#anchor.trainable;
  }

  set trainable(trainable: boolean) {
    this.#anchor.trainable = trainable;
  }

  override get isDisposed(): boolean {
    return this.#anchor.isDisposed;
  }

  override dataSync<D extends tf.DataType = tf.NumericDataType>(): tf.DataTypeMap[D] {
    this.throwIfDisposed();
    return finish(this.#store.read()) as tf.DataTypeMap[D];
  }

  override async data<D extends tf.DataType = tf.NumericDataType>(): Promise<tf.DataTypeMap[D]> {
    return this.dataSync<D>();
  }

  assign(value: tf.Tensor): void {
    tf.util.assertShapesMatch(this.shape, value.shape, `Cannot assign to ${this.name}:`);
    const values = floatsOf(value);
    const name = `The new value of ${this.name}`;
    if (this.rank === 1) checkBias(name, values);
    else checkMatrix(sharedKernels(), name, values, this.shape[0], this.shape[1]!);
    this.#store.write(values);
  }

  /** Drops the backend's copy, if there is one. The weight itself goes with its layer. */
  override dispose(): void {
    this.#copy?.dispose();
  }

  /** The copy belongs to the scope of the op that asked for it, and ends with that op. */
  #onBackend(): tf.Tensor {
    if (!this.#copy || this.#copy.isDisposed) this.#copy = tf.tensor(this.dataSync(), this.shape);
    return this.#copy;
  }
}
