/** Reads training examples once, into compact rows and the schema that they call for. */
import { crc32 } from '../base/crc32.js';
import type { SparseRows } from '../base/rows.js';
import { finishInSlices, pause, pauseIsDue, type Steps } from '../base/steps.js';
import { Dictionary } from '../data/dictionary.js';
import { RowsBuilder } from '../data/rows-builder.js';
import { rowCounts } from '../data/tf-idf.js';
import { isCharacterNgram } from '../data/tokenize.js';
import { eachAt, inRuns, isDataset, labelNames, nameOf, spellingIn } from './examples.js';
import { type Key, learnShape, textOf, visitFeatures } from './inputs.js';
import { mergeJoined } from './joined.js';
import { checkHeap, checkMemory } from './memory.js';
import { CATEGORY, partOf, WORD } from './mixed.js';
import type { Examples, Settings, TrainOptions } from './options.js';
import { rowCount, rowsPerStep } from './rerank/rows.js';
import { TextStore } from './text-store.js';
import { type EncodedExamples, type Schema, takeEncoded } from './schema.js';
import { NONE } from './unlabelled.js';
import { chooseScheme, fitWeighting } from './weighting.js';

/** Past this many terms no new n-gram is noted: a common one would have turned up by then. */
const MAX_NGRAM_CANDIDATES = 4_000_000;
/** An n-gram in fewer examples only helps to memorise them. */
const MIN_NGRAM_EXAMPLES = 3;
const MIN_CATEGORY_EXAMPLES = 2;
/** A word has about a dozen character n-grams, which at full weight would drown it. */
const PIECE_WEIGHT = 0.35;

export interface Corpus extends EncodedExamples {
  schema: Schema;
  skipped: number;
  /** Those of `skipped` that only lacked a label. */
  unlabelled: number;
  /** Rows that only added a label to an earlier one. */
  merged: number;
  /** A checksum of the rows, by which a resumed run knows its data. */
  fingerprint: number;
}

const isPiece = (key: Key): boolean => typeof key === 'string' && isCharacterNgram(key);
export const isNgram = (key: Key): boolean =>
  typeof key === 'string' && partOf(key) === WORD && (isPiece(key) || key.includes(' '));

function minExamples(key: Key): number {
  if (isNgram(key)) return MIN_NGRAM_EXAMPLES;
  return partOf(key) === CATEGORY ? MIN_CATEGORY_EXAMPLES : 0;
}

/** The new id of each feature, or -1. The first `fixed` keep theirs. */
function selectFeatures(rows: SparseRows, keys: Key[], fixed: number, limit: number): Int32Array {
  const counts = rowCounts(rows, keys.length);
  const chosen = counts
    .map((_, id) => id)
    .filter((id) => id >= fixed && counts[id] >= minExamples(keys[id]));
  const room = Math.max(0, limit - fixed);
  if (chosen.length > room) chosen.sort((a, b) => counts[b] - counts[a] || a - b);
  const renamed = counts.map((_, id) => (id < fixed ? id : -1));
  chosen
    .subarray(0, room)
    .sort()
    .forEach((id, i) => (renamed[id] = fixed + i));
  return renamed;
}

/** Gives the features their new ids in place, and drops those whose new id is -1. */
function* renameFeatures(rows: SparseRows, renamed: Int32Array): Steps<SparseRows> {
  const { offsets, ids, values } = rows;
  let kept = 0;
  for (let r = 1, p = 0, step = rowsPerStep(rows); r < offsets.length; offsets[r++] = kept) {
    for (; p < offsets[r]; p++) {
      if (renamed[ids[p]] < 0) continue;
      ids[kept] = renamed[ids[p]];
      values[kept++] = values[p];
    }
    if (r % step === 0) yield r / offsets.length;
  }
  return { offsets, ids: ids.subarray(0, kept), values: values.subarray(0, kept) };
}

function* fingerprintOf({ features, labels }: Omit<EncodedExamples, 'texts'>): Steps<number> {
  const arrays = [features.offsets, features.ids, features.values, labels.offsets, labels.ids];
  let crc = 0;
  for (const array of arrays) {
    for (let at = 0; at < array.length; at += 1 << 22) {
      const { buffer, byteOffset, byteLength } = array.subarray(at, at + (1 << 22));
      crc = crc32(new Uint8Array(buffer, byteOffset, byteLength), crc);
      yield 1;
    }
  }
  return crc;
}

async function readRows(
  source: Examples,
  settings: Settings,
  base: Schema | undefined,
  options: TrainOptions,
) {
  const keys = new Dictionary<Key>('features');
  const names = new Dictionary<string>('labels');
  await finishInSlices(keys.addAll(base?.features.keys ?? []));
  await finishInSlices(names.addAll(base?.labels.keys ?? []));
  const [features, labels] = [new RowsBuilder(), new RowsBuilder()];
  const texts = new TextStore();
  let shape = base?.shape;
  let [skipped, unlabelled] = [0, 0];
  for await (const { examples, place } of inRuns(source, base?.columns)) {
    eachAt(examples, place, ({ input, labels: given }) => {
      const own = labelNames('labels', given);
      if (own.length === 0 && input !== '') {
        if (settings.unlabelled === 'none') own.push(NONE);
        else unlabelled++;
      }
      let found = 0;
      if (own.length && input !== '') {
        shape = learnShape(shape, input);
        visitFeatures(input, shape, settings, (key, value) => {
          const full = keys.size >= MAX_NGRAM_CANDIDATES && isNgram(key);
          features.push(full ? keys.find(key) : keys.add(key), value);
          found++;
        });
      }
      if (found === 0) return void skipped++;
      const spelt = base ? new Set(own.map((name) => spellingIn(base.labels, name))) : own;
      for (const name of spelt) labels.push(names.add(name));
      texts.add(textOf(input));
      features.endMergedRow();
      labels.endRow();
    });
    checkHeap(keys.headroom + names.headroom);
    if (!pauseIsDue()) continue;
    // The arrays double when they fill.
    checkMemory('Reading on', 2 * (features.bytes + labels.bytes), 'Train on a part of the data.');
    await options.onProgress?.({ phase: 'reading', examples: features.rows + skipped });
    await pause();
    options.signal?.throwIfAborted();
  }
  if (!shape || features.rows === 0 || names.keys.every((name) => name === NONE)) {
    const count = skipped + features.rows;
    const what = count
      ? `none of its ${count} examples has a label and a feature`
      : 'it has no examples';
    throw new RangeError(`${nameOf(source)} cannot be trained on: ${what}.`);
  }
  const { offsets, ids } = labels.finish();
  const rows: EncodedExamples = { features: features.finish(), labels: { offsets, ids }, texts };
  return { shape, keys, names, skipped, unlabelled, rows };
}

function* mergeRows(rows: EncodedExamples, none: number): Steps<EncodedExamples> {
  const joined = yield* mergeJoined(rows.features, rows.labels, none);
  if (!joined) return rows;
  return { ...takeEncoded(rows, joined.rows), labels: joined.labels };
}

function* makeCorpus(
  read: Awaited<ReturnType<typeof readRows>>,
  settings: Settings,
  base: Schema | undefined,
  mayMerge: boolean,
): Steps<Corpus> {
  const { shape, keys, names, skipped, unlabelled } = read;
  const rows = mayMerge ? yield* mergeRows(read.rows, names.find(NONE)) : read.rows;
  const { texts, labels } = rows;
  const merged = rowCount(read.rows.labels) - rowCount(labels);
  const fixed = base?.features.size ?? 0;
  // Standard scores are divided by the root of their number, which must therefore stay.
  const limit = base?.weighting.scheme === 'standard' ? fixed : settings.maxFeatures;
  const renamed = selectFeatures(rows.features, keys.keys, fixed, limit);
  yield 0;
  const kept = keys.keys.filter((_, id) => renamed[id] >= 0);
  const features = yield* renameFeatures(rows.features, renamed);

  const scheme = base?.weighting.scheme ?? chooseScheme(shape.kind, features, kept.length);
  const weighting = yield* fitWeighting(scheme, features, kept);
  yield 1;
  kept.forEach((key, id) => {
    if (settings.charNgrams && isPiece(key)) weighting.scales[id] *= PIECE_WEIGHT;
  });
  weighting.scales.set(base?.weighting.scales ?? []);
  weighting.means.set(base?.weighting.means ?? []);
  const schema: Schema = {
    settings,
    shape,
    features: kept.length < keys.size ? yield* new Dictionary<Key>('features').addAll(kept) : keys,
    weighting,
    labels: names,
    labelCounts: rowCounts(labels, names.size).map((n, id) => n + (base?.labelCounts[id] ?? 0)),
    examples: labels.offsets.length - 1 + (base?.examples ?? 0),
    columns: base?.columns,
    joined: merged > 0 || base?.joined,
  };
  const fingerprint = yield* fingerprintOf({ features, labels });
  return { schema, features, texts, labels, skipped, unlabelled, merged, fingerprint };
}

/**
 * With a `base`, its labels and features keep their ids and weighting, and new ones follow them.
 * Examples that are skipped leave no trace in the schema.
 */
export async function readCorpus(
  source: Examples,
  settings: Settings,
  base: Schema | undefined,
  options: TrainOptions,
  mayMerge = true,
): Promise<Corpus> {
  const read = await readRows(source, settings, base, options);
  const corpus = await finishInSlices(makeCorpus(read, settings, base, mayMerge), () =>
    options.signal?.throwIfAborted(),
  );
  if (isDataset(source)) corpus.schema.columns = source.columns ?? base?.columns;
  return corpus;
}
