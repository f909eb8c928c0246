/**
 * Most words of a long document say nothing about its labels, and together they are enough to learn
 * it by heart. So they are given less weight, and the network learns more slowly.
 */
import type { Steps } from '../base/steps.js';
import { takeRows } from '../data/rows-builder.js';
import { rowCounts } from '../data/tf-idf.js';
import { type Corpus, isNgram } from './corpus.js';
import { partOf, WORD } from './mixed.js';
import { joinRows, rowCount, rowOf, rowsPerStep, transposeRows } from './rerank/rows.js';
import { weigh } from './weighting.js';

/** Documents are long from this many distinct words on average. */
const LONG = 150;
const MOST_DILUTED = 0.15;
/** The words are judged on no more rows than hold this many features in all. */
const MOST_ENTRIES = 1 << 23;

/** 1 for all but long documents, and less the longer they are. */
export function dilutionOf({ schema, features }: Corpus): number {
  const limit = LONG * rowCount(features);
  if (schema.weighting.scheme === 'standard' || features.ids.length <= limit) return 1;
  const { keys } = schema.features;
  const words = rowCounts(features, keys.length).reduce(
    (sum, count, id) => (partOf(keys[id]) === WORD && !isNgram(keys[id]) ? sum + count : sum),
    0,
  );
  return Math.max(MOST_DILUTED, Math.min(1, limit / words));
}

/**
 * For each feature, the share of its variation between labels that chance does not explain. It comes
 * from the F statistic of an analysis of variance, which by chance is 1 ± √(2 / labels).
 */
function* relevances({ schema, features, labels }: Corpus, rows: Int32Array): Steps<Float64Array> {
  const zeros = (): Float64Array => new Float64Array(schema.features.size);
  const [means, squares, sums, between] = [zeros(), zeros(), zeros(), zeros()];
  const parts = [];
  for (let at = 0, step = rowsPerStep(features); at < rows.length; at += step) {
    const part = weigh(takeRows(features, rows.subarray(at, at + step)), schema.weighting);
    part.ids.forEach((id, p) => {
      means[id] += part.values[p] / rows.length;
      squares[id] += part.values[p] ** 2 / rows.length;
    });
    parts.push(part);
    yield 0;
  }
  const { offsets, ids, values } = yield* joinRows(parts);
  const members = yield* transposeRows(takeRows(labels, rows), schema.labels.size);

  // A label of m rows adds (sum − m · mean)² / (m (1 − m / rows)). `absent` adds up the part of that
  // which every feature has, so that only those in the label's rows need a visit.
  let [tested, absent] = [0, 0];
  for (let label = 0; label < schema.labels.size; label++) {
    const own = rowOf(members, label);
    const spread = own.length * (1 - own.length / rows.length);
    if (spread === 0) continue;
    tested++;
    absent += own.length ** 2 / spread;
    for (const row of own) {
      for (let p = offsets[row]; p < offsets[row + 1]; p++) sums[ids[p]] += values[p];
    }
    for (const row of own) {
      for (let p = offsets[row]; p < offsets[row + 1]; p++) {
        const id = ids[p];
        between[id] += (sums[id] * (sums[id] - 2 * own.length * means[id])) / spread;
        sums[id] = 0;
      }
    }
    yield label / schema.labels.size;
  }
  return means.map((mean, id) => {
    const statistic = (between[id] + absent * mean ** 2) / tested / (squares[id] - mean ** 2);
    const excess = statistic - 1 - Math.sqrt(2 / tested);
    return excess > 0 ? 1 / (1 + 1 / excess) : 0;
  });
}

/** Lowers, in the corpus's schema, the weights of words that tell no label apart in these rows. */
export function* muteIdleWords(corpus: Corpus, shuffledRows: Int32Array): Steps {
  const least = dilutionOf(corpus);
  if (least === 1) return;
  const { features, schema } = corpus;
  const most = Math.ceil((MOST_ENTRIES * rowCount(features)) / features.ids.length);
  const shares = yield* relevances(corpus, shuffledRows.subarray(0, most));
  schema.features.keys.forEach((key, id) => {
    if (partOf(key) === WORD) schema.weighting.scales[id] *= least + (1 - least) * shares[id];
  });
}
