/** What follows the network's last epoch: its second look, and the calibration of both. */
import { Random } from '../base/random.js';
import { between, type Steps } from '../base/steps.js';
import { takeRows } from '../data/rows-builder.js';
import { rowCounts } from '../data/tf-idf.js';
import { fitConfidence } from './confidence.js';
import type { Model, Refinements } from './model.js';
import { joinRanked } from './ranked.js';
import { extendSecondLook, fitSecondLook, type Material } from './rerank/fit.js';
import { rowCount } from './rerank/rows.js';
import { contextOf } from './rerank/space.js';
import { SHORTLIST } from './options.js';
import { Trial } from './rerank/trial.js';
import { type EncodedExamples, takeEncoded } from './schema.js';
import { MAX_VALIDATION, MIN_VALIDATION } from './training-plan.js';

/**
 * Validation rows of a few new labels would fit a mix that forgets the old ones. So a model that is
 * taught more keeps its mix and calibration, unless it gets this many times the examples that it had.
 */
const REFIT_RATIO = 3;

export interface RefineOptions extends Pick<Material, 'examples' | 'training' | 'heldOut'> {
  validation?: EncodedExamples;
}

/** The validation rows that have a label, shuffled; none if they are too few to fit anything. */
function usableRows(
  validation: EncodedExamples | undefined,
  seed: number,
): EncodedExamples | undefined {
  if (!validation) return undefined;
  const { offsets } = validation.labels;
  const rows = new Random(seed, 'second look')
    .permutation(offsets.length - 1)
    .filter((row) => offsets[row + 1] > offsets[row]);
  return rows.length < MIN_VALIDATION
    ? undefined
    : takeEncoded(validation, rows.subarray(0, MAX_VALIDATION));
}

/** The model itself is only read. Its network must not have been taught the held-out rows yet. */
export function* refine(model: Model, options: RefineOptions): Steps<Refinements> {
  const { schema, network, runtime, refinements: before } = model;
  const { rerank, keepExamples, seed } = schema.settings;
  const rows = usableRows(options.validation, seed);
  const added = rowCount(options.examples.labels);
  const known = schema.examples - added;
  const canFit = (had: unknown): boolean => added >= (had ? REFIT_RATIO : 1) * known;

  let { networkConfidence } = before;
  if (rows && canFit(networkConfidence)) {
    const ranked = joinRanked(yield* between(0, 0, model.rankByNetwork(rows, SHORTLIST)));
    const fitting = fitConfidence(network.layer.kernels, schema, ranked, rows.labels);
    networkConfidence = yield* between(0, 0, fitting);
  }
  if (!rerank) return { networkConfidence };

  const context = contextOf(schema, runtime);
  const earlier = before.second?.look;
  const material = { ...options, context, network, earlier };
  const reusable = earlier && (keepExamples || !earlier.names.includes('nearestExamples'));
  if (rows && canFit(reusable)) {
    const unseen = rowCounts(
      takeRows(options.examples.labels, options.heldOut),
      schema.labels.size,
    );
    const counts = schema.labelCounts.map((count, label) => count - unseen[label]);
    const trial = yield* between(0, 0, Trial.of(context, network, rows, counts));
    const second = yield* fitSecondLook(material, trial);
    return { networkConfidence, second };
  }
  if (!reusable) return { networkConfidence };
  const look = yield* extendSecondLook(material, earlier);
  return { networkConfidence, second: { look, confidence: before.second!.confidence } };
}
