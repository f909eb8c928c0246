/**
 * A recommender: from some of the places that a user has visited, predict the others.
 *
 *   npx tsx examples/recommender.ts --data gowalla
 *
 * The folder holds train.txt and test.txt, with a line `user item item …` for each user, as in
 * Data/gowalla of github.com/kuandeng/LightGCN (check-ins by Cho, Myers and Leskovec, 2011).
 * Without --data, it runs on a small synthetic town. With --tune, it scores a part of train.txt.
 */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import seedrandom from 'seedrandom';
import { type Example, SparseClassifier } from 'tfjs-slide';

/** Examples drawn from a history of typical length. Longer ones give more, but not in proportion. */
const DRAWS = 30;
const TYPICAL_LENGTH = 22;
/** An example shows this share of a history, and asks for about this many items of all of it. */
const SHOWN = 0.3;
const ASKED = 15;
/** Sampled training under-rates popular items, so a shortlist is reweighted by visits to this power. */
const POPULARITY = 0.5;
const SHORTLIST = 120;

type Histories = Map<number, number[]>;

const random = seedrandom('recommender');

function readHistories(path: string): Histories {
  const lines = readFileSync(path, 'utf8').trim().split('\n');
  const rows = lines.map((line) => line.trim().split(/\s+/).map(Number));
  return new Map(rows.map(([user, ...items]) => [user, items]));
}

/** 1,000 users, each of whom visits places near a home on a ring of 1,000. */
function syntheticHistories(): Histories {
  const near = (home: number) => (home + Math.floor(30 * (random() + random()))) % 1000;
  const visits = (home: number) => [...new Set(Array.from({ length: 20 }, () => near(home)))];
  return new Map(Array.from({ length: 1000 }, (_, user) => [user, visits(user)]));
}

/** Parts each history at random, with about `share` of it in the first part. */
function split(histories: Histories, share: number): [Histories, Histories] {
  const parts: [Histories, Histories] = [new Map(), new Map()];
  for (const [user, items] of histories) {
    const first = items.filter(() => random() < share);
    parts[0].set(user, first);
    parts[1].set(
      user,
      items.filter((item) => !first.includes(item)),
    );
  }
  return parts;
}

function* trainingExamples(histories: Histories): Generator<Example> {
  for (const items of histories.values()) {
    const draws = Math.round(DRAWS * (items.length / TYPICAL_LENGTH) ** 0.7);
    for (let draw = 0; draw < draws; draw++) {
      const ids = items.filter(() => random() < SHOWN);
      yield { input: { ids }, labels: items.filter(() => random() < ASKED / items.length) };
    }
  }
}

function loadSplit({ data, tune }: { data?: string; tune?: boolean }): [Histories, Histories] {
  if (data === undefined) return split(syntheticHistories(), 0.8);
  const train = readHistories(join(data, 'train.txt'));
  return tune ? split(train, 0.9) : [train, readHistories(join(data, 'test.txt'))];
}

const { values: flags } = parseArgs({
  options: { data: { type: 'string' }, tune: { type: 'boolean' } },
});
const [known, future] = loadSplit(flags);

// Every example is a fresh draw, so one epoch does. Draws of one user could not validate each other.
const classifier = new SparseClassifier({ dimension: 256 });
let tenths = 0;
await classifier.train(trainingExamples(known), {
  epochs: 1,
  validation: 0,
  learningRate: 0.03,
  dropout: 0.3,
  onProgress(progress) {
    if (progress.phase !== 'training' || 10 * progress.share < tenths + 1) return;
    tenths = Math.floor(10 * progress.share);
    console.error(`${10 * tenths}%  loss ${progress.loss.toFixed(3)}`);
  },
});

const visits = new Map<number, number>();
for (const item of [...known.values()].flat()) visits.set(item, (visits.get(item) ?? 0) + 1);

/** What a user already has is both the input and what must not be recommended. */
function recommend(user: number, k: number): number[] {
  const ids = known.get(user) ?? [];
  return classifier
    .predict({ ids }, SHORTLIST, { exclude: ids })
    .map(({ label, score }) => ({ item: +label, score: score * visits.get(+label)! ** POPULARITY }))
    .sort((a, b) => b.score - a.score)
    .slice(0, k)
    .map(({ item }) => item);
}

const users = [...future].filter(([, items]) => items.length > 0);
let recall = 0;
for (const [user, items] of users) {
  const hits = recommend(user, 20).filter((item) => items.includes(item));
  recall += hits.length / items.length / users.length;
}
console.log(
  `${flags.data ?? 'Synthetic data'}: ${users.length} users, ${classifier.labels.length} places`,
);
console.log(`recall@20 ${recall.toFixed(4)}`);
console.log(`For the first user: ${recommend(users[0][0], 5).join(', ')}`);
