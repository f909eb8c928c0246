/** The activations that run outside TF.js, on row-major matrices. */

import { logSumExp, sigmoid, softmax } from '../serving/softmax.js';

export const ACTIVATIONS = ['linear', 'softmax', 'logSoftmax', 'sigmoid', 'relu'] as const;
export type Activation = (typeof ACTIVATIONS)[number];

export function isActivation(name: unknown): name is Activation {
  return ACTIVATIONS.includes(name as Activation);
}

/** Turns logits into outputs, in place. */
export function activate(activation: Activation, z: Float32Array, width: number): Float32Array {
  if (activation === 'relu') {
    for (let i = 0; i < z.length; i++) z[i] = Math.max(z[i], 0);
  } else if (activation === 'sigmoid') {
    for (let i = 0; i < z.length; i++) z[i] = sigmoid(z[i]);
  } else if (activation === 'softmax') {
    for (let start = 0; start < z.length; start += width) softmax(z, start, start + width);
  } else if (activation === 'logSoftmax') {
    for (let start = 0; start < z.length; start += width) {
      const total = logSumExp(z.subarray(start, start + width));
      for (let i = start; i < start + width; i++) z[i] -= total;
    }
  }
  return z;
}

/** The gradient by the logits, from the outputs `y` and the gradient by them. */
export function logitGradient(
  activation: Activation,
  y: Float32Array,
  dy: Float32Array,
  width: number,
): Float32Array {
  if (activation === 'linear') return dy;
  const dz = new Float32Array(dy.length);
  if (activation === 'relu') {
    for (let i = 0; i < dz.length; i++) dz[i] = y[i] > 0 ? dy[i] : 0;
  } else if (activation === 'sigmoid') {
    for (let i = 0; i < dz.length; i++) dz[i] = y[i] * (1 - y[i]) * dy[i];
  } else if (activation === 'logSoftmax') {
    for (let start = 0; start < dz.length; start += width) {
      let sum = 0;
      for (let i = start; i < start + width; i++) sum += dy[i];
      for (let i = start; i < start + width; i++) dz[i] = dy[i] - Math.exp(y[i]) * sum;
    }
  } else {
    for (let start = 0; start < dz.length; start += width) {
      let mean = 0;
      for (let i = start; i < start + width; i++) mean += y[i] * dy[i];
      for (let i = start; i < start + width; i++) dz[i] = y[i] * (dy[i] - mean);
    }
  }
  return dz;
}
