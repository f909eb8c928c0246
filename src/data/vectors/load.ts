/** From a file of points to an index, with mistakes traced to their lines. Node only. */
import { DEFAULT_SEED, Random } from '../../base/random.js';
import type { MetricName } from '../../hash/family.js';
import { sharedKernels } from '../../vectors/matrix.js';
import { createPoints, type ExactIndexOptions, type Id } from '../../index/index-options.js';
import type { PointIndex } from '../../index/point-index.js';
import { excerpt, InputError, peek, type Source } from '../input.js';
import type { Item, PointFileOptions, PointFormat, PointReading } from './item.js';
import { openPoints } from './open.js';

export interface LoadOptions extends Omit<PointFileOptions, 'sets'> {
  /** Default: Jaccard for text, Euclidean for .fvecs, .bvecs and .ivecs, else cosine. */
  metric?: MetricName;
  /** For Hamming distance: the values are bytes of eight bits each. */
  packed?: boolean;
}

export interface Loaded {
  format: PointFormat;
  /** The options of an index for these points. */
  space: Pick<ExactIndexOptions, 'metric' | 'dimension' | 'packed'>;
  items: AsyncIterable<Item>;
  reading: PointReading;
}

/** Opens a file, and reads as far as its first point to learn what kind of index it needs. */
export async function openForIndex(source: Source, options: LoadOptions): Promise<Loaded> {
  const opened = await openPoints(source, { ...options, sets: options.metric === 'jaccard' });
  const { format, reading } = opened;
  const [[first], items] = await peek(opened.items, (taken) => taken.length > 0);
  if (!first) throw new InputError(source, undefined, 'there are no points in it.');
  const usual = format === 'text' ? 'jaccard' : format.endsWith('vecs') ? 'euclidean' : 'cosine';
  const { metric = usual, packed } = options;
  if (metric === 'jaccard') return { format, space: { metric, packed }, items, reading };
  if (format === 'text') throw notVectors(source, first);
  if (first.point.length === 0) throw new InputError(source, first.line, 'the vector is empty.');
  return {
    format,
    space: { metric, dimension: first.point.length * (packed ? 8 : 1), packed },
    items,
    reading,
  };
}

export function notVectors(source: Source, { line }: Item): InputError {
  return new InputError(
    source,
    line,
    'this looks like text, not vectors. If it is not, set --format.',
  );
}

/** Runs `use`, and restates a refusal of the point with its place in the file. */
export function atItem<T>(source: Source, { line }: Item, row: number, use: () => T): T {
  try {
    return use();
  } catch (error) {
    const [, cause] = /^(?:point|query) (.*)/s.exec((error as Error).message) ?? [];
    if (!cause) throw error;
    throw new InputError(
      source,
      line,
      `${line === undefined ? `vector ${row}` : 'the vector'} ${cause}`,
    );
  }
}

/** Adds all items. Those without ids count from 0, and of those that share one the first is kept. */
export async function fillIndex(index: PointIndex, { items, reading }: Loaded): Promise<void> {
  let row = 0;
  let repeats = 0;
  let firstRepeat: { id: Id; line?: number } | undefined;
  for await (const item of items) {
    const id = item.id ?? row;
    if (index.has(id)) {
      firstRepeat ??= { id, line: item.line };
      repeats++;
    } else {
      atItem(reading.source, item, row, () => index.add(id, item.point));
    }
    row++;
  }
  if (firstRepeat) {
    const cause = `the id ${excerpt(String(firstRepeat.id))} came before. Skipped ${repeats} such points.`;
    reading.warn('repeat', firstRepeat.line, cause);
  }
}

const SAMPLE_SIZE = 4096;

/** A uniform sample of a file's points, each of them checked, and how many there are. */
export async function samplePoints(
  source: Source,
  options: LoadOptions,
): Promise<{ space: Loaded['space']; sample: Item['point'][]; count: number }> {
  const { space, items } = await openForIndex(source, options);
  const checker = createPoints(space, sharedKernels());
  const random = new Random(DEFAULT_SEED, 'reservoir');
  const sample: Item['point'][] = [];
  let count = 0;
  for await (const item of items) {
    atItem(source, item, count, () => checker.encode('point', item.point));
    const place = count < SAMPLE_SIZE ? count : random.below(count + 1);
    if (place < SAMPLE_SIZE) sample[place] = item.point;
    count++;
  }
  return { space, sample, count };
}
