/** Turns the training examples into what evidence is learned from. */
import type { IdRows, SparseRows } from '../../base/rows.js';
import { SMALLEST_HASHED } from '../../serving/frozen-layer.js';
import { checkHeap, checkMemory } from '../memory.js';
import type { Network } from '../network.js';
import { SHORTLIST } from '../options.js';
import { type EncodedExamples, takeEncoded } from '../schema.js';
import { weigh } from '../weighting.js';
import type { Context, Lessons } from './evidence.js';
import { joinRows, rowCount } from './rows.js';
import { project } from './space.js';
import { shortlistsOf } from './survey.js';

const BATCH_ROWS = 256;
/** Signatures scanned for an example's shortlist, over √labels. */
const SCAN = 24;
/** At their peak, the lessons and the evidence hold this many bytes for each id of either kind. */
const BYTES_PER_FEATURE = 48;
const BYTES_PER_SHORTLISTED = 16;

/** Longer shortlists are taken while all of them hold no more labels, and pair no more features with a label. */
const AFFORDABLE = { shortlisted: 1e7, features: 3e8 };

/**
 * For how many labels an example is a negative. Where the network scores every label anyway, and
 * the data is small, that is all of them, as in a plain one-against-all SVM.
 */
function shortlistLength({ schema, dense, width }: Context, { features }: EncodedExamples): number {
  const labels = schema.labels.size;
  const rows = rowCount(features);
  const entries = dense ? rows * width : features.ids.length;
  const affordable =
    labels < SMALLEST_HASHED
      ? Math.min(AFFORDABLE.shortlisted / rows, AFFORDABLE.features / entries)
      : 0;
  return Math.min(labels, Math.max(SHORTLIST, Math.floor(affordable)));
}

/** Refuses a second look that would not fit, before any time is spent on the network. */
export function checkLessonsFit(context: Context, examples: EncodedExamples): void {
  const { schema, dense, width } = context;
  const { features } = examples;
  // The words and the stems of the labels' names each get a dictionary like the labels' own.
  if (['text', 'mixed'].includes(schema.shape.kind)) {
    checkHeap(schema.features.headroom + 3 * schema.labels.headroom);
  }
  const rows = rowCount(features);
  const bytes =
    BYTES_PER_FEATURE * (dense ? rows * width : features.ids.length) +
    BYTES_PER_SHORTLISTED * rows * shortlistLength(context, examples);
  checkMemory(
    `A second look at ${rows} examples`,
    bytes,
    'Turn it off with rerank: false (--no-rerank), or train on fewer examples.',
  );
}

/** The chosen examples, in that order. `breathe` is told the share that is done. */
export async function prepareLessons(
  context: Context,
  network: Network,
  basis: Float32Array,
  examples: EncodedExamples,
  chosen: Int32Array,
  breathe: (share: number) => Promise<void>,
): Promise<Omit<Lessons, 'breathe'>> {
  const length = shortlistLength(context, examples);
  const effort = {
    scan: Math.ceil(SCAN * Math.sqrt(network.layer.units)),
    rescore: 2 * length,
  };
  const features: SparseRows[] = [];
  const labels: IdRows[] = [];
  const shortlists: IdRows[] = [];
  for (let at = 0; at < chosen.length; at += BATCH_ROWS) {
    const batch = takeEncoded(examples, chosen.subarray(at, at + BATCH_ROWS));
    const weighted = weigh(batch.features, context.schema.weighting);
    // A negative need not be among the very best, and settling those would take most of the time.
    const best = network.topK(weighted, length, { effort });
    features.push(project(network.layer.kernels, basis, weighted));
    labels.push(batch.labels);
    shortlists.push(shortlistsOf(best, rowCount(weighted), length));
    await breathe(at / chosen.length);
  }
  return {
    features: joinRows(features),
    labels: joinRows(labels),
    shortlists: joinRows(shortlists),
    texts: { at: (row) => examples.texts.at(chosen[row]) },
  };
}

/** Views of the first `count` lessons. */
export function firstLessons(lessons: Lessons, count: number): Lessons {
  const first = ({ offsets, ids }: IdRows): IdRows => ({
    offsets: offsets.subarray(0, count + 1),
    ids: ids.subarray(0, offsets[count]),
  });
  const { features, labels, shortlists } = lessons;
  return {
    ...lessons,
    features: { ...first(features), values: features.values.subarray(0, features.offsets[count]) },
    labels: first(labels),
    shortlists: first(shortlists),
  };
}
