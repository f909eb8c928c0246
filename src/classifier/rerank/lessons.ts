/** Turns the training examples into what evidence is learned from. */
import type { IdRows } from '../../base/rows.js';
import type { Steps } from '../../base/steps.js';
import { takeRows } from '../../data/rows-builder.js';
import { SMALLEST_HASHED } from '../../serving/frozen-layer.js';
import { checkHeap, checkMemory } from '../memory.js';
import type { Network } from '../network.js';
import { SHORTLIST } from '../options.js';
import { type EncodedExamples, takeEncoded } from '../schema.js';
import { weigh } from '../weighting.js';
import type { Context, Lessons } from './evidence.js';
import { inBatches, joinRows, rowCount, rowsPerStep, span } from './rows.js';
import { project, stressStart } from './space.js';
import { shortlistsOf } from './survey.js';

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

/** The chosen examples, in that order. */
export function* prepareLessons(
  context: Context,
  network: Network,
  basis: Float32Array,
  examples: EncodedExamples,
  chosen: Int32Array,
): Steps<Lessons> {
  const length = shortlistLength(context, examples);
  const effort = {
    scan: Math.ceil(SCAN * Math.sqrt(network.layer.units)),
    rescore: 2 * length,
  };
  const parts = yield* inBatches(chosen, rowsPerStep(examples.features, 256), (rows) => {
    const { features, labels } = takeEncoded(examples, rows);
    const weighted = weigh(features, context.schema.weighting);
    // A negative need not be among the very best, and settling those would take most of the time.
    const shortlists = shortlistsOf(
      network.topK(weighted, length, { effort }),
      rows.length,
      length,
    );
    return { features: project(network.layer.kernels, basis, weighted), labels, shortlists };
  });
  return {
    features: yield* joinRows(parts.map(({ features }) => features)),
    labels: yield* joinRows(parts.map(({ labels }) => labels)),
    shortlists: yield* joinRows(parts.map(({ shortlists }) => shortlists)),
    texts: { at: (row) => examples.texts.at(chosen[row]) },
  };
}

/** The first `count` lessons, with this stress on their first words. */
export function* firstLessons(lessons: Lessons, count: number, stress: number): Steps<Lessons> {
  const first = ({ offsets, ids }: IdRows): IdRows => ({
    offsets: offsets.subarray(0, count + 1),
    ids: ids.subarray(0, offsets[count]),
  });
  const { features, labels, shortlists } = lessons;
  const values = features.values.subarray(0, features.offsets[count]);
  const stressed = stress > 0 ? new Float32Array(values.length) : values;
  if (stress > 0) {
    yield* inBatches(span(0, count), rowsPerStep(features), (rows) => {
      stressed.set(stressStart(takeRows(features, rows), stress).values, features.offsets[rows[0]]);
    });
  }
  return {
    ...lessons,
    features: { ...first(features), values: stressed },
    labels: first(labels),
    shortlists: first(shortlists),
  };
}
