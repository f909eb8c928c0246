import type { Row } from './part.js';
import { hasPythonPeer, NOT_RUN, runPython, withArrayFiles } from './peers.js';

export interface SearchProblem {
  data: string;
  base: Float32Array;
  queries: Float32Array;
  dimension: number;
  /** The k true neighbours of each query. */
  truth: Int32Array;
  metric: 'l2' | 'ip';
}

/** A row for each setting of FAISS's IVF and HNSW indexes, on one thread. */
export async function faissRows(problem: SearchProblem): Promise<Row[]> {
  const { data, base, queries, truth, dimension, metric } = problem;
  if (!hasPythonPeer('faiss')) return [{ Data: data, Method: 'FAISS', Setting: NOT_RUN }];
  const points = await withArrayFiles({ base, queries, truth }, (folder) =>
    runPython<Row>('faiss_search', { folder, dimension, metric, threads: 1 }),
  );
  return points.map((point) => ({
    Data: data,
    Method: point.method,
    Setting: point.setting,
    [`Recall@${(truth.length * dimension) / queries.length}`]: point.recall,
    'Queries/s': point.rate,
    'Build (s)': point.build,
  }));
}
