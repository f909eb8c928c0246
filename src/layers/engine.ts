/** The few private parts of TF.js's engine that the layers call. patches.ts checks for them. */

import * as tf from '@tensorflow/tfjs';
import { requireMembers } from './private-members.js';

type Gradients = Record<string, () => tf.Tensor>;

export interface Engine {
  state: { activeTape: object | null };
  nextTensorId(): number;
  /** Lets the enclosing `tf.tidy` dispose a tensor that the engine did not make. */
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

export const engine = (): Engine => tf.engine() as unknown as Engine;

/** Identifies the gradient computation under way, if there is one. */
export function currentTape(): object | undefined {
  if (!engine().isTapeOn()) return undefined;
  const { state } = engine();
  requireMembers('Engine.state', state, ['activeTape']);
  return state.activeTape ?? undefined;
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

/** Makes a backward pass throw `message` if it needs a gradient of `outputs` by any of `inputs`. */
export function refuseGradient(
  inputs: Record<string, tf.Tensor>,
  outputs: tf.Tensor[],
  message: string,
): void {
  const refuse = (): never => {
    throw new Error(message);
  };
  engine().addTapeNode('RefusedGradient', inputs, outputs, refuse, [], {});
}
