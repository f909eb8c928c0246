import * as tf from '@tensorflow/tfjs';
import type { DenseArgs } from './stored-layer.js';

type Serializable = tf.serialization.Serializable;
type Initializer = ReturnType<typeof tf.initializers.zeros>;

/** An initialiser and a regulariser, as TF.js understands them. */
export interface WeightArgs {
  initializer?: Initializer;
  regularizer?: Serializable;
  /** The regulariser's strengths, for the row optimiser. */
  penalties: { l1?: number; l2?: number };
}

/**
 * Accepts each form that stock layers do: a name, an object or a saved config. TF.js does not
 * export its parsers, so an unbuilt Dense layer does the work.
 */
export function parseWeightArgs(
  weight: string,
  kernelInitializer: DenseArgs['kernelInitializer'],
  kernelRegularizer?: DenseArgs['kernelRegularizer'],
): WeightArgs {
  const parsed = tf.layers.dense({
    name: weight,
    units: 1,
    kernelInitializer,
    kernelRegularizer,
  }) as unknown as { kernelInitializer: Initializer; kernelRegularizer: Serializable | null };
  const regularizer = parsed.kernelRegularizer ?? undefined;
  if (regularizer && regularizer.getClassName() !== 'L1L2') {
    throw new TypeError(`${weight}Regularizer must be tf.regularizers.l1, l2 or l1l2.`);
  }
  return {
    initializer: kernelInitializer ? parsed.kernelInitializer : undefined,
    regularizer,
    penalties: regularizer?.getConfig() ?? {},
  };
}

/** An initialiser or regulariser as it stands in a saved config. */
export function serialize(object?: Serializable): tf.serialization.ConfigDict | null {
  return object ? { className: object.getClassName(), config: object.getConfig() } : null;
}

export function initialize(weight: tf.LayerVariable, initializer: Initializer): void {
  tf.tidy(() => void weight.write(initializer.apply(weight.shape, 'float32')));
}
