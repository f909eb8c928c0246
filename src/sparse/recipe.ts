/**
 * A recipe is a version of the defaults of training. A saved state names its own, so that a model
 * goes on training as it began. All that differs between them is here.
 */
import { NewerError } from '../base/errors.js';
import type { State } from '../base/rows.js';
import { savedInts } from '../base/state.js';

/** How many neurons a training step computes for a row, besides its labels. */
export interface ActiveSetSizes {
  active: number;
  negatives: number;
}

/** What a layer's default sizes depend on. */
export interface LayerRole {
  units: number;
  hidden: boolean;
  /** Whether it has the classic tables, whose votes rank neurons more roughly than signatures do. */
  classic: boolean;
  inClassifier: boolean;
}

export interface Recipe {
  /** The defaults of an output layer, for a batch with this mean number of labels a row. */
  sizes(layer: LayerRole, labels: number): ActiveSetSizes;
  /** Under Adagrad, the rate of an output layer's bias over that of its weights. */
  biasPace: number;
  /** Whether Adagrad's ε follows the weight of a row in the loss. */
  epsilonOfRow: boolean;
  /** Whether steps may depart from Adagrad's to learn sooner, by whitening and thinning. */
  refined: boolean;
}

/**
 * A row with many labels spreads its probability over many neurons. Those that are not retrieved are
 * left to a few negatives, which mostly miss them, so the softmax's total is usually too low. The
 * retrieved neurons, which are the common labels above all, then take more than their share of the
 * blame, and end up under-rated. So the active set grows with the labels.
 */
const ACTIVE_PER_LABEL = 10;
const MOST_ACTIVE = 256;

/** A wider layer needs more of both to rank its labels well. */
function byWidth(units: number, most: ActiveSetSizes): ActiveSetSizes {
  return {
    active: Math.round(Math.max(32, Math.min(most.active, units / 400))),
    negatives: Math.round(Math.max(256, Math.min(most.negatives, units / 32))),
  };
}

const FIRST: Recipe = {
  sizes: ({ units, classic, inClassifier }) =>
    inClassifier
      ? byWidth(units, { active: 96, negatives: 1024 })
      : { active: classic ? 128 : 32, negatives: 256 },
  biasPace: 4,
  epsilonOfRow: false,
  refined: false,
};

const SECOND: Recipe = {
  sizes({ units, classic }, labels) {
    // Rows of 1,024 logits would fall on the same few sets of the cache, and slow their products.
    const { active, negatives } = byWidth(units, { active: 48, negatives: 960 });
    const most = Math.min(MOST_ACTIVE, Math.ceil(units / 16));
    const wanted = Math.min(most, Math.round(ACTIVE_PER_LABEL * labels));
    return { active: Math.max(classic ? 64 : active, wanted), negatives };
  },
  biasPace: 1,
  epsilonOfRow: true,
  refined: false,
};

/** Oldest first. A recipe's number is its place here plus one. */
const RECIPES: Recipe[] = [FIRST, SECOND, { ...SECOND, refined: true }];
const KEY = 'optimizer.recipe';

export const LATEST_RECIPE = RECIPES.at(-1)!;

/** The sizes for one step: those that the user named, and the recipe's for the rest. */
export function sizesOfStep(
  recipe: Recipe,
  layer: LayerRole,
  named: Partial<ActiveSetSizes>,
  labels = 0,
): ActiveSetSizes {
  const { units, hidden } = layer;
  const usual = recipe.sizes(layer, labels);
  const active = hidden ? Math.max(1, Math.floor(units / 20)) : usual.active;
  return {
    active: Math.min(units, named.active ?? active),
    negatives: Math.min(units, named.negatives ?? usual.negatives),
  };
}

/** The first recipe had no number, and is still saved without one. */
export function exportRecipe(recipe: Recipe): State {
  return recipe === FIRST ? {} : { [KEY]: Int32Array.of(RECIPES.indexOf(recipe) + 1) };
}

export function savedRecipe(state: State): Recipe {
  const [number] = KEY in state ? savedInts(state, KEY, 1, 1) : [1];
  if (number > RECIPES.length) {
    throw new NewerError('The saved optimiser', 'recipe', number, RECIPES.length);
  }
  return RECIPES[number - 1];
}
