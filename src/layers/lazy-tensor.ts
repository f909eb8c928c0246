import * as tf from '@tensorflow/tfjs';
import { engine } from './engine.js';
import { giveAwayArray, holdArray } from './reuse.js';

/**
 * A float32 tensor whose values are computed when first read, and reach the backend only if a
 * TF.js op uses them. A wide layer can so return its true [batch, units] shape for nothing, and
 * our layers pass arrays to each other without a round trip through the backend.
 */
export class LazyTensor extends tf.Tensor {
  readonly #compute: () => Float32Array;
  #values?: Float32Array;
  #onBackend?: tf.Tensor;

  /** TF.js's own test, which would be inherited, passes any tensor. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    return Function.prototype[Symbol.hasInstance].call(this, value);
  }

  // Every kernel finds its input by `dataId`. An accessor on each instance would be slow to make.
  static {
    Object.defineProperty(this.prototype, 'dataId', {
      get(this: LazyTensor) {
        return (this.#onBackend ??= tf.keep(tf.tensor(this.dataSync(), this.shape))).dataId;
      },
      set() {},
    });
  }

  constructor(shape: number[], compute: () => Float32Array) {
    super(shape, 'float32', {}, engine().nextTensorId());
    this.#compute = compute;
    engine().track(this);
  }

  override dataSync<D extends tf.DataType = tf.NumericDataType>(): tf.DataTypeMap[D] {
    const values = this.borrow();
    giveAwayArray(values);
    return values as tf.DataTypeMap[D];
  }

  /** The values, for one of our layers to read until the training step ends or `holder` is disposed. */
  borrow(holder: tf.Tensor = this): Float32Array {
    this.throwIfDisposed();
    holdArray((this.#values ??= this.#compute()), holder);
    return this.#values;
  }

  override async data<D extends tf.DataType = tf.NumericDataType>(): Promise<tf.DataTypeMap[D]> {
    return this.dataSync<D>();
  }

  override dispose(): void {
    this.kerasMask?.dispose();
    this.#onBackend?.dispose();
    this.#values = undefined;
    this.isDisposedInternal = true;
  }
}

/** Wraps an array that nobody will write to again. */
export function hostTensor(shape: number[], values: Float32Array): tf.Tensor {
  const tensor = new LazyTensor(shape, () => values);
  holdArray(values, tensor);
  return tensor;
}

/** A tensor's values as floats. They may be the backend's own, so never write to them. */
export function floatsOf(tensor: tf.Tensor): Float32Array {
  const values = tensor.dataSync();
  return values instanceof Float32Array ? values : Float32Array.from(values);
}
