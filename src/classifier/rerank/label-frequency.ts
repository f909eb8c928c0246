/** How many examples a label has, which sampled training and the other evidence both misjudge. */
import { padded } from '../../base/arrays.js';
import type { State } from '../../base/rows.js';
import { damaged, savedInts } from '../../base/state.js';
import type { Steps } from '../../base/steps.js';
import { rowCounts } from '../../data/tf-idf.js';
import type { Context, Evidence, EvidenceKind, Lessons } from './evidence.js';

/** A saved count for each label, with zeros for any labels that came later. */
export function savedCounts(
  { schema }: Context,
  state: State | undefined,
  key: string,
): Int32Array {
  const counts = state ? savedInts(state, key, undefined, 0) : new Int32Array();
  if (counts.length > schema.labels.size) throw damaged(key);
  return padded(counts, schema.labels.size);
}

function* learn(context: Context, { labels }: Lessons, earlier?: State): Steps<State> {
  const before = savedCounts(context, earlier, 'counts');
  const added = rowCounts(labels, before.length);
  yield 1;
  return { counts: added.map((count, label) => count + before[label]) };
}

function* open(context: Context, state: State): Steps<Evidence> {
  const counts = savedCounts(context, state, 'counts');
  yield 1;
  return {
    size: counts.length,
    consult: () => ({
      describe({ ids }, out) {
        for (let p = 0; p < ids.length; p++) {
          const count = Math.max(1, counts[ids[p]]);
          out[p] = Math.log(count) / 4;
          out[ids.length + p] = 1 / count;
        }
      },
    }),
    exportState: () => ({ counts }),
    dispose() {},
  };
}

export const labelFrequency: EvidenceKind = {
  name: 'labelFrequency',
  // The log of the count, and its inverse.
  usualWeights: [-0.11, -0.03],
  learn,
  open,
};
