/**
 * Lets each step of `fit` use again the arrays that our layers passed to each other in the step
 * before. As garbage they would cost more than they seem to: V8 counts them towards a full
 * collection, and would mark the whole heap every few dozen steps.
 */
import { Ambient } from './ambient.js';

interface Holder {
  readonly isDisposed: boolean;
}

interface Step {
  spare: Float32Array[];
  /** The arrays that only our layers have seen, with the tensors that hold each. */
  lent: Map<Float32Array, Holder[]>;
}

const current = new Ambient<Step>();

/** `step`, made to keep for its next call each array whose holders it has all disposed of. */
export function reusingArrays<Data, Result>(step: (data: Data) => Result): typeof step {
  let kept: WeakRef<Float32Array[]> | undefined;
  return (data) => {
    const state: Step = { spare: kept?.deref() ?? [], lent: new Map() };
    const result = current.during(state, () => step(data));
    const free = [...state.lent].filter(([, holders]) => holders.every((one) => one.isDisposed));
    kept = new WeakRef(free.map(([array]) => array));
    return result;
  };
}

/** An array with any contents. Only a holder may refer to it once the step is over. */
export function arrayForStep(length: number): Float32Array {
  const step = current.value;
  const place = step?.spare.findIndex((array) => array.length === length) ?? -1;
  const array = place < 0 ? new Float32Array(length) : step!.spare.splice(place, 1)[0];
  step?.lent.set(array, []);
  return array;
}

export function holdArray(array: Float32Array, holder: Holder): void {
  current.value?.lent.get(array)?.push(holder);
}

/** Other code has seen the array, and may keep it. */
export function giveAwayArray(array: Float32Array): void {
  current.value?.lent.delete(array);
}
