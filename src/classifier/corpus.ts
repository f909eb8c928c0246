/** Reads training examples once, into compact rows and the schema that they call for. */
import { crc32 } from '../base/crc32.js';
import type { SparseRows } from '../base/rows.js';
import { pause, pauseIsDue } from '../base/steps.js';
import { Dictionary } from '../data/dictionary.js';
import { mergeRows, RowsBuilder } from '../data/rows-builder.js';
import { rowCounts } from '../data/tf-idf.js';
import { isCharacterNgram } from '../data/tokenize.js';
import { eachAt, inRuns, isDataset, labelNames, nameOf, spellingIn } from './examples.js';
import { type Key, learnShape, textOf, visitFeatures } from './inputs.js';
import { checkHeap, checkMemory } from './memory.js';
import { CATEGORY, partOf, WORD } from './mixed.js';
import type { Examples, Settings, TrainOptions } from './options.js';
import { TextStore } from './text-store.js';
import type { EncodedExamples, Schema } from './schema.js';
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
  /** A checksum of the rows, by which a resumed run knows its data. */
  fingerprint: number;
}

const isPiece = (key: Key): boolean => typeof key === 'string' && isCharacterNgram(key);
const isNgram = (key: Key): boolean =>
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

function fingerprintOf({ features, labels }: Omit<EncodedExamples, 'texts'>): number {
  const arrays = [features.offsets, features.ids, features.values, labels.offsets, labels.ids];
  let crc = 0;
  for (const array of arrays) {
    for (let at = 0; at < array.length; at += 1 << 24) {
      const { buffer, byteOffset, byteLength } = array.subarray(at, at + (1 << 24));
      crc = crc32(new Uint8Array(buffer, byteOffset, byteLength), crc);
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
  const keys = new Dictionary<Key>('features', base?.features.keys);
  const names = new Dictionary<string>('labels', base?.labels.keys);
  const [features, labels] = [new RowsBuilder(), new RowsBuilder()];
  const texts = new TextStore();
  let shape = base?.shape;
  let skipped = 0;
  for await (const { examples, place } of inRuns(source, base?.columns)) {
    eachAt(examples, place, ({ input, labels: given }) => {
      const own = labelNames('labels', given);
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
      features.endRow();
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
  if (!shape || features.rows === 0) {
    const what = skipped
      ? `none of its ${skipped} examples has a label and a feature`
      : 'it has no examples';
    throw new RangeError(`${nameOf(source)} cannot be trained on: ${what}.`);
  }
  const { offsets, ids } = labels.finish();
  return {
    shape,
    keys,
    names,
    texts,
    skipped,
    rows: mergeRows(features.finish()),
    labels: { offsets, ids },
  };
}

/**
 * With a `base`, its labels and features keep their ids and weighting, and new ones follow them.
 * Examples with no label or no feature are skipped, and leave no trace in the schema.
 */
export async function readCorpus(
  source: Examples,
  settings: Settings,
  base: Schema | undefined,
  options: TrainOptions,
): Promise<Corpus> {
  const read = await readRows(source, settings, base, options);
  const { shape, keys, names, texts, labels, skipped } = read;
  const fixed = base?.features.size ?? 0;
  // Standard scores are divided by the root of their number, which must therefore stay.
  const limit = base?.weighting.scheme === 'standard' ? fixed : settings.maxFeatures;
  const renamed = selectFeatures(read.rows, keys.keys, fixed, limit);
  const kept = keys.keys.filter((_, id) => renamed[id] >= 0);
  const features = kept.length < keys.size ? mergeRows(read.rows, (id) => renamed[id]) : read.rows;

  const scheme = base?.weighting.scheme ?? chooseScheme(shape.kind, features, kept.length);
  const weighting = fitWeighting(scheme, features, kept);
  kept.forEach((key, id) => {
    if (settings.charNgrams && isPiece(key)) weighting.scales[id] *= PIECE_WEIGHT;
  });
  weighting.scales.set(base?.weighting.scales ?? []);
  weighting.means.set(base?.weighting.means ?? []);
  const schema: Schema = {
    settings,
    shape,
    features: kept.length < keys.size ? new Dictionary('features', kept) : keys,
    weighting,
    labels: names,
    labelCounts: rowCounts(labels, names.size).map((n, id) => n + (base?.labelCounts[id] ?? 0)),
    examples: labels.offsets.length - 1 + (base?.examples ?? 0),
    columns: (isDataset(source) && source.columns) || base?.columns,
  };
  return {
    schema,
    features,
    texts,
    labels,
    skipped,
    fingerprint: fingerprintOf({ features, labels }),
  };
}
