/** The kernels of the ranked table, and the layout of the arrays that they share. */
import type { IdRows } from '../base/rows.js';
import { countOf, type Real, type Written } from './fields.js';

/** Signatures are stored in blocks of this many. */
export const BLOCK = 32;

/** What `sign` reports of a row v, whose offset from its centre c is r and whose code is u. */
export enum Fact {
  /** |r|² */
  OffsetSquared,
  /** u · r */
  CodeTimesOffset,
  /** r · c */
  OffsetTimesCentre,
  /** u · c */
  CodeTimesCentre,
  /** |v|² */
  RowSquared,
  /** Only with codes: r is about this step times (code − 7.5), which is called r̂. */
  Step,
  /** r̂ · c */
  RoundedTimesCentre,
}
export const FACTS = countOf(Fact);

/** The columns of the table of buckets. A neuron's radius is its distance from its centre. */
export enum Field {
  /** The centre is this times its 8-bit levels. */
  Scale,
  /** How many neurons the bucket holds. */
  Size,
  /** |centre| */
  Length,
  /** centre · q is about this times u · q, where u is the code of the centre's own signature. */
  SignatureScale,
  /** `probe` ranks a bucket by centre · q + UsualPrior + UsualSpread · |q|. */
  UsualPrior,
  UsualSpread,
  /** The largest prior; for distances, −|centre|² / 2. */
  TopPrior,
  TopRadius,
  LowRadius,
  /** Grows with how many of the calibration's answers lay in the bucket. */
  Familiarity,
}
export const FIELDS = countOf(Field);

/** A query's familiarity is the mean of that of the buckets in which so many of its best lie. */
export const FAMILIAR_ANSWERS = 5;

/** What `search` reports of each query. */
export enum Report {
  /** Signatures scanned. */
  Scanned,
  /** Neurons looked at one by one, by their codes or their weights. */
  Rescored,
  /** 1 for a query that got the wide margin. */
  Unfamiliar,
}
export const REPORTS = countOf(Report);

/** A table of B buckets, where B is a multiple of 32. */
export interface TableArrays {
  bits: number;
  /** int8 [B × bits] */
  centres: Uint8Array;
  /** Two planes for each centre, as `sign` writes them, to rank by before `centres`. May be empty. */
  centreSignatures: Uint8Array;
  /** [FIELDS × B] */
  buckets: Float32Array;
  /** A bucket's blocks run from first[bucket] through next[block] to −1. */
  first: Int32Array;
  next: Int32Array;
  signatures: Uint8Array;
  /** A slot's estimate for q is centre · q + prior + scale · u · q. A free slot's prior is −∞. */
  priors: Float32Array;
  scales: Float32Array;
  ids: Int32Array;
  /** Each slot's 4-bit code, as `sign` writes it. May be empty. */
  codes?: Uint8Array;
  /** [slots × 2]: a prior and a step. The code's estimate is centre · q + prior + r̂ · q. */
  codeTerms?: Float32Array;
}

export interface SignCall {
  rotated: Float32Array;
  bits: number;
  planes: number;
  centres: Float32Array;
  buckets: Int32Array;
  slots: Int32Array;
  signatures: Written<Uint8Array>;
  codes?: Written<Uint8Array>;
  facts: Written<Float32Array>;
}

export interface ProbeCall {
  table: TableArrays;
  queries: Float32Array;
  rows: number;
  scan: number;
  count: number;
  out: Written<Int32Array>;
}

export interface RoundedScoresCall {
  queries: Float32Array;
  shifts: Float32Array;
  bits: number;
  levels: Uint8Array;
  scales: Float32Array;
  priors: Float32Array;
  ids?: Int32Array;
  out: Written<Float32Array>;
}

/** The stop, as retrieval/calibration/stop.ts sets it. */
export interface StopSettings {
  margin: Real;
  leaning?: Real;
  caution: Real;
  /** An unfamiliar query multiplies its margins by this, and by what its best neurons needed. */
  widening?: Real;
  /** A query is unfamiliar with less familiarity, or if half of its best need this share of the margin. */
  leastFamiliarity?: Real;
  edge?: Real;
}

/**
 * Inputs x, whose rotated forms are `queries`, to be answered from a table. A score is w · x + bias,
 * which the table estimates less origin · x; or if `euclidean` it is −|w − x|² / 2, which the table
 * estimates plus |q|² / 2.
 */
export interface Question {
  table: TableArrays;
  euclidean: boolean;
  width: number;
  weights: Float32Array;
  bias?: Float32Array;
  origin: Float32Array;
  /** Unless these are empty, they replace `weights`, and scores are as in `roundedScores`. */
  levels?: Uint8Array;
  levelScales?: Float32Array;
  rows: number;
  queries: Float32Array;
  x: Float32Array;
  /** Unless this is empty, only neurons whose bit is set in it are found. */
  allowed?: Int32Array;
  /** Each row's ids to leave out. */
  excluded?: IdRows;
  stop: StopSettings;
  /** A query that would score more neurons than this at once is left to an exact pass. */
  mostScored: Real;
  /** [rows × REPORTS] */
  reports: Written<Float32Array>;
}

export interface SearchCall {
  asked: Question;
  k: number;
  count: number;
  leastScore: Real;
  bestScores: Written<Float32Array>;
  bestIds: Written<Int32Array>;
}

export interface DrawCall {
  asked: Question;
  temperature: Real;
  seeds: Int32Array;
  depth: Real;
  capacity: number;
  /** [rows × capacity] each */
  ids: Written<Int32Array>;
  scores: Written<Float32Array>;
  chances: Written<Float32Array>;
  /** [rows × 2]: how many of a list were drawn, and its length. */
  sizes: Written<Int32Array>;
}

export interface RankedLoops {
  /**
   * Signs r = rotated[i] − centres[buckets[i]] for each of `slots`. With one plane the code is
   * u = sign(r). With two it is u = sign(r) + sign(r − rms(r) sign(r)) / 2, and the second signs
   * follow the first. Byte j of slot 32 b + s, with a bit set for each of its eight signs that is
   * positive, lives at signatures[32 (b planes bits / 8 + j) + 4 (s mod 8) + ⌊s / 8⌋].
   * `facts` gets [slots × FACTS].
   *
   * Unless `codes` is empty, r is also rounded to 16 even levels that span its largest value. A
   * slot has 64 bytes for each 128 values, of which 16-bit word j holds values j, 32 + j, 64 + j
   * and 96 + j.
   */
  sign(call: SignCall): void;

  /**
   * For each rotated query, opens buckets in order of their usual rank until they hold `scan`
   * neurons, and writes the `count` ids with the highest estimates, in any order, padded with −1.
   */
  probe(call: ProbeCall): void;

  /**
   * out[r][c] = shifts[r] + priors[id] + scales[id] · levels[id] · queries[r], where id is ids[c],
   * or c for each of `scales` if `ids` is empty. `levels` is int8 [neurons × bits]. An engine may
   * round each query to 16-bit integers first.
   */
  roundedScores(call: RoundedScoresCall): void;

  /**
   * Finds the k best neurons for each input. The bar is the k-th best score so far, and at least
   * the least score. Buckets are opened, and neurons scored, while the stop gives them a chance to
   * reach it.
   *
   * Writes the `count` best scores and their ids, best first and padded with −∞ and −1. Beyond k,
   * they are chosen from the best estimates. A row is all padding if it needs an exact pass.
   */
  search(call: SearchCall): void;

  /**
   * Gives each neuron the value score − temperature · log(−log(1 − u)), where u is the top 31 bits of
   * MurmurHash3's finaliser of the row's seed + its id, as a share. The largest value marks a draw
   * from the softmax.
   *
   * A row's list starts with the neurons whose value is within `depth` temperatures of the largest,
   * in order. If the depth is above 0, it goes on with a random sample of the others, whose scores
   * may be close estimates. Each has the chance that it had to be listed, given the first and its
   * value, so that a sum over the list of f / chance estimates the sum of f over the layer. A list
   * is empty if it needs an exact pass, or does not fit.
   */
  draw(call: DrawCall): void;
}
