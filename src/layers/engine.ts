/** The few private parts of TF.js's engine that the layers rely on. */

import * as tf from '@tensorflow/tfjs';

type Gradients = Record<string, () => tf.Tensor>;

interface Engine {
  state: { activeTape: object | null };
  nextTensorId(): number;
  track(tensor: tf.Tensor): void;
  isTapeOn(): boolean;
  runKernel(
    name: string,
    inputs: Record<string, tf.Tensor | undefined>,
    attributes?: object,
  ): unknown;
  addTapeNode(
    name: string,
    inputs: Record<string, tf.Tensor>,
    outputs: tf.Tensor[],
    gradients: (dy: tf.Tensor) => Gradients,
    saved: tf.Tensor[],
    attributes: object,
  ): void;
}

const engine = (): Engine => tf.engine() as unknown as Engine;

const { runKernel } = engine();

/**
 * Brings lazy inputs to the backend before a kernel starts. Half-way through one, that could grow
 * the wasm backend's heap and detach the views that the kernel holds of its other inputs.
 */
engine().runKernel = function (this: Engine, name, inputs, attributes): unknown {
  for (const key in inputs) void inputs[key]?.dataId;
  return runKernel.call(this, name, inputs, attributes);
};

export function nextTensorId(): number {
  return engine().nextTensorId();
}

/** Lets the enclosing `tf.tidy` dispose a tensor that the engine did not make. */
export function track(tensor: tf.Tensor): void {
  engine().track(tensor);
}

/** Identifies the gradient computation under way, if there is one. */
export function currentTape(): object | undefined {
  return (engine().isTapeOn() && engine().state.activeTape) || undefined;
}

/**
 * Puts an operation on the tape. Unlike with `tf.customGrad`, an input's gradient function runs
 * only if the caller asked for a gradient through that input.
 */
export function record(
  name: string,
  inputs: Record<string, tf.Tensor>,
  output: tf.Tensor,
  gradients: (dy: tf.Tensor) => Gradients,
): void {
  engine().addTapeNode(name, inputs, [output], gradients, [], {});
}
