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
import { type Example, SparseClassifier } from 'tfjs-slide';

/** The share of the users who hold back some places, to validate with. */
const VALIDATING = 0.1;

type Histories = Map<number, number[]>;

let seed = 1;
/** Uniform on (0, 1), and the same in every run. */
function random(): number {
  seed = (seed * 48271) % 2147483647;
  return seed / 2147483647;
}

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

/**
 * Each user is one example, whose places are both the input and the labels. A validating user must
 * find the places that were held back, and gets no credit for the others.
 */
function examplesOf(histories: Histories): { training: Example[]; validation: Example[] } {
  const training: Example[] = [];
  const validation: Example[] = [];
  for (const items of histories.values()) {
    const held = random() < VALIDATING ? items.slice(1).filter(() => random() < 0.2) : [];
    const ids = items.filter((item) => !held.includes(item));
    training.push({ input: { ids }, labels: ids });
    if (held.length > 0) validation.push({ input: { ids }, labels: held, exclude: ids });
  }
  return { training, validation };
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

// A list of 20 needs a long shortlist. High dropout keeps the network from merely copying its input.
const classifier = new SparseClassifier({ shortlist: 256 });
const { training, validation } = examplesOf(known);
await classifier.train(training, {
  validation,
  epochs: 8,
  patience: 8,
  learningRate: 0.04,
  dropout: 0.7,
  onEpoch: ({ epoch, loss }) => console.error(`Epoch ${epoch}: loss ${loss.toFixed(3)}`),
});

/** What a user already has is both the input and what must not be recommended. */
function recommend(user: number, k: number): number[] {
  const ids = known.get(user) ?? [];
  return classifier.predict({ ids }, k, { exclude: ids }).map(({ label }) => Number(label));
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
