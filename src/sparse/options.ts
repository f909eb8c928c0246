import { checkChoice, checkInteger } from '../base/check.js';
import type { EngineOptions } from '../kernels/index.js';
import { checkLayerSeed, worthHashing } from '../serving/frozen-layer.js';
import { FIRST_RECIPE, type OptimizerOptions } from './optimizer.js';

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
  /** @internal The defaults for a saved state from the first recipe, if not the layer's own. */
  firstSizes?: ActiveSetSizes;
}

/** How many neurons a training step computes for a row, besides its labels. */
export interface ActiveSetSizes {
  active: number;
  negatives: number;
}

export type Settings = Required<
  Omit<SparseLayerOptions, keyof (OptimizerOptions & EngineOptions)>
> & {
  /** What `active` may rise to in a batch with many labels a row. */
  mostActive: number;
};

/**
 * A row with many labels spreads its probability over many neurons. Those that are not retrieved are
 * left to a few negatives, which mostly miss them, so the softmax's total is usually too low. The
 * retrieved neurons, which are the common labels above all, then take more than their share of the
 * blame, and end up under-rated. So the active set grows with the labels.
 */
const ACTIVE_PER_LABEL = 10;
const MOST_ACTIVE = 256;

/**
 * The defaults of an output layer: a wider one needs more of both to rank its labels well. Rows of
 * 1,024 logits would fall on the same few sets of the cache, and slow their products by a quarter.
 */
function sizesFor(units: number): ActiveSetSizes {
  return {
    active: Math.round(Math.max(32, Math.min(48, units / 400))),
    negatives: Math.round(Math.max(256, Math.min(960, units / 32))),
  };
}

/** The sizes for one training step, on a batch with this mean number of labels a row. */
export function sizesOfStep(settings: Settings, recipe: number, labels: number): ActiveSetSizes {
  if (recipe === FIRST_RECIPE) return settings.firstSizes;
  const { active, mostActive, negatives } = settings;
  const wanted = Math.min(mostActive, Math.round(ACTIVE_PER_LABEL * labels));
  return { active: Math.max(active, wanted), negatives };
}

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
  const upToUnits = (name: string, value: number, min: number): number =>
    Math.min(units, checkInteger(name, value, min));
  const withDefaults = (defaults: ActiveSetSizes): ActiveSetSizes => {
    const active = hidden ? Math.max(1, Math.floor(units / 20)) : defaults.active;
    return {
      active: upToUnits('active', options.active ?? active, 1),
      negatives: upToUnits('negatives', options.negatives ?? defaults.negatives, 0),
    };
  };
  const usual = sizesFor(units);
  // Votes rank neurons more roughly than signatures do, so a narrow layer needs more of them too.
  const sizes = withDefaults(retrieval === 'tables' ? { ...usual, active: 64 } : usual);
  // A rehash files every neuron again in each classic table, so it costs several times as much.
  const usualGap = retrieval === 'tables' ? 128 : 32;
  return {
    units,
    inputs,
    hidden,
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
    ...sizes,
    mostActive:
      options.active == null ? Math.min(MOST_ACTIVE, Math.ceil(units / 16)) : sizes.active,
    firstSizes: withDefaults(
      options.firstSizes ?? { active: retrieval === 'tables' ? 128 : 32, negatives: 256 },
    ),
    rehashEvery: checkInteger('rehashEvery', options.rehashEvery ?? (hidden ? 4 : usualGap), 1),
  };
}
