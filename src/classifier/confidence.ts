/** Turns a label's score, which it shares with the others, into the chance that it is right. */
import type { IdRows } from '../base/rows.js';
import { eachInSteps, type Steps } from '../base/steps.js';
import type { Kernels } from '../kernels/index.js';
import { type Ranked, rankedWithout } from './ranked.js';
import { fitLogistic, logistic } from './rerank/regression.js';
import { rowCount, rowOf } from './rerank/rows.js';
import type { Schema } from './schema.js';
import { NONE } from './unlabelled.js';

const PRIOR_STRENGTH = 2;
const USUAL_THRESHOLD = 0.5;
/** A score is taken to lie at least this far from 0 and from 1. */
const MARGIN = 1e-7;

export interface Confidence {
  /** Of a logistic regression on `inputsOf`. */
  weights: number[];
  /** The cut with the best micro F1 on the validation rows. */
  threshold: number;
}

export const CONFIDENCE_INPUTS = 7;

function inputsOf({ scores, depth, strengths, tops }: Ranked, row: number, rank: number): number[] {
  const bounded = (score: number): number => Math.min(1 - MARGIN, Math.max(MARGIN, score));
  const score = bounded(scores[row * depth + rank]);
  const top = bounded(tops?.[row] ?? scores[row * depth]);
  return [
    1,
    Math.log(score),
    -Math.log(1 - score),
    Math.sqrt(score),
    Math.log(top),
    top,
    strengths?.[row] ?? 0,
  ];
}

/** Without validation rows: a score's odds, times the mean number of labels of an example. */
export function usualConfidence({ labelCounts, examples }: Schema): Confidence {
  const labels = labelCounts.reduce((sum, count) => sum + count, 0);
  const weights = [Math.log(Math.max(1, labels / examples)), 1, 1, 0, 0, 0, 0];
  return { weights, threshold: USUAL_THRESHOLD };
}

/** One for each entry of the ranking. They never rise along a row, and are −1 for padding. */
export function confidencesOf(confidence: Confidence, ranked: Ranked): Float64Array {
  const { ids, depth } = ranked;
  const weights = Float32Array.from(confidence.weights);
  const all = new Float64Array(ids.length).fill(-1);
  for (let row = 0; row * depth < ids.length; row++) {
    let lowest = 1;
    for (let rank = 0; rank < depth && ids[row * depth + rank] >= 0; rank++) {
      lowest = Math.min(lowest, logistic(weights, inputsOf(ranked, row, rank)));
      all[row * depth + rank] = lowest;
    }
  }
  return all;
}

/** The hundredth at which to cut for the best micro F1; of several as good, the nearest to a half. */
function bestThreshold(confidences: Float64Array, right: Uint8Array, labels: number): number {
  const chosen = new Int32Array(101);
  const hits = new Int32Array(101);
  confidences.forEach((confidence, i) => {
    if (confidence < 0) return;
    chosen[Math.floor(100 * confidence)]++;
    hits[Math.floor(100 * confidence)] += right[i];
  });
  let best = { f1: 0, threshold: USUAL_THRESHOLD };
  for (let cut = 99; cut > 0; cut--) {
    chosen[cut] += chosen[cut + 1];
    hits[cut] += hits[cut + 1];
    const f1 = (2 * hits[cut]) / (chosen[cut] + labels);
    if (f1 > best.f1 || (f1 === best.f1 && cut >= 50)) best = { f1, threshold: cut / 100 };
  }
  return best.threshold;
}

/** Calibrates on a ranking of validation rows, whose labels are `truth`. */
export function* fitConfidence(
  kernels: Kernels,
  schema: Schema,
  all: Ranked,
  truth: IdRows,
): Steps<Confidence> {
  const none = schema.labels.find(NONE);
  const ranked = none < 0 ? all : rankedWithout(none, all, all.depth);
  const wanted = truth.ids.filter((label) => label < 0 || label !== none).length;
  const { ids, depth } = ranked;
  const right = new Uint8Array(ids.length);
  const inputs: number[][] = [];
  const outcomes: number[] = [];
  yield* eachInSteps(rowCount(truth), (row) => {
    const labels = rowOf(truth, row);
    for (let rank = 0, i = row * depth; rank < depth && ids[i] >= 0; rank++, i++) {
      right[i] = Number(labels.includes(ids[i]));
      inputs.push(inputsOf(ranked, row, rank));
      outcomes.push(right[i]);
    }
  });
  const usual = usualConfidence(schema);
  const prior = { weights: usual.weights, strength: PRIOR_STRENGTH };
  const fitted = { ...usual, weights: [...(yield* fitLogistic(kernels, inputs, outcomes, prior))] };
  yield 1;
  return {
    ...fitted,
    threshold: bestThreshold(confidencesOf(fitted, ranked), right, wanted),
  };
}
