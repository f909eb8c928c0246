/** Puts a question to the scores of a model's output, a batch at a time, and joins the answers. */

import * as tf from '@tensorflow/tfjs';
import type { IdRows } from '../base/rows.js';
import { eachInSteps, finish, finishInSlices, inGrowingParts, type Steps } from '../base/steps.js';
import type { IdChoice, RestrictOptions } from '../serving/restriction.js';
import { sliceBatch, sliceIdRows } from '../vectors/batch.js';
import type { ModelInputs } from './graph-model/run.js';
import { readIds } from './padded-rows.js';
import { type ScoreOptions, type Scores, type Scoring, type Source, sourceOf } from './scores.js';
import { readLabels } from './targets.js';

/**
 * Each is ids or a bit mask for all the rows, as a `HashedHead` takes them, or a tensor with ids for
 * each row, shaped like labels: [n, m] padded with -1.
 */
export interface ChoiceOptions {
  /** The only ids that may be chosen. */
  only?: tf.Tensor | IdChoice;
  /** Ids that may not be chosen. */
  exclude?: tf.Tensor | IdChoice;
}

/** What to make of the scores of some rows, and of all those parts together. */
export interface Question<Part, Answer> {
  /** `firstRow` is the place of these rows among all of them. */
  read(scores: Scores, choice: RestrictOptions, firstRow: number): Part;
  /** `leading` is the shape of the whole output without its last axis. */
  join(parts: Part[], leading: number[]): Answer;
}

type Options = ScoreOptions & ChoiceOptions;

/** Rows that go through a model's lower layers between two turns of the event loop. */
const ASYNC_BATCH = 32;

export function ask<Part, Answer extends tf.TensorContainer>(
  model: Scoring,
  x: ModelInputs,
  options: Options,
  makeQuestion: (source: Source) => Question<Part, Answer>,
): Answer {
  return tf.tidy(() => {
    const source = sourceOf(model, x, options);
    const answers = new Answers(makeQuestion(source), source, options);
    for (const rows of batchesOf(source)) {
      tf.tidy(() => finish(answers.add(source.score(rows), { inParts: false })));
    }
    return answers.join();
  });
}

/** The caller may dispose of its tensors as soon as this has returned its promise. */
export async function askAsync<Part, Answer extends tf.TensorContainer>(
  model: Scoring,
  x: ModelInputs,
  options: Options,
  makeQuestion: (source: Source) => Question<Part, Answer>,
): Promise<Answer> {
  const held: tf.Tensor[] = [];
  const hold = <T>(value: T): T =>
    value instanceof tf.Tensor ? (held[held.push(tf.keep(tf.clone(value))) - 1] as T) : value;
  try {
    let source!: Source;
    tf.tidy(() => void (source = sourceOf(model, x, options, { hold, batchSize: ASYNC_BATCH })));
    const choices = { only: hold(options.only), exclude: hold(options.exclude) };
    const answers = new Answers(makeQuestion(source), source, choices);
    const batches = batchesOf(source);
    // A later call must find a stateful model in the state that this one leaves.
    const early = source.stateful ? batches.map(source.scoreAsync) : [];
    await Promise.all(early);
    for (const [i, rows] of batches.entries()) {
      await finishInSlices(source.prepare());
      const scores = await (early[i] ?? source.scoreAsync(rows));
      await finishInSlices(answers.add(scores, { inParts: true }));
    }
    return answers.join();
  } finally {
    tf.dispose(held);
  }
}

/** The first row of each batch, and the one after its last. */
function batchesOf({ rows, batchSize }: Source): [number, number][] {
  const batches: [number, number][] = [];
  for (let start = 0; start < rows; start += batchSize) batches.push([start, start + batchSize]);
  return batches;
}

class Answers<Part, Answer> {
  readonly #parts: Part[] = [];
  readonly #shapes: number[][] = [];
  readonly #choices: ChoiceOptions;
  /** The choices that were given as tensors, once the output's shape is known. */
  #byRow?: { only?: IdRows; exclude?: IdRows };
  #rowsDone = 0;
  readonly #part = { size: 1 };

  constructor(
    private readonly question: Question<Part, Answer>,
    private readonly source: Source,
    { only, exclude }: ChoiceOptions,
  ) {
    this.#choices = { only: copyOf(only), exclude: copyOf(exclude) };
  }

  *add(scores: Scores, { inParts }: { inParts: boolean }): Steps {
    const leading = scores.shape.slice(0, -1);
    const rows = tf.util.sizeFromShape(leading);
    this.#shapes.push(leading);
    const { only, exclude } = (this.#byRow ??= this.#readTensors(scores.shape));
    const read = (start: number, end: number): void => {
      const rowsOf = (all: IdRows) =>
        sliceIdRows(all, this.#rowsDone + start, this.#rowsDone + end);
      const choice = {
        only: only ? rowsOf(only).ids : (this.#choices.only as IdChoice),
        exclude: exclude ? rowsOf(exclude) : (this.#choices.exclude as IdChoice),
      };
      this.#parts.push(
        this.question.read(sliceScores(scores, start, end), choice, this.#rowsDone + start),
      );
    };
    // One search takes one set of ids to choose from.
    if (only) yield* eachInSteps(rows, (row) => read(row, row + 1));
    else if (inParts) yield* inGrowingParts(rows, read, this.#part);
    else if (rows > 0) read(0, rows);
    this.#rowsDone += rows;
  }

  join(): Answer {
    const shapes = this.#shapes;
    // A graph that takes one input at a time may drop the batch axis.
    const rows = shapes.reduce((sum, shape) => sum + (shape[0] ?? 1), 0);
    const leading = shapes.length === 1 ? shapes[0] : [rows, ...(shapes[0]?.slice(1) ?? [])];
    return this.question.join(this.#parts, leading);
  }

  #readTensors(batchShape: number[]): { only?: IdRows; exclude?: IdRows } {
    const { rows, batchSize } = this.source;
    const hasRows = batchShape.length > 1;
    const shape = hasRows && rows <= batchSize ? batchShape : [rows, ...batchShape.slice(+hasRows)];
    const read = (name: keyof ChoiceOptions): IdRows | undefined => {
      const choice = this.#choices[name];
      if (!(choice instanceof tf.Tensor)) return undefined;
      if (choice.shape[0] !== shape[0]) {
        throw new RangeError(
          `${name} must be a tensor with a row for each of the ${shape[0]} inputs, or an array of ` +
            'ids for them all.',
        );
      }
      const areFlags = choice.dataSync().every((value) => value === 0 || value === 1);
      return (areFlags ? readLabels : readIds)(choice, shape, name);
    };
    return { only: read('only'), exclude: read('exclude') };
  }
}

/** A choice is read once for each part, and perhaps after its owner has changed it. */
function copyOf(choice: ChoiceOptions['only']): ChoiceOptions['only'] {
  if (ArrayBuffer.isView(choice)) return (choice as Int32Array).slice();
  return typeof choice === 'object' && choice && Symbol.iterator in choice ? [...choice] : choice;
}

function sliceScores(scores: Scores, start: number, end: number): Scores {
  const units = scores.shape.at(-1)!;
  const shape = [end - start, units];
  if ('values' in scores)
    return { shape, values: scores.values.subarray(start * units, end * units) };
  return { ...scores, shape, batch: sliceBatch(scores.batch, start, end) };
}
