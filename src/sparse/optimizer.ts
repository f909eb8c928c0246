import { checkChoice, checkNumber } from '../base/check.js';
import type { SparseRows, State } from '../base/rows.js';
import { damaged, savedFloats, savedInts } from '../base/state.js';
import { type Kernels, NO_FLOATS, Rule } from '../kernels/index.js';
import type { Neurons } from '../retrieval/retrieval.js';
import { GradientSum } from './gradient-sum.js';
import { exportRecipe, LATEST_RECIPE, savedRecipe } from './recipe.js';
import { Whitener } from './whitener.js';

export type OptimizerName = 'adagrad' | 'adam' | 'sgd';

export interface OptimizerOptions {
  /** 'adagrad' keeps one number a row. The default, 'auto', is that Adagrad, `refined`. */
  optimizer?: 'auto' | OptimizerName;
  /** Default 0.05 for Adagrad (in an embedding 0.15, or 0.1 if refined), 0.003 for Adam and 0.1 for SGD. */
  learningRate?: number;
  /** Penalties l1 Σ|w| + l2 Σw², applied to the rows that a step touches. */
  l1?: number;
  l2?: number;
}

/** Adagrad's steps have one size whatever the gradient, so each kind of layer names its own. */
export interface AdagradDefaults {
  rate: number;
  /** The rate while the optimiser is `refined`, if that is another. */
  refinedRate?: number;
  /** Of the `Whitener`. Default 0.1. */
  damping?: number;
  /** Whether the rows are an output layer's, whose bias may have a rate of its own. */
  output?: boolean;
}

/** The step of another optimiser, as nearly as one of the row rules can take it. */
export interface Imitation {
  name: OptimizerName;
  rate: number;
  /** Added to the root of the squared gradients. */
  epsilon?: number;
  /** What Adagrad's sums of squares start from. */
  initialSquares?: number;
}

export interface StepOptions {
  /** What each row gives the bias, as `x` gives the weights. */
  biasInputs?: Float32Array;
  /** Added to the root of the sums of squares, if the rule is the layer's own Adagrad. */
  epsilon?: number;
}

const NAMES = ['adagrad', 'adam', 'sgd'] as const;
const RULES = { adagrad: Rule.Adagrad, adam: Rule.Adam, sgd: Rule.Sgd };
const EPSILON = 1e-8;

/** An optimiser that reads and writes only the rows with a gradient. */
export class RowOptimizer {
  steps = 0;
  recipe = LATEST_RECIPE;
  /** The default rate of the rule as it is without refinements. */
  readonly plainRate: number;
  private readonly automatic: boolean;
  private readonly ownName: OptimizerName;
  private readonly penalties: [l1: number, l2: number];
  private readonly damping: number;
  private readonly output: boolean;
  /** Set once `imitate` has replaced the rule that the options gave. */
  private imitated: Omit<Imitation, 'rate'> | undefined;
  private rate: number | undefined;
  private readonly refinedRate: number;
  /** Made on the first step, so that a model which only predicts does not pay for them. */
  private slots: Float32Array | undefined;
  private madeWhitener: Whitener | undefined;
  private gradientSum: GradientSum | undefined;
  /** Set while `asOneStep` is adding up gradients: what is to be done once the weights change. */
  private waiting: (() => void)[] | undefined;
  private waitingEpsilon = 0;

  constructor(
    private readonly kernels: Kernels,
    private readonly neurons: Neurons,
    options: OptimizerOptions,
    adagrad: AdagradDefaults = { rate: 0.05 },
  ) {
    const name = checkChoice('optimizer', options.optimizer ?? 'auto', ['auto', ...NAMES] as const);
    this.automatic = name === 'auto';
    this.ownName = name === 'auto' ? 'adagrad' : name;
    this.plainRate = { adagrad: adagrad.rate, adam: 0.003, sgd: 0.1 }[this.name];
    this.refinedRate = adagrad.refinedRate ?? this.plainRate;
    if (options.learningRate != null) this.learningRate = options.learningRate;
    this.damping = adagrad.damping ?? 0.1;
    this.output = adagrad.output ?? false;
    this.penalties = [checkNumber('l1', options.l1 ?? 0, 0), checkNumber('l2', options.l2 ?? 0, 0)];
  }

  static slotsPerRow(width: number, name: OptimizerName = 'adagrad'): number {
    return { sgd: 0, adagrad: 2, adam: 2 * width + 2 }[name];
  }

  get defaultRate(): number {
    return this.refined ? this.refinedRate : this.plainRate;
  }

  get learningRate(): number {
    return this.rate ?? this.defaultRate;
  }

  set learningRate(rate: number) {
    this.rate = checkNumber('learningRate', rate, 0);
  }

  get bytes(): number {
    return (this.slots?.byteLength ?? 0) + (this.madeWhitener?.bytes ?? 0);
  }

  /**
   * Whether steps may depart from Adagrad's to learn sooner, as by whitening. That would change what
   * a penalty means, so a layer with one keeps to the plain rule.
   */
  get refined(): boolean {
    const plain = this.imitated !== undefined || this.penalties.some(Boolean);
    return this.automatic && !plain && this.recipe.refined;
  }

  /** What the `x` of the next step should go through, if anything. */
  whitener(): Whitener | undefined {
    if (!this.refined || !Whitener.suits(this.neurons)) return undefined;
    return (this.madeWhitener ??= new Whitener(this.kernels, this.neurons.width, this.damping));
  }

  /** Takes the next steps as another optimiser would. A change of rule starts the training anew. */
  imitate({ rate, ...rule }: Imitation): void {
    this.learningRate = rate;
    if (rule.name !== this.imitated?.name) this.restart();
    this.imitated = rule;
  }

  /**
   * Makes the steps that `run` asks for into one, as a layer that a model uses twice needs. It
   * matters to Adam, whose steps have one size however the gradient is divided, and to penalties,
   * which each step would apply again.
   */
  asOneStep(run: () => void): void {
    if (this.name !== 'adam' && !this.penalties.some(Boolean)) return run();
    const sum = (this.gradientSum ??= new GradientSum(this.kernels, this.neurons));
    const waiting: (() => void)[] = [];
    this.waiting = waiting;
    try {
      run();
    } finally {
      this.waiting = undefined;
      const [pairs, x, biasInputs] = sum.take();
      this.step(pairs, x, { biasInputs, epsilon: this.waitingEpsilon });
      for (const action of waiting) action();
    }
  }

  /** Runs `action` once the last step asked for has changed the weights. */
  afterStep(action: () => void): void {
    if (this.waiting) this.waiting.push(action);
    else action();
  }

  /** Neuron ids[p] descends Σ values[p] · x[row of p], and its bias Σ values[p] · biasInputs[row]. */
  step(
    gradients: SparseRows,
    x: Float32Array,
    { biasInputs = NO_FLOATS, epsilon: ownEpsilon = 0 }: StepOptions = {},
  ): void {
    if (this.waiting) {
      this.waitingEpsilon = ownEpsilon;
      return this.gradientSum!.add(gradients, x, biasInputs);
    }
    const { weights, bias, width } = this.neurons;
    const slots = this.allocated();
    const t = ++this.steps;
    // Adam's moments start at zero. As in TensorFlow's LazyAdam, all rows share one correction.
    const squaresCorrection = this.name === 'adam' ? Math.sqrt(1 - 0.999 ** t) : 1;
    const correction = this.name === 'adam' ? squaresCorrection / (1 - 0.9 ** t) : 1;
    const rate = this.learningRate * correction;
    const { imitated } = this;
    let biasRate = rate;
    let epsilon = imitated?.epsilon ? imitated.epsilon * squaresCorrection : EPSILON;
    if (!imitated && this.name === 'adagrad') {
      if (this.output) biasRate *= this.recipe.biasPace;
      if (this.recipe.epsilonOfRow) epsilon = Math.max(epsilon, ownEpsilon);
    }
    const [l1, l2] = this.penalties;
    this.kernels.updateRows({
      rule: RULES[this.name],
      weights,
      bias,
      slots,
      width,
      gradients,
      x,
      biasInputs,
      rate,
      biasRate,
      epsilon,
      l1,
      l2,
    });
  }

  exportState(): State {
    if (this.slots === undefined) return {};
    this.kernels.wait();
    const { imitated } = this;
    return {
      'optimizer.steps': Int32Array.of(this.steps),
      'optimizer.slots': this.slots.slice(),
      ...exportRecipe(this.recipe),
      ...this.madeWhitener?.exportState(),
      ...(imitated && {
        'optimizer.rule': Int32Array.of(NAMES.indexOf(imitated.name)),
        'optimizer.epsilon': Float32Array.of(imitated.epsilon ?? 0),
      }),
    };
  }

  /** Checks a state, and returns the function that adopts it. Without one, training starts anew. */
  prepareImport(state: State): () => void {
    const saved = 'optimizer.slots' in state || 'optimizer.steps' in state;
    // A newer recipe may save the rest differently, so it is looked at first.
    const recipe = saved ? savedRecipe(state) : LATEST_RECIPE;
    const imitated = saved && 'optimizer.rule' in state ? savedRule(state) : undefined;
    const name = imitated?.name ?? this.ownName;
    const slots = saved ? savedFloats(state, 'optimizer.slots', this.slotCount(name)) : undefined;
    if (slots && hasNegativeSquare(slots, name, this.neurons.width))
      throw damaged('optimizer.slots');
    const steps = saved ? savedInts(state, 'optimizer.steps', 1, 0)[0] : 0;
    const makeWhitener =
      saved && Whitener.prepareImport(this.kernels, this.neurons.width, this.damping, state);
    return () => {
      this.restart();
      if (makeWhitener) this.madeWhitener = makeWhitener();
      this.recipe = recipe;
      this.imitated = imitated;
      this.steps = steps;
      if (slots) this.allocated().set(slots);
    };
  }

  private get name(): OptimizerName {
    return this.imitated?.name ?? this.ownName;
  }

  private restart(): void {
    if (this.slots) this.kernels.release(this.slots);
    this.slots = undefined;
    this.madeWhitener?.dispose();
    this.madeWhitener = undefined;
    this.steps = 0;
  }

  private slotCount(name: OptimizerName): number {
    return this.neurons.count * RowOptimizer.slotsPerRow(this.neurons.width, name);
  }

  private allocated(): Float32Array {
    if (this.slots === undefined) {
      this.slots = this.kernels.floats(this.slotCount(this.name));
      if (this.imitated?.initialSquares) this.slots.fill(this.imitated.initialSquares);
    }
    return this.slots;
  }
}

/** The next step would take its root, and write NaN into the row. `updateRows` gives the layout. */
function hasNegativeSquare(slots: Float32Array, name: OptimizerName, width: number): boolean {
  if (name !== 'adam') return slots.some((square) => square < 0);
  for (let row = 0; row < slots.length; row += 2 * width + 2) {
    for (let i = row + width; i < row + 2 * width; i++) if (slots[i] < 0) return true;
    if (slots[row + 2 * width + 1] < 0) return true;
  }
  return false;
}

function savedRule(state: State): Omit<Imitation, 'rate'> {
  const [rule] = savedInts(state, 'optimizer.rule', 1, 0, NAMES.length - 1);
  const [epsilon] = savedFloats(state, 'optimizer.epsilon', 1);
  if (epsilon < 0) throw damaged('optimizer.epsilon');
  return { name: NAMES[rule], epsilon };
}
