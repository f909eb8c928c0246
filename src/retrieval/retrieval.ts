import type { Steps } from '../base/steps.js';
import type { IdRows, State } from '../base/rows.js';

/** Rows to be searched. A neuron's score for x is weights[id] · x + bias[id]. */
export interface Neurons {
  /** [count × width] */
  weights: Float32Array;
  /** [count], or empty. */
  bias: Float32Array;
  count: number;
  width: number;
  /**
   * In a `RoundedTable` these replace the weights: a row in the table's space is scales[id] times
   * its int8 `levels`. The bias is then each neuron's prior.
   */
  rounded?: { levels: Uint8Array; scales: Float32Array };
}

/** 'innerProduct' scores a neuron by w · x + bias, and 'euclidean' by −|w − x|² / 2. */
export type Geometry = 'innerProduct' | 'euclidean';

/** Inputs end to end: [rows × width]. */
export interface Inputs {
  rows: number;
  values: Float32Array;
}

/** How hard one query looks. */
export interface Effort {
  /** Signatures scanned. */
  scan: number;
  /** Candidates that are then looked at one by one. */
  rescore: number;
}

/** A fixed effort, as a table is asked for it. */
export interface Quota extends Effort {
  /** Whether a large bucket may be read in part, to keep to `scan`. Training can afford the misses. */
  capped?: boolean;
}

/** When a query may stop looking. Each number counts standard deviations. */
export interface Stop {
  /** How far above its centre's score a closed bucket might hold a neuron. */
  margin: number;
  /** The same, times e^2c for a centre whose cosine with the query is c, where that is more. */
  leaning?: number;
  /** An unfamiliar query multiplies both by this. */
  widening?: number;
  /** How far above its estimate a neuron might score. */
  caution: number;
}

/** A stop that opens every bucket that could hold a better neuron, and all but never misses one. */
export const EXHAUSTIVE: Stop = { margin: Infinity, caution: 6 };

/** The neurons that a query may find. */
export interface Filter {
  /** A bit for each neuron, which is set if it may be found. */
  allowed?: Int32Array;
  /** Each row's neurons to leave out. */
  exclude?: IdRows;
}

export interface DrawRequest extends Filter {
  stop: Stop;
  temperature: number;
  /** One for each row. */
  seeds: Int32Array;
  depth: number;
}

/** One input's list, as the kernel `draw` describes it. */
export interface NoisyList {
  /** How many neurons at its start are in the order of their draws. */
  drawn: number;
  ids: Int32Array;
  scores: Float32Array;
  chances: Float32Array;
}

/** Lists that are valid until the next draw. A row has none if it needs an exact pass. */
export interface Drawn {
  lists: (NoisyList | undefined)[];
  work: Work;
}

/** The sums over the rows of a search. */
export interface Work extends Effort {
  /** Rows that were unlike the calibration's sample. */
  unfamiliar: number;
}

export interface SearchRequest extends Filter {
  /** The search goes on until the k best are settled. */
  k: number;
  stop: Stop;
  /** The length of each row's list, which goes on past k with other good neurons. Default k. */
  count?: number;
  /** Neurons that score under this need not be found. */
  leastScore?: number;
}

/** [rows × k] each, best first, padded with id −1 and score −∞. */
export interface TopK {
  ids: Int32Array;
  scores: Float32Array;
}

/** Scores neurons without a search, however they are stored. Each result belongs to the caller. */
export interface Rows {
  readonly neurons: Neurons;
  /** [rows × ids], or [rows × count] for all of the neurons. */
  scores(x: Inputs, ids?: Int32Array): Float32Array;
  /** Each input's k best neurons, by an exact pass. */
  best(x: Inputs, k: number): TopK;
}

/** Lists that are valid until the next search. A row of nothing but padding needs an exact pass. */
export interface Found extends TopK {
  work: Work;
}

/**
 * How long a table may take to build. One for 'training' is soon out of date, so its buckets are
 * few and rough. The other two make queries quicker, and a 'thorough' one takes longest.
 */
export type Fit = 'training' | 'serving' | 'thorough';

/** Finds the neurons likely to score highest, without scoring them all. */
export interface Retrieval {
  /** Hashes every neuron afresh, for inputs like `sample`; like the last sample if it is empty. */
  rebuild(neurons: Neurons, sample: Inputs, fit: Fit): Steps;
  /** Hashes the neurons that changed. */
  rehash(neurons: Neurons, ids: Int32Array): Steps;
  /** A fixed effort: fills out[rows × effort.rescore] with each row's distinct candidates, then −1. */
  retrieve(x: Float32Array, rows: number, effort: Quota, out: Int32Array): void;
  /** Each input's best neurons with their exact scores, looking as far as that input needs. */
  search(neurons: Neurons, x: Inputs, request: SearchRequest): Found;
  /** Lists the best neurons under Gumbel noise, as the kernel `draw` does. */
  draw?(neurons: Neurons, x: Inputs, request: DrawRequest): Drawn;
  /** Learns which buckets inputs like `sample` need, so as to recognise other inputs. */
  familiarize?(neurons: Neurons, sample: Inputs, stop: Stop): Steps;
  /** The neurons from those least likely to win to those most, roughly, if that is known. */
  readonly ranking?: Int32Array;
  /** What cannot be derived from the neurons and the seed. */
  exportState(): State;
  /** A damaged state is refused at the call, and nothing changes. Only the steps read the weights. */
  importState(neurons: Neurons, state: State): Steps;
  readonly bytes: number;
  dispose(): void;
}

export function emptyTopK(rows: number, k: number): TopK {
  return {
    ids: new Int32Array(rows * k).fill(-1),
    scores: new Float32Array(rows * k).fill(-Infinity),
  };
}
