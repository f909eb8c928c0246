/** What every kind of evidence about an input's candidate labels has in common. */
import type { IdRows, SparseRows, State } from '../../base/rows.js';
import type { Steps } from '../../base/steps.js';
import type { EvidenceName, RuntimeOptions } from '../options.js';
import type { Schema } from '../schema.js';
import type { Texts } from '../text-store.js';

/** The model that the evidence belongs to. */
export interface Context {
  schema: Schema;
  runtime: RuntimeOptions;
  /** Feature ids are below this. */
  width: number;
  /** Whether every row has every feature, in order. */
  dense: boolean;
}

/** A batch of inputs. */
export interface Queries {
  /** Weighted, and of about unit length. */
  features: SparseRows;
  texts: Texts;
}

/** Training examples. */
export interface Lessons extends Queries {
  labels: IdRows;
  /** The labels that the network likes best for each. */
  shortlists: IdRows;
}

/** What one kind of evidence says about a batch. */
export interface Opinion {
  /** Labels that should join each input's candidates. */
  proposals?: IdRows;
  /** Writes number c about candidate p at out[c · candidates + p], where `out` starts as zeros. */
  describe(candidates: IdRows, out: Float32Array): void;
}

export interface Evidence {
  consult(queries: Queries): Opinion;
  /** What `slide info` shows. */
  readonly size: number;
  exportState(): State;
  dispose(): void;
}

export interface EvidenceKind {
  name: EvidenceName;
  /**
   * One for each number that describes a candidate: its weight before any validation row is seen.
   * All kinds' were fitted together, on held-out rows of seven text, sparse and dense tasks.
   */
  usualWeights: readonly number[];
  /** Adds the lessons to the state of `earlier` evidence, if there is any. */
  learn(context: Context, lessons: Lessons, earlier?: State): Steps<State>;
  /** Checks a state, which may be from before the schema gained labels and features. */
  open(context: Context, state: State): Steps<Evidence>;
}
