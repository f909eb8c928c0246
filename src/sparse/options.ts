import { checkChoice, checkInteger } from '../base/check.js';
import type { EngineOptions } from '../kernels/index.js';
import { checkLayerSeed, worthHashing } from '../serving/frozen-layer.js';
import type { OptimizerOptions } from './optimizer.js';
import { type ActiveSetSizes, LATEST_RECIPE, type LayerRole, sizesOfStep } from './recipe.js';

const RETRIEVALS = ['auto', 'learned', 'simhash', 'tables', 'random', 'exact'] as const;

export interface SparseLayerOptions extends OptimizerOptions, EngineOptions {
  units: number;
  inputs: number;
  useBias?: boolean;
  seed?: number;
  /**
   * How active neurons are found: the funnel with 'learned' or 'simhash' buckets, SLIDE's K × L
   * 'tables', 'random' negatives alone (a control, which predicts exactly), or 'exact' for all.
   * The default, 'auto', is 'learned', or 'exact' for a small layer.
   */
  retrieval?: (typeof RETRIEVALS)[number];
  /** For 'tables': the hash family, K and L. */
  family?: 'simhash' | 'dwta';
  hashesPerTable?: number;
  tables?: number;
  /** Neurons retrieved for each input: in training for an output layer, always for a hidden one. */
  active?: number;
  /** Whether this is a ReLU layer in the middle of a model. */
  hidden?: boolean;
  /** Random neurons that a training batch shares. */
  negatives?: number;
  /** Steps between rehashes of the rows that changed. */
  rehashEvery?: number;
  /** @internal The first recipe gave a classifier's layer sizes of its own. */
  inClassifier?: boolean;
}

export type Settings = Required<
  Omit<SparseLayerOptions, keyof (OptimizerOptions & EngineOptions)>
> &
  LayerRole & {
    /** Those that the options gave. */
    namedSizes: Partial<ActiveSetSizes>;
  };

/** Checks the options, and derives from the layer's size those that were left out. */
export function settingsOf(options: SparseLayerOptions): Settings {
  const units = checkInteger('units', options.units, 1);
  const inputs = checkInteger('inputs', options.inputs, 1);
  const hidden = options.hidden ?? false;
  let retrieval = checkChoice('retrieval', options.retrieval ?? 'auto', RETRIEVALS);
  if (retrieval === 'auto') {
    const classic = (options.family ?? options.hashesPerTable ?? options.tables) !== undefined;
    retrieval = classic ? 'tables' : worthHashing(units, inputs) ? 'learned' : 'exact';
  }
  if (hidden && retrieval === 'random') {
    throw new RangeError(
      "retrieval 'random' needs labels, which a hidden layer lacks. Use 'auto'.",
    );
  }
  const family = checkChoice('family', options.family ?? 'simhash', ['simhash', 'dwta']);
  // About 32 neurons a bucket. A winner-take-all hash is worth three bits.
  const bits = Math.max(3, Math.round(Math.log2(units / 32)));
  const inClassifier = options.inClassifier ?? false;
  const role = { units, hidden, classic: retrieval === 'tables', inClassifier };
  const named = (name: keyof ActiveSetSizes, min: number): number | undefined =>
    options[name] == null ? undefined : checkInteger(name, options[name], min);
  const namedSizes = { active: named('active', 1), negatives: named('negatives', 0) };
  // A rehash files every neuron again in each classic table, so it costs several times as much.
  const usualGap = retrieval === 'tables' ? 128 : 32;
  return {
    ...role,
    inputs,
    retrieval,
    family,
    useBias: options.useBias ?? true,
    seed: checkLayerSeed(options.seed),
    hashesPerTable: checkInteger(
      'hashesPerTable',
      options.hashesPerTable ?? (family === 'dwta' ? Math.round(bits / 3) : bits),
      1,
      64,
    ),
    tables: checkInteger('tables', options.tables ?? 32, 1, 1024),
    namedSizes,
    ...sizesOfStep(LATEST_RECIPE, role, namedSizes),
    rehashEvery: checkInteger('rehashEvery', options.rehashEvery ?? (hidden ? 4 : usualGap), 1),
  };
}
