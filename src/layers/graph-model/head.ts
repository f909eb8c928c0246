/**
 * The head of a GraphModel is its last MatMul by a constant, with all that follows it. An
 * accelerated model keeps its whole graph, so `predict` stays exact and plain TF.js still loads it.
 * Its metadata describes each hashed head, and the head's state is saved as extra weights.
 */

import * as tf from '@tensorflow/tfjs';
import { checkChoice, checkInteger, checkList, checkNumber } from '../../base/check.js';
import { checkObject, show } from '../../base/check.js';
import { restoring } from '../../base/errors.js';
import { DEFAULT_SEED } from '../../base/random.js';
import type { State } from '../../base/rows.js';
import { under } from '../../base/state.js';
import { copyInSteps, finish, eachInSteps, SharedWork, type Steps } from '../../base/steps.js';
import { transposeInSteps } from '../../base/transpose.js';
import { FrozenLayer } from '../../serving/frozen-layer.js';
import { ACTIVATIONS } from '../activation.js';
import { floatsOf } from '../lazy-tensor.js';
import type { Readout } from '../readout.js';

/** The key of {@link SavedHeads} in the model's metadata, and the start of the state's names. */
export const METADATA_KEY = 'tfjsSlide';
export const HEADS_VERSION = 2;

/** Arithmetic between the MatMul and the activation, with a constant for all units or for each. */
export interface Term {
  op: 'add' | 'subtract' | 'multiply' | 'divide';
  weight: string;
}

/** A Reshape to the shape that a node computes, or a Squeeze of these axes. */
export type ShapeChange = { reshape: string } | { squeeze: number[] };

/** Strings are names of nodes in the graph. */
export interface Head {
  /** The output, by its name in `model.outputNodes`. */
  output: string;
  matMul: string;
  /** What the MatMul multiplies by its kernel. */
  features: string;
  kernel: string;
  /** Whether the kernel is [units, inputs], as a tied embedding is, and not [inputs, units]. */
  transposed: boolean;
  /** These are folded into the hashed neurons, so the readout starts at the activation. */
  terms: Term[];
  shapeChanges: ShapeChange[];
  readout: Readout;
}

export interface SavedHeads {
  formatVersion: number;
  heads: Head[];
}

const ARITHMETIC = {
  add: (a: number, b: number) => a + b,
  subtract: (a: number, b: number) => a - b,
  multiply: (a: number, b: number) => a * b,
  divide: (a: number, b: number) => a / b,
};

/** The heads that `accelerate` hashed; none for a stock model. */
export function savedHeads(model: tf.GraphModel): Head[] {
  const saved = (model.metadata as Record<string, SavedHeads> | undefined)?.[METADATA_KEY];
  if (saved && ![1, HEADS_VERSION].includes(saved.formatVersion)) {
    throw new Error(
      `This graph model was accelerated in format ${show(saved.formatVersion)}, and this ` +
        `tfjs-slide reads formats 1 to ${HEADS_VERSION}. Upgrade tfjs-slide.`,
    );
  }
  if (!saved) return [];
  return restoring('The accelerated graph model', () => {
    for (const head of checkList('heads', saved.heads))
      checkHead(model, checkObject('a head', head));
    return saved.heads;
  });
}

function checkHead(model: tf.GraphModel, head: Head): void {
  checkChoice('the output of a head', head.output, model.outputNodes);
  if (weightOf(model, head.kernel).rank !== 2 || typeof head.transposed !== 'boolean') {
    throw new TypeError(`its kernel ${head.kernel} is not described as a matrix.`);
  }
  const { units } = sizeOf(model, head);
  for (const term of checkList('terms', head.terms)) {
    checkChoice('the op of a term', checkObject('a term', term).op, Object.keys(ARITHMETIC));
    const { size } = weightOf(model, term.weight);
    if (size !== 1 && size !== units) throw new RangeError(`${term.weight} has the wrong size.`);
  }
  for (const change of checkList('shapeChanges', head.shapeChanges)) {
    if ('reshape' in checkObject('a change of shape', change)) continue;
    const { squeeze } = change as { squeeze: number[] };
    for (const axis of checkList('squeeze', squeeze)) checkInteger('an axis', axis, -8, 8);
  }
  if (nodesBelow(head).some((node) => typeof node !== 'string')) {
    throw new TypeError('a head does not name the nodes below it.');
  }
  const { inner, activation, outer } = checkObject('readout', head.readout);
  checkChoice('activation', activation, ACTIVATIONS);
  for (const line of [inner, outer]) {
    checkNumber('scale', checkObject('a line of the readout', line).scale, Number.MIN_VALUE);
    checkNumber('offset', line.offset, -Number.MAX_VALUE);
  }
}

export function statePrefix({ output }: Head): string {
  return `${METADATA_KEY}/${output}/state/`;
}

export function sizeOf(model: tf.GraphModel, head: Head): { units: number; inputs: number } {
  const [rows, columns] = weightOf(model, head.kernel).shape;
  return head.transposed ? { units: rows, inputs: columns } : { units: columns, inputs: rows };
}

/** Writes the head's neurons, one a row, and adds to a zeroed `bias`, with the terms folded in. */
export function* foldNeurons(
  model: tf.GraphModel,
  head: Head,
  { weights, bias }: { weights: Float32Array; bias: Float32Array },
): Steps {
  const { units, inputs } = sizeOf(model, head);
  const kernel = floatsOf(weightOf(model, head.kernel));
  yield* head.transposed ? copyInSteps(kernel, weights) : transposeInSteps(kernel, inputs, weights);

  const scales = new Float64Array(units).fill(1);
  for (const { op, weight } of head.terms) {
    const values = floatsOf(weightOf(model, weight));
    for (let unit = 0; unit < units; unit++) {
      const value = values[values.length === 1 ? 0 : unit];
      bias[unit] = ARITHMETIC[op](bias[unit], value);
      if (op === 'multiply' || op === 'divide') scales[unit] = ARITHMETIC[op](scales[unit], value);
    }
  }
  if (scales.every((scale) => scale === 1)) return;
  yield* eachInSteps(units, (unit) => {
    for (let i = unit * inputs; i < (unit + 1) * inputs; i++) weights[i] *= scales[unit];
  });
}

/** The hashed layer of a saved head. It is made by the first query. */
export class HashedGraphHead {
  #layer?: FrozenLayer;
  readonly #making: SharedWork;

  constructor(model: tf.GraphModel, head: Head) {
    this.#making = new SharedWork(this.#restore(model, head));
  }

  get core(): FrozenLayer {
    finish(this.prepare());
    if (!this.#layer) throw new Error('This graph model has been disposed.');
    return this.#layer;
  }

  prepare(): Steps {
    return this.#making.rest();
  }

  dispose(): void {
    this.#making.abandon({ result: undefined });
    this.#layer?.dispose();
    this.#layer = undefined;
  }

  *#restore(model: tf.GraphModel, head: Head): Steps {
    const layer = (this.#layer = FrozenLayer.floats({
      ...sizeOf(model, head),
      seed: DEFAULT_SEED,
    }));
    yield* foldNeurons(model, head, layer.neurons);
    const state: State = {};
    for (const [key, [tensor]] of Object.entries(under(statePrefix(head), model.weights))) {
      state[key] = tensor.dataSync<'float32' | 'int32'>();
    }
    yield* layer.importState(state);
  }
}

/** The nodes to run for a head: its features, and then the shape of each Reshape. */
export function nodesBelow({ features, shapeChanges }: Head): string[] {
  return [
    features,
    ...shapeChanges.flatMap((change) => ('reshape' in change ? change.reshape : [])),
  ];
}

/** The output's shape, from the tensors of `nodesBelow`; none if the units leave the last axis. */
export function outputShape(
  head: Head,
  units: number,
  [features, ...shapes]: tf.Tensor[],
): number[] | undefined {
  let shape = [...features.shape.slice(0, -1), units];
  for (const change of head.shapeChanges) {
    const size = tf.util.sizeFromShape(shape);
    shape =
      'reshape' in change
        ? tf.util.inferFromImplicitShape([...shapes.shift()!.dataSync()], size)
        : tf.util.squeezeShape(shape, change.squeeze.length ? change.squeeze : undefined).newShape;
    if (shape.at(-1) !== units) return undefined;
  }
  return shape;
}

function weightOf(model: tf.GraphModel, name: string): tf.Tensor {
  const tensor = typeof name === 'string' && model.weights[name]?.[0];
  if (!tensor) throw new RangeError(`it has no weight ${show(name)}.`);
  return tensor;
}
