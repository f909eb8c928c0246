/** Where labels are words, a text often holds the name of its own label. */
import type { IdRows, State } from '../../base/rows.js';
import { savedInts } from '../../base/state.js';
import { eachInSteps, type Steps } from '../../base/steps.js';
import { RowsBuilder } from '../../data/rows-builder.js';
import type { Context, Evidence, EvidenceKind, Lessons, Opinion, Queries } from './evidence.js';
import { savedCounts } from './label-frequency.js';
import { type Mention, NameFinder, type Reading } from './name-finder.js';
import { rowCount, rowOf } from './rows.js';

/** The most mentioned labels that join the candidates: those whose mentions were right most often. */
const PROPOSED = 16;
/** The words beside mentions are counted in this many slots, by a hash. */
const SLOTS = 1 << 12;
/** A rate starts from the overall one, with the weight of this many mentions. */
const SMOOTHING = 3;

/** How often a mention in training was of one of the example's labels, for each of some keys. */
class Tally {
  private readonly overall: number;

  constructor(
    readonly seen: Int32Array,
    readonly right: Int32Array,
  ) {
    const sum = (counts: Int32Array): number => counts.reduce((a, b) => a + b, 0);
    this.overall = (sum(right) + 1) / (sum(seen) + 2);
  }

  add(key: number, right: boolean): void {
    this.seen[key]++;
    if (right) this.right[key]++;
  }

  /** The log of how much likelier than usual a mention with this key is to be right. */
  lift(key: number): number {
    return Math.log((this.right[key] / this.overall + SMOOTHING) / (this.seen[key] + SMOOTHING));
  }
}

/** Mentions by their label, by the word before them, and by the word after them. */
type Tallies = Record<'label' | 'before' | 'after', Tally>;

function talliesOf(context: Context, state?: State): Tallies {
  const bySlot = (key: string): Int32Array =>
    state ? savedInts(state, key, SLOTS, 0).slice() : new Int32Array(SLOTS);
  return {
    label: new Tally(
      savedCounts(context, state, 'label.seen'),
      savedCounts(context, state, 'label.right'),
    ),
    before: new Tally(bySlot('before.seen'), bySlot('before.right')),
    after: new Tally(bySlot('after.seen'), bySlot('after.right')),
  };
}

function stateOf(tallies: Tallies): State {
  const state: State = {};
  for (const [name, { seen, right }] of Object.entries(tallies)) {
    state[`${name}.seen`] = seen;
    state[`${name}.right`] = right;
  }
  return state;
}

/** By FNV-1a. The start and the end of a text count as the empty word. */
function slotOf(word = ''): number {
  let hash = 0x811c9dc5;
  for (let i = 0; i < word.length; i++) hash = Math.imul(hash ^ word.charCodeAt(i), 0x01000193);
  return (hash >>> 8) % SLOTS;
}

/** A finder takes a while to build, and a training run needs the same one several times. */
const finders = new WeakMap<object, NameFinder>();

function* finderOf({ schema: { labels } }: Context): Steps<NameFinder> {
  if (!finders.has(labels)) finders.set(labels, yield* NameFinder.of(labels.keys));
  return finders.get(labels)!;
}

function* learn(context: Context, lessons: Lessons, earlier?: State): Steps<State> {
  const tallies = talliesOf(context, earlier);
  const finder = yield* finderOf(context);
  yield* eachInSteps(rowCount(lessons.labels), (row) => {
    const own = rowOf(lessons.labels, row);
    const { tokens, mentions } = finder.read(lessons.texts.at(row)!);
    for (const { label, start, end } of mentions.values()) {
      const right = own.includes(label);
      tallies.label.add(label, right);
      tallies.before.add(slotOf(tokens[start - 1]), right);
      tallies.after.add(slotOf(tokens[end]), right);
    }
  });
  return stateOf(tallies);
}

function mark(flags: Uint8Array, ids: number[], value: number): void {
  for (const id of ids) if (id >= 0) flags[id] = value;
}

class LabelNames implements Evidence {
  readonly size: number;
  /** Whether the text that is being described has each word, and each stem. */
  private readonly hasWord: Uint8Array;
  private readonly hasStem: Uint8Array;

  constructor(
    private readonly finder: NameFinder,
    /** The inverse document frequency of each word of a name. */
    private readonly rarities: Float32Array,
    private readonly tallies: Tallies,
  ) {
    this.size = finder.words.size;
    this.hasWord = new Uint8Array(this.size);
    this.hasStem = new Uint8Array(finder.stems.size);
  }

  consult({ features, texts }: Queries): Opinion {
    const { finder, tallies } = this;
    const proposals = new RowsBuilder();
    const readings: Reading[] = [];
    for (let row = 0; row < rowCount(features); row++) {
      readings.push(finder.read(texts.at(row)!));
      const labels = [...readings[row].mentions.keys()];
      if (labels.length > PROPOSED)
        labels.sort((a, b) => tallies.label.lift(b) - tallies.label.lift(a));
      for (const label of labels.slice(0, PROPOSED)) proposals.push(label);
      proposals.endRow();
    }
    return {
      proposals: proposals.finish(),
      describe: (candidates, out) => {
        readings.forEach((reading, row) => this.describe(reading, candidates, row, out));
      },
    };
  }

  exportState(): State {
    return stateOf(this.tallies);
  }

  dispose(): void {}

  private describe(
    reading: Reading,
    { offsets, ids }: IdRows,
    row: number,
    out: Float32Array,
  ): void {
    const { finder, rarities, hasWord, hasStem } = this;
    const { names, stemIds } = finder;
    const stems = finder.stemsOf(reading);
    mark(hasWord, reading.words, 1);
    mark(hasStem, stems, 1);
    const count = ids.length;
    for (let p = offsets[row]; p < offsets[row + 1]; p++) {
      let [whole, inWords, inStems] = [0, 0, 0];
      for (let w = names.offsets[ids[p]]; w < names.offsets[ids[p] + 1]; w++) {
        const word = names.ids[w];
        whole += rarities[word];
        inWords += hasWord[word] * rarities[word];
        inStems += hasStem[stemIds[word]] * rarities[word];
      }
      if (inStems === 0) continue;
      out[p] = inWords / whole;
      out[count + p] = inStems / whole;
      out[2 * count + p] = inStems === whole ? 1 : 0;
      out[3 * count + p] = inStems / 10;
      const mention = reading.mentions.get(ids[p]);
      if (!mention) continue;
      this.describeMention(mention, reading).forEach(
        (value, c) => (out[(4 + c) * count + p] = value),
      );
    }
    mark(hasWord, reading.words, 0);
    mark(hasStem, stems, 0);
  }

  /** That there is one, how early, whether of several words or within a longer one, and its lifts. */
  private describeMention({ label, start, end }: Mention, { tokens, mentions }: Reading): number[] {
    const { tallies } = this;
    const inLonger = [...mentions.values()].some(
      (other) => other.start <= start && other.end >= end && other.end - other.start > end - start,
    );
    return [
      1,
      1 / (1 + start / 3),
      end - start > 1 ? 1 : 0,
      inLonger ? 1 : 0,
      tallies.label.lift(label),
      tallies.before.lift(slotOf(tokens[start - 1])),
      tallies.after.lift(slotOf(tokens[end])),
    ];
  }
}

function* open(context: Context, state: State): Steps<Evidence> {
  const { features, weighting, examples } = context.schema;
  const tallies = talliesOf(context, state);
  const finder = yield* finderOf(context);
  const unseen = 1 + Math.log(1 + examples);
  const rarities = new Float32Array(finder.words.size);
  yield* eachInSteps(rarities.length, (id) => {
    rarities[id] = Math.max(1, weighting.scales[features.find(finder.words.keys[id])] ?? unseen);
  });
  return new LabelNames(finder, rarities, tallies);
}

export const labelNames: EvidenceKind = {
  name: 'labelNames',
  // How much of the name is in the text as words and as stems, whether all of it is, how rare that
  // part is, and then the numbers of `describeMention`.
  usualWeights: [0.09, 0.13, 0.12, 1.06, -0.09, 0.74, 0.05, -0.22, -0.13, 0.31, 0.39],
  learn,
  open,
};
