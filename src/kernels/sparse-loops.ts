/** The kernels over sparse rows. */
import type { IdRows, SparseRows } from '../base/rows.js';
import type { Real, Written } from './fields.js';

interface InLanes {
  /** Zeros, which are left as zeros: one lane of `width` values for each thread that may be used. */
  workspace: Written<Float32Array>;
  width: number;
}

export interface SparseDotsCall extends InLanes {
  x: SparseRows;
  w: SparseRows;
  pairs: IdRows;
  out: Written<Float32Array>;
}

export interface SearchPostingsCall extends InLanes {
  x: SparseRows;
  postings: SparseRows;
  budget: number;
  count: number;
  out: Written<Int32Array>;
}

export interface FitSvmsCall extends InLanes {
  x: SparseRows;
  members: IdRows;
  /** C */
  cost: Real;
  /** s */
  biasScale: Real;
  cutoff: Real;
  passes: number;
  /** The sparse rows w. */
  wOffsets: Int32Array;
  wIds: Written<Int32Array>;
  wValues: Written<Float32Array>;
  counts: Written<Int32Array>;
  biases: Written<Float32Array>;
}

export interface SparseLoops {
  /**
   * out[p] = x[r] · w[ids[p]] for each pair p of row r, or 0 where the id is −1. Feature ids are
   * below `width`. They rise within a row of w, and no row of x repeats one.
   */
  sparseDots(call: SparseDotsCall): void;

  /**
   * Searches an inverted index of `width` items, in which row f lists the items that have feature f.
   * For each feature of x[r], it reads the first ⌈budget |value| / Σ|values|⌉ entries of that list,
   * and adds up the products by item. out[r] gets the `count` items with the highest sums above
   * zero, in any order, padded with −1.
   */
  searchPostings(call: SearchPostingsCall): void;

  /**
   * Fits one linear SVM for each row of `members`, by dual coordinate descent (Hsieh et al., 2008).
   * A member r ≥ 0 makes x[r] a positive example, and ~r a negative one. The SVM minimises
   *
   *   |w − w₀|² / 2 + (b − b₀)² / 2s + C Σ max(0, 1 − y (w · x + b))².
   *
   * SVM i finds w₀ in the first counts[i] entries of row i of w, and b₀ in biases[i]. It leaves its
   * result in the same places: the weights whose size is above the cut-off, in any order, as far as
   * the row has room.
   */
  fitSvms(call: FitSvmsCall): void;
}
