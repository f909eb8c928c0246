/**
 * A layer's own optimiser takes large first steps, which suit random weights and destroy trained
 * ones. So a layer that was given its weights, and no rate, steps as the model's optimiser does.
 */

import * as tf from '@tensorflow/tfjs';
import type { Imitation, OptimizerName } from '../sparse/optimizer.js';
import { Ambient } from './ambient.js';

/** The fields of the optimisers' configs. Each has only its own. */
interface Config {
  learningRate: number;
  epsilon: number;
  momentum: number;
  initialAccumulatorValue: number;
}

/** What momentum multiplies a steady gradient's step by, at step `t` from 1. */
const momentumGain = (momentum: number, t: number): number =>
  momentum === 1 ? t : (1 - momentum ** t) / (1 - momentum);

const likeAdam = ({ learningRate, epsilon }: Config): Imitation => ({
  name: 'adam',
  rate: learningRate,
  epsilon,
});

/** For each of TF.js's optimiser classes, the row rule whose steps come nearest to its own. */
const IMITATIONS = {
  SGDOptimizer: ({ learningRate }) => ({ name: 'sgd', rate: learningRate }),
  MomentumOptimizer: ({ learningRate, momentum }, t) => ({
    name: 'sgd',
    rate: learningRate * momentumGain(momentum, t),
  }),
  AdagradOptimizer: ({ learningRate, initialAccumulatorValue }) => ({
    name: 'adagrad',
    rate: learningRate,
    initialSquares: initialAccumulatorValue,
  }),
  AdamOptimizer: likeAdam,
  AdamaxOptimizer: likeAdam,
  // RMSProp adds its epsilon under the root.
  RMSPropOptimizer: ({ learningRate, momentum, epsilon }, t) => ({
    name: 'adam',
    rate: learningRate * momentumGain(momentum, t),
    epsilon: Math.sqrt(epsilon),
  }),
  // TF.js's Adadelta divides by its sums from before the step. They stay equal, so it is SGD.
  AdadeltaOptimizer: ({ learningRate }) => ({ name: 'sgd', rate: learningRate }),
} satisfies Record<string, (config: Config, t: number) => Imitation>;

export const OPTIMIZER_CLASSES = Object.keys(IMITATIONS) as (keyof typeof IMITATIONS)[];

/** For an optimiser that is none of TF.js's: a step small enough to do no harm. */
export const CAUTIOUS_STEP: Imitation = { name: 'adam', rate: 1e-4 };

/** One of TF.js's optimisers, with the name of its class. */
export interface ModelOptimizer {
  kind: keyof typeof IMITATIONS;
  optimizer: tf.Optimizer;
}

/** The optimiser that is applying its gradients now. */
export const applying = new Ambient<ModelOptimizer>();

export function recognize(optimizer: tf.Optimizer): ModelOptimizer | undefined {
  // Momentum's class extends SGD's. TF.js's `instanceof` would pass any optimiser for any class.
  const kind = OPTIMIZER_CLASSES.findLast((name) =>
    Object.prototype.isPrototypeOf.call(tf[name].prototype, optimizer),
  );
  return kind && { kind, optimizer };
}

export function rateOf({ optimizer }: ModelOptimizer): number {
  return optimizer.getConfig().learningRate as number;
}

/** How to take step `t` like the model's optimiser. */
export function imitationOf(
  { kind, optimizer }: ModelOptimizer,
  t: number,
  preferred?: OptimizerName,
): Imitation {
  const imitation = IMITATIONS[kind](optimizer.getConfig() as unknown as Config, t);
  // To both of these a rate is the size of a step, so a layer that asked for Adagrad can keep it.
  const keepsAdagrad = preferred === 'adagrad' && imitation.name === 'adam';
  return keepsAdagrad ? { ...imitation, name: 'adagrad' } : imitation;
}
