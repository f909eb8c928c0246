/** Tunes each neighbour index to a recall on half of the queries, and times all on the other half. */
import { ExactIndex } from '../../src/ann.js';
import { Random } from '../../src/base/random.js';
import { mean } from '../../src/comparison/timing.js';
import { median, range, type Row } from './part.js';
import { inTurns, ratio, type Side } from './turns.js';

export interface Problem {
  name: string;
  metric: 'euclidean' | 'cosine' | 'innerProduct';
  dimension: number;
  k: number;
  points: Float32Array;
  /** The half that tunes, and then the half that tests. */
  queries: Float32Array;
  /** [queries × k] */
  truth: Int32Array;
}

export const [TUNING, TEST] = [0, 1];

export type Setting = Record<string, number>;

export interface Index {
  /** Of the indexes that share a name, the quickest is shown. */
  name: string;
  /** What it was built with. */
  shape: Setting;
  buildSeconds: number | null;
  /** The settings of a search. Along each ladder the recall rises. */
  ladders: Setting[][];
  /** Answers a half of the queries, in one call or in one for each. The seconds are for a query. */
  search(setting: Setting, half: number, batch: boolean): Promise<Answers>;
  close(): unknown;
}

export interface Answers {
  ids: number[];
  seconds: number;
}

/** Takes `count` rows out at random, to be queries. The rest keep their order. */
export function holdOut(rows: Float32Array[], count: number) {
  const picked = new Set(new Random(1, 'queries').permutation(rows.length).subarray(0, count));
  return {
    points: rows.filter((_, i) => !picked.has(i)),
    queries: Array.from(picked, (i) => rows[i]),
  };
}

export function withTruth(problem: Omit<Problem, 'truth'>): Problem {
  const { metric, dimension, points, queries, k } = problem;
  const exact = new ExactIndex({ metric, dimension });
  exact.addAll(points);
  const truth = Int32Array.from(exact.searchAll(queries, k).flat(), ({ id }) => id as number);
  exact.dispose();
  return { ...problem, truth };
}

export function halfOf<Values extends Float32Array | Int32Array>(all: Values, half: number) {
  return all.subarray((half * all.length) / 2, ((half + 1) * all.length) / 2) as Values;
}

async function recallOf({ truth, k }: Problem, index: Index, setting: Setting, half: number) {
  const { ids } = await index.search(setting, half, true);
  const wanted = halfOf(truth, half);
  const hits = wanted.filter((id, at) => ids.slice(at - (at % k), at - (at % k) + k).includes(id));
  return hits.length / wanted.length;
}

/** The lowest rung that reaches the goal, or else the highest. */
async function climb(problem: Problem, index: Index, ladder: Setting[], goal: number) {
  let [low, high] = [0, ladder.length - 1];
  while (low < high) {
    const middle = (low + high) >> 1;
    if ((await recallOf(problem, index, ladder[middle], TUNING)) >= goal) high = middle;
    else low = middle + 1;
  }
  const setting = ladder[low];
  return { index, setting, recall: await recallOf(problem, index, setting, TUNING) };
}

type Choice = { index: Index; setting: Setting };

/** On a small set, one pass over the queries is too short to time. */
function sideOf({ index, setting }: Choice, half: number, batch: boolean): Side {
  return async () => {
    const end = performance.now() + 100;
    const passes: number[] = [];
    do passes.push((await index.search(setting, half, batch)).seconds);
    while (performance.now() < end);
    return mean(passes);
  };
}

/** The quickest setting of any of these indexes that reaches the goal, or else the best recall. */
export async function tune(problem: Problem, indexes: Index[], goal: number) {
  const tried = [];
  for (const index of indexes) {
    for (const ladder of index.ladders) tried.push(await climb(problem, index, ladder, goal));
  }
  const enough = Math.min(goal, Math.max(...tried.map(({ recall }) => recall)));
  const good = tried.filter(({ recall }) => recall >= enough);

  let [chosen] = good;
  if (good.length > 1) {
    const sides = Object.fromEntries(good.map((each, i) => [i, sideOf(each, TUNING, false)]));
    const times = Object.values(await inTurns(sides, { rounds: 3, warmUp: false })).map(median);
    chosen = good[times.indexOf(Math.min(...times))];
  }
  const { index, setting } = chosen;
  return {
    index,
    description: Object.entries({ ...index.shape, ...setting })
      .map((entry) => entry.join(' '))
      .join(', '),
    recall: await recallOf(problem, index, setting, TEST),
    single: sideOf(chosen, TEST, false),
    batch: sideOf(chosen, TEST, true),
  };
}

/** A row for each method at each recall. The first index is ours, and a missing one is left out. */
export async function compareIndexes(
  problem: Problem,
  given: (Index | undefined)[],
  goals: number[],
) {
  const indexes = given.filter((index) => index !== undefined);
  const rows: Row[] = [];
  for (const goal of goals) {
    const methods = [];
    for (const name of new Set(indexes.map(({ name }) => name))) {
      methods.push(
        await tune(
          problem,
          indexes.filter((index) => index.name === name),
          goal,
        ),
      );
    }
    const sides = methods.flatMap(({ single, batch }, i) => [
      [`single ${i}`, single],
      [`batch ${i}`, batch],
    ]);
    const times = await inTurns<string>(Object.fromEntries(sides));
    for (const i of range(methods.length)) {
      const { index, description, recall } = methods[i];
      const lead = (kind: string) => (i ? ratio(times[`${kind} ${i}`], times[`${kind} 0`]) : null);
      rows.push({
        Data: problem.name,
        Goal: goal,
        Method: index.name,
        Setting: description,
        Recall: recall,
        'Query (µs)': 1e6 * median(times[`single ${i}`]),
        'Our lead': lead('single'),
        'Our lead in a batch': lead('batch'),
        'Build (s)': index.buildSeconds,
      });
    }
  }
  for (const index of indexes) await index.close();
  return rows;
}
