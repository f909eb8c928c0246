/** Runs any model as far as the scores of one output, without computing a wide layer's values. */

import * as tf from '@tensorflow/tfjs';
import { checkBoolean, show } from '../base/check.js';
import { DamageError } from '../base/errors.js';
import type { Steps } from '../base/steps.js';
import type { Queryable } from '../serving/searcher.js';
import type { Batch } from '../vectors/batch.js';
import { DenseOutput } from './dense-output.js';
import { makesMasks, runnerFor, type Run } from './direct.js';
import { readoutOfDense } from './final-scale.js';
import {
  HashedGraphHead,
  type Head,
  nodesBelow,
  outputShape,
  savedHeads,
  sizeOf,
} from './graph-model/head.js';
import {
  checkGraphInputs,
  graphBatchSize,
  type ModelInputs,
  runTo,
  runToAsync,
} from './graph-model/run.js';
import {
  allLayers,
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
import { StoredLayer } from './stored-layer.js';

/** A model, or a `slideDense` layer alone. */
export type Scoring = tf.LayersModel | tf.GraphModel | SlideDense;

/** A batch's output: a sparse layer with its input, which is yet to be searched, or plain values. */
export type Scores = { shape: number[] } &
  // Asking the owner for its core fails clearly once it has been disposed of.
  (
    | { owner: { core: Queryable }; batch: Batch; readout: Readout; exact: boolean }
    | { values: Float32Array }
  );

export interface ScoreOptions {
  exact?: boolean;
  output?: number | string;
}

/** One output of a model, on one call's inputs. */
export interface Source {
  /** The length of the inputs' first axis. */
  rows: number;
  /** Undefined where only running the model can tell. */
  units?: number;
  batchSize: number;
  stateful?: boolean;
  /** What becomes of the last layer's logits, where that is a Dense layer or ours. */
  knownReadout?(): Readout | undefined;
  /** Does the work that a search would otherwise begin with. */
  prepare(): Steps;
  /** The scores from one row up to another. Call it inside `tf.tidy`. */
  score(rows: [number, number]): Scores;
  scoreAsync(rows: [number, number]): Promise<Scores>;
}

/** How to compute one output of a LayersModel. Without a readout, `run` gives the output itself. */
interface Runner {
  run: Run;
  readout?: Readout;
  layers: Pick<SlideDense, 'settle' | 'prepare'>[];
}

/** A Sequential model gets a new output with each layer added. */
const runners = new WeakMap<object, Map<tf.SymbolicTensor, Runner>>();
const hashedHeads = new WeakMap<object, Map<Head, HashedGraphHead>>();

/** Lets go of the copies of a model's weights that are kept here. */
export function forgetModel(model: tf.LayersModel | tf.GraphModel): void {
  runners.delete(model);
  for (const head of hashedHeads.get(model)?.values() ?? []) head.dispose();
  hashedHeads.delete(model);
}

/** How a call that goes on after it has returned feeds its model. */
interface Feeding {
  /** Makes a tensor outlive the call. */
  hold(tensor: tf.Tensor): tf.Tensor;
  batchSize: number;
}

const AT_ONCE: Feeding = { hold: (tensor) => tensor, batchSize: BATCH_SIZE };

/** Checks the arguments. It may make tensors, so call it inside `tf.tidy`. */
export function sourceOf(
  model: Scoring,
  x: ModelInputs,
  options: ScoreOptions,
  feeding = AT_ONCE,
): Source {
  const exact = checkBoolean('exact', options.exact ?? false);
  if (model instanceof tf.GraphModel) return graphSource(model, x, options, feeding);
  const feed = (tensors: tf.Tensor[], { run, readout, layers }: Runner) => {
    const inputs = tensors.map(feeding.hold);
    const score: Source['score'] = (rows) =>
      scoresOf(run(sliceRows(inputs, ...rows), exact), readout);
    return {
      rows: inputs[0].shape[0] ?? 1,
      *prepare(): Steps {
        for (const layer of layers) yield* exact ? layer.settle() : layer.prepare();
      },
      score,
      async scoreAsync(rows: [number, number]) {
        let scores!: Scores;
        tf.tidy(() => void (scores = score(rows)));
        return scores;
      },
    };
  };
  if (model instanceof SlideDense) {
    if (!(x instanceof tf.Tensor)) throw new TypeError('x must be a tensor.');
    const run: Run = ([input]) => model.apply(input, { exact }) as tf.Tensor;
    const { batchSize } = feeding;
    return { ...feed([x], { run, layers: [model] }), units: model.units, batchSize };
  }
  if (model instanceof tf.layers.Layer && !runners.has(model)) checkOwnLayers(model);
  checkModel(model);
  const names = model.outputs.map((symbol) => symbol.sourceLayer.name);
  const symbol = model.outputs[chooseOutput(names, options.output)];
  const runner = cached(runners, model, symbol, () => runnerOf(model, symbol));
  const inputs = keepIdsOnHost(model, checkInputs('x', model, x as tf.Tensor | tf.Tensor[]));
  const { stateful } = model;
  const batchSize = stateful ? batchSizeOf(model) : feeding.batchSize;
  const rows = inputs[0].shape[0];
  if (stateful && rows % batchSize !== 0) {
    throw new RangeError(
      `x has ${rows} rows, but this stateful model takes batches of ${batchSize}.`,
    );
  }
  return {
    ...feed(inputs, runner),
    units: symbol.shape.at(-1) ?? undefined,
    batchSize,
    stateful,
    knownReadout: () => readoutOfDense(scorer(symbol)),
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

function runnerOf(model: tf.LayersModel, symbol: tf.SymbolicTensor): Runner {
  const { layer: outer, after } = scorer(symbol);
  const layer = wrappedLayer(outer) ?? outer;
  const layers = allLayers(model).filter((each) => each instanceof StoredLayer);
  const canStop = !after.some(({ nested }) => nested) || !makesMasks(model);
  if (layer instanceof SlideDense && canStop) {
    const readout = readoutOf([layer.activation, ...after.map(({ step }) => step)]);
    if (readout && !scalesBeforeSoftmax(readout)) {
      return { run: runnerFor(model, symbol, true), readout, layers };
    }
  }
  return { run: runnerFor(model, symbol), layers };
}

function scoresOf(output: tf.Tensor, readout?: Readout): Scores {
  const { shape } = output;
  if (!(output instanceof DenseOutput)) return { shape, values: floatsOf(output) };
  const { layer, batch, mode } = output;
  readout ??= readoutOf([layer.activation])!;
  return { shape, owner: layer, batch, readout, exact: mode.exact };
}

function graphSource(
  model: tf.GraphModel,
  x: ModelInputs,
  { exact = false, output }: ScoreOptions,
  { hold }: Feeding,
): Source {
  const given = checkGraphInputs('x', model, x);
  const name = model.outputNodes[chooseOutput(model.outputNodes, output)];
  const feed = { ...given, tensors: given.tensors.map(hold) };
  const head = savedHeads(model).find((saved) => saved.output === name);
  const hashed = head && cached(hashedHeads, model, head, () => new HashedGraphHead(model, head));
  const nodes = head ? nodesBelow(head) : [name];
  const read = (tensors: tf.Tensor[]): Scores => {
    if (!head || !hashed) return scoresOf(tensors[0]);
    const { units, inputs } = hashed.core;
    if (tensors[0].shape.at(-1) !== inputs) {
      throw new DamageError(
        'The accelerated graph model',
        `${head.features} is not its head's input`,
      );
    }
    const shape = outputShape(head, units, tensors);
    if (!shape) throw new RangeError(`For this input, ${name} does not end in the model's units.`);
    const values = floatsOf(tensors[0]);
    const batch = { rows: values.length / inputs, values };
    return { shape, owner: hashed, batch, readout: head.readout, exact };
  };
  return {
    rows: feed.tensors[0].shape[0] ?? 1,
    units: head && sizeOf(model, head).units,
    batchSize: graphBatchSize(feed),
    *prepare() {
      if (hashed) yield* hashed.prepare();
    },
    score: (rows) =>
      read(runTo(model, { ...feed, tensors: sliceRows(feed.tensors, ...rows) }, nodes)),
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
