/** Reads the examples on which a model is to be scored. */
import { show } from '../base/check.js';
import { type ExampleRun, inRuns, isDataset, spellingIn } from './examples.js';
import { mergeJoinedRuns } from './joined.js';
import type { Examples } from './options.js';
import type { Schema } from './schema.js';
import { withoutNone } from './unlabelled.js';

/** A file with a larger share of labels that are new to the model is warned of. */
const MAX_UNSEEN_SHARE = 0.2;

async function* warningOfUnseen(source: Examples, schema: Schema): AsyncGenerator<ExampleRun> {
  if (!isDataset(source)) return yield* inRuns(source);
  let total = 0;
  let unseen = 0;
  let first: string | undefined;
  for await (const run of inRuns(source, schema.columns)) {
    for (const name of run.examples.flatMap(({ labels }) => labels.map(String))) {
      total++;
      if (schema.labels.find(spellingIn(schema.labels, name)) >= 0) continue;
      unseen++;
      first ??= name;
    }
    yield run;
  }
  if (unseen <= MAX_UNSEEN_SHARE * total) return;
  source.warn(
    `${unseen} of its ${total} labels, such as ${show(first)}, were never seen in training, and ` +
      `count as misses. The model's labels look like ${show(withoutNone(schema.labels)[0])}.`,
  );
}

/** `inRuns`, with the examples read as the model's own were. */
export function inScoredRuns(source: Examples, schema: Schema): AsyncGenerator<ExampleRun> {
  const runs = warningOfUnseen(source, schema);
  return schema.joined ? mergeJoinedRuns(runs) : runs;
}
