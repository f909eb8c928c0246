/** What became of each model that was loaded here. */
import type { HashedHead, HeadStats } from '../head/head.js';
import type { TokenCounts } from './generation.js';

/** For a model that runs as stock, the head's figures are missing, and `agreement` is 1. */
export interface ModelReport extends Partial<HeadStats>, TokenCounts {
  hashed: boolean;
  /** Why the model runs as stock, if it does. */
  reason?: string;
  /** The share of held-out steps at which the head found the output layer's best token. */
  agreement: number;
  /** Whether this load built the head, or found it in the cache or in the model's folder. */
  source?: 'built' | 'cache' | 'folder';
}

const reports = new WeakMap<object, () => ModelReport>();

function stockReport(reason: string): ModelReport {
  return { hashed: false, reason, agreement: 1, hashedTokens: 0, stockTokens: 0 };
}

export function noteStock(model: object, reason: string): void {
  reports.set(model, () => stockReport(reason));
}

export function noteHashed(
  model: object,
  head: HashedHead,
  source: ModelReport['source'],
  counts: TokenCounts,
): void {
  let stats = head.stats();
  reports.set(model, () => {
    try {
      stats = head.stats();
    } catch {
      // The model was disposed, and its last figures stand.
    }
    return { ...stats, source, ...counts };
  });
}

/** Says whether a model or a pipeline has a hashed head and how it has done, or else why not. */
export function reportOf(modelOrPipeline: object): ModelReport {
  if (Object(modelOrPipeline) !== modelOrPipeline || modelOrPipeline instanceof Promise) {
    throw new TypeError('reportOf takes a model or a pipeline. Await the one that you loaded.');
  }
  const { model } = modelOrPipeline as { model: object };
  const report = reports.get(modelOrPipeline) ?? reports.get(model);
  return report?.() ?? stockReport('It was not loaded through tfjs-slide/transformers.');
}
