import type { IdRows, SparseRows } from '../base/rows.js';
import { pause, pauseIsDue } from '../base/steps.js';
import type { TrainedColumns } from '../data/dataset-options.js';
import type { Dictionary } from '../data/dictionary.js';
import type { Input } from '../data/example.js';
import { RowsBuilder, takeRows } from '../data/rows-builder.js';
import { type TermOptions, tokenize } from '../data/tokenize.js';
import { eachAt, type ExampleRun, LabelRows } from './examples.js';
import { type Key, type Shape, textOf, visitFeatures } from './inputs.js';
import type { Settings } from './options.js';
import { respellerOf } from './spelling.js';
import type { Texts } from './text-store.js';
import type { Weighting } from './weighting.js';

/** Everything about a model but its weights: how inputs and labels become numbers. */
export interface Schema {
  settings: Settings;
  shape: Shape;
  features: Dictionary<Key>;
  weighting: Weighting;
  labels: Dictionary<string>;
  /** In how many of the `examples` trained on each label occurred. */
  labelCounts: Int32Array;
  examples: number;
  /** Those of the training file, if it had any. */
  columns?: TrainedColumns;
  /** Set if it was trained on rows that gave one input a label each. */
  joined?: boolean;
}

/** Examples as ids. The features are not yet weighted. */
export interface EncodedExamples {
  features: SparseRows;
  /** What `textOf` gives for each input. */
  texts: Texts;
  labels: IdRows;
  exclude?: IdRows;
}

const respellers = new WeakMap<Schema, TermOptions['respell']>();

/** Collects inputs as rows of a schema's features. Features that it lacks are dropped. */
export class FeatureRows {
  readonly texts: string[] = [];
  private readonly builder = new RowsBuilder();

  constructor(private readonly schema: Schema) {}

  add(input: Input): void {
    const { shape, settings, features } = this.schema;
    const respell = this.respeller();
    const options = { ...settings, respell };
    visitFeatures(input, shape, options, (key, value) =>
      this.builder.push(features.find(key), value),
    );
    this.builder.endMergedRow();
    const text = textOf(input);
    this.texts.push(respell ? tokenize(text).map(respell).join(' ') : text);
  }

  finish(): SparseRows {
    return this.builder.finish();
  }

  /** A model with character n-grams also reads an unknown word as a known one that is spelt like it. */
  private respeller(): TermOptions['respell'] {
    const { schema } = this;
    if (!schema.settings.charNgrams) return undefined;
    if (!respellers.has(schema)) {
      respellers.set(schema, respellerOf(schema.features, schema.weighting.scales));
    }
    return respellers.get(schema);
  }
}

/** Encodes examples that are to be scored. One with no label gets the labels of `instead`. */
export async function encodeExamples(
  schema: Schema,
  runs: Iterable<ExampleRun> | AsyncIterable<ExampleRun>,
  instead: string[] = [],
): Promise<EncodedExamples> {
  const features = new FeatureRows(schema);
  const labels = new LabelRows('labels', schema.labels);
  const exclude = new LabelRows('exclude', schema.labels);
  for await (const { examples, place } of runs) {
    eachAt(examples, place, (example) => {
      features.add(example.input);
      labels.add(example.labels, instead);
      exclude.add(example.exclude ?? []);
    });
    if (pauseIsDue()) await pause();
  }
  return {
    features: features.finish(),
    texts: features.texts,
    labels: labels.finish(),
    exclude: exclude.finish(),
  };
}

/** A copy of the chosen rows. */
export function takeEncoded(
  { features, texts, labels, exclude }: EncodedExamples,
  rows: Int32Array,
): EncodedExamples {
  return {
    features: takeRows(features, rows),
    texts: { at: (row) => texts.at(rows[row]) },
    labels: takeRows(labels, rows),
    exclude: exclude && takeRows(exclude, rows),
  };
}
