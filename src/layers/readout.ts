/** What a model does to a wide layer's logits before it returns them, where that keeps their order. */

import type { TopK } from '../retrieval/retrieval.js';
import type { Restriction } from '../serving/restriction.js';
import type { Queryable } from '../serving/searcher.js';
import { type Batch, sliceBatch } from '../vectors/batch.js';
import { activate, type Activation } from './activation.js';

/** y = scale · x + offset, with a positive scale. */
export interface Line {
  scale: number;
  offset: number;
}

export type Step = Activation | Line;

/** An output is outer(activation(inner(logit))). */
export interface Readout {
  inner: Line;
  activation: Activation;
  outer: Line;
}

export const UNCHANGED: Line = { scale: 1, offset: 0 };

/** A probability below this is too near to underflow for its logarithm to be trusted. */
const SMALLEST_PROBABILITY = 1e-35;

/** The steps as one readout, unless they hold more than one activation. */
export function readoutOf(steps: Step[]): Readout | undefined {
  const readout: Readout = { inner: UNCHANGED, activation: 'linear', outer: UNCHANGED };
  for (const step of steps) {
    if (typeof step !== 'string') {
      const side = readout.activation === 'linear' ? 'inner' : 'outer';
      readout[side] = {
        scale: step.scale * readout[side].scale,
        offset: on(step, readout[side].offset),
      };
    } else if (step !== 'linear') {
      if (readout.activation !== 'linear') return undefined;
      readout.activation = step;
    }
  }
  return readout;
}

/** A layer estimates the softmax's total of its own logits only, not of scaled ones. */
export function scalesBeforeSoftmax({ inner, activation }: Readout): boolean {
  return inner.scale !== 1 && (activation === 'softmax' || activation === 'logSoftmax');
}

/** The `k` best outputs of each row. The readout must not scale before a softmax. */
export function bestOutputs(
  core: Queryable,
  batch: Batch,
  k: number,
  { inner, activation, outer }: Readout,
  options: { exact: boolean } & Restriction,
): TopK {
  const isSoftmax = activation === 'softmax' || activation === 'logSoftmax';
  const best = core.topK(batch, k, { ...options, output: isSoftmax ? 'softmax' : 'logits' });
  if (activation === 'logSoftmax') takeLogarithms(core, batch, best);
  if (!isSoftmax) best.scores = activate(activation, along(inner, best.scores), k);
  return { ids: best.ids, scores: along(outer, best.scores) };
}

function takeLogarithms(core: Queryable, batch: Batch, { ids, scores }: TopK): void {
  const k = ids.length / batch.rows;
  for (let row = 0; row < batch.rows; row++) {
    let exact: Float32Array | undefined;
    for (let at = row * k; at < (row + 1) * k; at++) {
      if (scores[at] >= SMALLEST_PROBABILITY || ids[at] < 0) {
        scores[at] = Math.log(scores[at]);
      } else {
        exact ??= activate('logSoftmax', core.logits(sliceBatch(batch, row, row + 1)), core.units);
        scores[at] = exact[ids[at]];
      }
    }
  }
}

function on({ scale, offset }: Line, x: number): number {
  return scale * x + offset;
}

function along(line: Line, values: Float32Array): Float32Array {
  return line.scale === 1 && line.offset === 0 ? values : values.map((value) => on(line, value));
}
