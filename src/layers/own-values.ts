/** Entries in a fingerprint. */
const SAMPLED = 4096;
/** Values that point this much the same way, with at most twice the length, have one ancestor. */
const LEAST_COSINE = 0.5;

/**
 * Tells a weight's own values from strangers, when it is written to. To restore the best epoch, or
 * to average or prune weights, is to go on with one training run. Strangers start a new one.
 */
export class OwnValues {
  readonly #handedOut = new Set<number>();

  /** Notes values that leave the weight, and returns them. */
  lend(values: Float32Array): Float32Array {
    this.#handedOut.add(fingerprint(values));
    return values;
  }

  /** How `values` relate to the weight's `present` ones. */
  compare(values: Float32Array, present: () => Float32Array): 'same' | 'related' | 'strange' {
    if (this.#handedOut.size === 0) return 'strange';
    const old = present();
    let [product, oldSquares, newSquares, same] = [0, 0, 0, true];
    for (let i = 0; i < old.length; i++) {
      same &&= old[i] === values[i];
      product += old[i] * values[i];
      oldSquares += old[i] * old[i];
      newSquares += values[i] * values[i];
    }
    if (same) return 'same';
    const isNear =
      product > LEAST_COSINE * Math.sqrt(oldSquares * newSquares) && newSquares <= 4 * oldSquares;
    return isNear || this.#handedOut.has(fingerprint(values)) ? 'related' : 'strange';
  }
}

function fingerprint(values: Float32Array): number {
  const stride = Math.floor(values.length / SAMPLED) | 1;
  let sum = 0;
  for (let i = 0; i < values.length; i += stride) sum += values[i] * Math.sin(i + 1);
  return sum;
}
