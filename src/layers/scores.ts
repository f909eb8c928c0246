/** Runs any model as far as the scores of one output, without computing a wide layer's values. */

import * as tf from '@tensorflow/tfjs';
import { show } from '../base/check.js';
import { DamageError } from '../base/errors.js';
import type { FrozenLayer } from '../serving/frozen-layer.js';
import type { Queryable } from '../serving/searcher.js';
import type { Batch } from '../vectors/batch.js';
import { isActivation } from './activation.js';
import { denseConfig } from './convert.js';
import { DenseOutput } from './dense-output.js';
import { makesMasks, runnerFor, type Run } from './direct.js';
import {
  type Head,
  nodesBelow,
  outputShape,
  restoreLayer,
  savedHeads,
} from './graph-model/head.js';
import {
  checkGraphInputs,
  graphBatchSize,
  type ModelInputs,
  runTo,
  runToAsync,
} from './graph-model/run.js';
import {
  BATCH_SIZE,
  batchSizeOf,
  checkInputs,
  checkModel,
  checkOwnLayers,
  keepIdsOnHost,
  scorer,
  sliceRows,
  wrappedLayer,
} from './graph.js';
import { floatsOf } from './lazy-tensor.js';
import { type Readout, readoutOf, scalesBeforeSoftmax } from './readout.js';
import { SlideDense } from './slide-dense.js';

/** A model, or a `slideDense` layer alone. */
export type Scoring = tf.LayersModel | tf.GraphModel | SlideDense;

/** A batch's output: a sparse layer with its input, which is yet to be searched, or plain values. */
export type Scores = { shape: number[] } & (
  { core: Queryable; batch: Batch; readout: Readout; exact: boolean } | { values: Float32Array }
);

export interface ScoreOptions {
  exact?: boolean;
  output?: number | string;
}

/** One output of a model, on one call's inputs. */
export interface Source {
  inputs: tf.Tensor[];
  /** Undefined where only running the model can tell. */
  units?: number;
  batchSize: number;
  /** What becomes of the last layer's logits, where that is a Dense layer or ours. */
  knownReadout?(): Readout | undefined;
  /** Call it inside `tf.tidy`. */
  score(batch: tf.Tensor[]): Scores;
}

/** How to compute one output of a LayersModel. Without a readout, `run` gives the output itself. */
interface Runner {
  run: Run;
  readout?: Readout;
}

/** A Sequential model gets a new output with each layer added. */
const runners = new WeakMap<object, Map<tf.SymbolicTensor, Runner>>();
const hashedHeads = new WeakMap<object, Map<Head, FrozenLayer>>();

/** Lets go of the copies of a model's weights that are kept here. */
export function forgetModel(model: tf.LayersModel | tf.GraphModel): void {
  runners.delete(model);
  for (const core of hashedHeads.get(model)?.values() ?? []) core.dispose();
  hashedHeads.delete(model);
}

/** What to make of each batch's scores, and of all those parts together. */
export interface Question<Part, Answer> {
  read(scores: Scores): Part;
  /** `leading` is the shape of the whole output without its last axis. */
  join(parts: Part[], leading: number[]): Answer;
}

export function ask<Part, Answer extends tf.TensorContainer>(
  model: Scoring,
  x: ModelInputs,
  options: ScoreOptions,
  makeQuestion: (source: Source) => Question<Part, Answer>,
): Answer {
  return tf.tidy(() => {
    const source = sourceOf(model, x, options);
    const answers = new Answers(makeQuestion(source));
    for (const rows of batchesOf(source)) {
      tf.tidy(() => answers.add(source.score(sliceRows(source.inputs, ...rows))));
    }
    return answers.join();
  });
}

export async function askAsync<Part, Answer extends tf.TensorContainer>(
  model: Scoring,
  x: ModelInputs,
  options: ScoreOptions,
  makeQuestion: (source: Source) => Question<Part, Answer>,
): Promise<Answer> {
  if (!(model instanceof tf.GraphModel)) return ask(model, x, options, makeQuestion);
  const source = graphSource(model, x, options);
  const answers = new Answers(makeQuestion(source));
  for (const rows of batchesOf(source)) answers.add(await source.scoreAsync(rows));
  return answers.join();
}

class Answers<Part, Answer> {
  readonly #parts: Part[] = [];
  readonly #shapes: number[][] = [];

  constructor(private readonly question: Question<Part, Answer>) {}

  add(scores: Scores): void {
    this.#parts.push(this.question.read(scores));
    this.#shapes.push(scores.shape.slice(0, -1));
  }

  join(): Answer {
    const shapes = this.#shapes;
    // A graph that takes one input at a time may drop the batch axis.
    const rows = shapes.reduce((sum, shape) => sum + (shape[0] ?? 1), 0);
    const leading = shapes.length === 1 ? shapes[0] : [rows, ...(shapes[0]?.slice(1) ?? [])];
    return this.question.join(this.#parts, leading);
  }
}

/** Checks the arguments. It may make tensors, so call it inside `tf.tidy`. */
function sourceOf(model: Scoring, x: ModelInputs, options: ScoreOptions): Source {
  const exact = options.exact ?? false;
  if (model instanceof tf.GraphModel) return graphSource(model, x, options);
  if (model instanceof SlideDense) {
    if (!(x instanceof tf.Tensor)) throw new TypeError('x must be a tensor.');
    const score = ([input]: tf.Tensor[]): Scores =>
      scoresOf(model.apply(input, { exact }) as tf.Tensor);
    return { inputs: [x], units: model.units, batchSize: BATCH_SIZE, score };
  }
  if (model instanceof tf.layers.Layer && !runners.has(model)) checkOwnLayers(model);
  checkModel(model);
  const names = model.outputs.map((symbol) => symbol.sourceLayer.name);
  const symbol = model.outputs[chooseOutput(names, options.output)];
  const { run, readout } = cached(runners, model, symbol, () => runnerOf(model, symbol));
  const inputs = keepIdsOnHost(model, checkInputs('x', model, x as tf.Tensor | tf.Tensor[]));
  const batchSize = batchSizeOf(model);
  const rows = inputs[0].shape[0];
  if (model.stateful && rows % batchSize !== 0) {
    throw new RangeError(
      `x has ${rows} rows, but this stateful model takes batches of ${batchSize}.`,
    );
  }
  return {
    inputs,
    units: symbol.shape.at(-1) ?? undefined,
    batchSize,
    knownReadout: () => knownReadout(symbol),
    score: (batch) => scoresOf(run(batch, exact), readout),
  };
}

/** The position of the output that the user named. */
function chooseOutput(names: string[], output?: number | string): number {
  if (output === undefined && names.length === 1) return 0;
  const position = typeof output === 'string' ? names.indexOf(output) : (output ?? -1);
  if (names[position] === undefined) {
    throw new RangeError(
      `output must be the position or name of one of ${names.map(show).join(', ')}, ` +
        `not ${show(output)}.`,
    );
  }
  return position;
}

/** The first row of each batch, and the one after its last. */
function batchesOf({ inputs, batchSize }: Source): [number, number][] {
  const batches: [number, number][] = [];
  for (let start = 0; start < (inputs[0].shape[0] ?? 1); start += batchSize) {
    batches.push([start, start + batchSize]);
  }
  return batches;
}

function runnerOf(model: tf.LayersModel, symbol: tf.SymbolicTensor): Runner {
  const { layer: outer, after } = scorer(symbol);
  const layer = wrappedLayer(outer) ?? outer;
  const canStop = !after.some(({ nested }) => nested) || !makesMasks(model);
  if (layer instanceof SlideDense && canStop) {
    const readout = readoutOf([layer.activation, ...after.map(({ step }) => step)]);
    if (readout && !scalesBeforeSoftmax(readout)) {
      return { run: runnerFor(model, symbol, true), readout };
    }
  }
  return { run: runnerFor(model, symbol) };
}

function knownReadout(symbol: tf.SymbolicTensor): Readout | undefined {
  const { layer, after } = scorer(symbol);
  const activation = denseConfig(layer)?.activation;
  if (typeof activation !== 'string' || !isActivation(activation)) return undefined;
  return readoutOf([activation, ...after.map(({ step }) => step)]);
}

function scoresOf(output: tf.Tensor, readout?: Readout): Scores {
  const { shape } = output;
  if (!(output instanceof DenseOutput)) return { shape, values: floatsOf(output) };
  const { layer, batch, mode } = output;
  readout ??= readoutOf([layer.activation])!;
  return { shape, core: layer.core, batch, readout, exact: mode.exact };
}

function graphSource(
  model: tf.GraphModel,
  x: ModelInputs,
  { exact = false, output }: ScoreOptions,
): Source & { scoreAsync(rows: [number, number]): Promise<Scores> } {
  const feed = checkGraphInputs('x', model, x);
  const name = model.outputNodes[chooseOutput(model.outputNodes, output)];
  const head = savedHeads(model).find((saved) => saved.output === name);
  const core = head && cached(hashedHeads, model, head, () => restoreLayer(model, head));
  const nodes = head ? nodesBelow(head) : [name];
  const read = (tensors: tf.Tensor[]): Scores => {
    if (!head || !core) return scoresOf(tensors[0]);
    if (tensors[0].shape.at(-1) !== core.inputs) {
      throw new DamageError(
        'The accelerated graph model',
        `${head.features} is not its head's input`,
      );
    }
    const shape = outputShape(head, core.units, tensors);
    if (!shape) throw new RangeError(`For this input, ${name} does not end in the model's units.`);
    const values = floatsOf(tensors[0]);
    const batch = { rows: values.length / core.inputs, values };
    return { shape, core, batch, readout: head.readout, exact };
  };
  return {
    inputs: feed.tensors,
    units: core?.units,
    batchSize: graphBatchSize(feed),
    score: (tensors) => read(runTo(model, { ...feed, tensors }, nodes)),
    scoreAsync: (rows) => runToAsync(model, feed, rows, nodes, read),
  };
}

function cached<Key, Value>(
  cache: WeakMap<object, Map<Key, Value>>,
  model: object,
  key: Key,
  make: () => Value,
): Value {
  if (!cache.has(model)) cache.set(model, new Map());
  const known = cache.get(model)!;
  if (!known.has(key)) known.set(key, make());
  return known.get(key)!;
}
