/**
 * Evens out the directions of a layer's updates.
 *
 * A row's gradient is a sum of vectors from the batch: inputs in an output layer, and the output's
 * gradients in an embedding. A few directions hold most of their variance. Steps along those
 * overshoot, while the rest, which tell similar labels apart, are hardly learned. So the vectors are
 * multiplied by Σ^−½, where Σ is their recent mean outer product. This is one of the two factors of
 * Shampoo (Gupta, Koren and Singer, 2018), and Adagrad's sum for each row stands for the other.
 */
import type { State } from '../base/rows.js';
import { damaged, savedFloats, savedInts } from '../base/state.js';
import { type Kernels, Product } from '../kernels/index.js';
import type { Neurons } from '../retrieval/retrieval.js';

/** Beyond this width, whitening would take much of a step's time. */
const WIDEST = 512;
/** The rows between two fits, over the width. The period doubles from the first to the longest. */
const FIRST_PERIOD = 4;
const LONGEST_PERIOD = 64;
/** A fit uses the last rows of its period, and at most this many times the width. */
const SAMPLE = 16;
/** Each round multiplies the smallest eigenvalue by 2.25 until it nears 1. */
const MOST_ROUNDS = 18;

const KEYS = {
  map: 'optimizer.whitening.map',
  squares: 'optimizer.whitening.squares',
  clock: 'optimizer.whitening.clock',
};

export class Whitener {
  /** [width × width] each: the matrix that vectors are multiplied by, and Σ v vᵀ for the next fit. */
  private readonly map: Float32Array;
  private readonly squares: Float32Array;
  private period: number;
  private passed = 0;

  constructor(
    private readonly kernels: Kernels,
    private readonly width: number,
    /** Added to each eigenvalue, over their mean. The more, the less rare directions are magnified. */
    private readonly damping: number,
  ) {
    this.map = addIdentity(kernels.floats(width * width), width, 1);
    this.squares = kernels.floats(width * width);
    this.period = FIRST_PERIOD * width;
  }

  /** A layer with fewer rows than columns would spend more on whitening than on itself. */
  static suits({ count, width }: Pick<Neurons, 'count' | 'width'>): boolean {
    return width <= WIDEST && width <= count;
  }

  get bytes(): number {
    return this.map.byteLength + this.squares.byteLength;
  }

  /** Fits the map again if a period has ended. Call it before each `apply`. */
  fitIfDue(): void {
    if (this.passed < this.period) return;
    this.kernels.wait();
    const map = inverseRoot(this.kernels, this.squares, this.width, this.damping);
    if (map) this.map.set(map);
    this.squares.fill(0);
    this.period = Math.min(2 * this.period, LONGEST_PERIOD * this.width);
    this.passed = 0;
  }

  /** to = from · map. It only calls kernels, so it can run in the background. */
  apply(from: Float32Array, to: Float32Array): void {
    const { kernels, width, period } = this;
    const rows = from.length / width;
    this.passed = Math.min(period, this.passed + rows);
    if (period - this.passed < SAMPLE * width) {
      const flags = Product.TransposeA | Product.Add | Product.Rough;
      kernels.matmul(from, from, this.squares, width, width, rows, flags);
    }
    kernels.matmul(from, this.map, to, rows, width, width, Product.Rough);
  }

  exportState(): State {
    // Sums that overflowed could not be loaded. Like zeros, they leave the map as it is.
    const sound = this.squares.every(Number.isFinite);
    return {
      [KEYS.map]: this.map.slice(),
      [KEYS.squares]: sound ? this.squares.slice() : new Float32Array(this.squares.length),
      [KEYS.clock]: Int32Array.of(this.period, this.passed),
    };
  }

  /** Checks a state, and returns the function that makes its whitener, if it has one. */
  static prepareImport(
    kernels: Kernels,
    width: number,
    damping: number,
    state: State,
  ): (() => Whitener) | undefined {
    if (Object.values(KEYS).every((key) => !(key in state))) return undefined;
    const map = savedFloats(state, KEYS.map, width * width);
    const squares = savedFloats(state, KEYS.squares, width * width);
    const [period, passed] = savedInts(state, KEYS.clock, 2, 0, LONGEST_PERIOD * width);
    if (period === 0 || passed > period) throw damaged(KEYS.clock);
    // No fit stretches a direction by more than this, and a larger factor could overflow a step.
    const most = Math.sqrt((width + damping) / damping);
    if (map.some((value) => Math.abs(value) > 2 * most)) throw damaged(KEYS.map);
    return () => {
      const whitener = new Whitener(kernels, width, damping);
      whitener.map.set(map);
      whitener.squares.set(squares);
      return Object.assign(whitener, { period, passed });
    };
  }

  dispose(): void {
    this.kernels.release(this.map);
    this.kernels.release(this.squares);
  }
}

function addIdentity(matrix: Float32Array, width: number, factor: number): Float32Array {
  for (let i = 0; i < width; i++) matrix[i * (width + 1)] += factor;
  return matrix;
}

function trace(matrix: Float32Array, width: number): number {
  let total = 0;
  for (let i = 0; i < width; i++) total += matrix[i * (width + 1)];
  return total;
}

function scale(matrix: Float32Array, factor: number): Float32Array {
  for (let i = 0; i < matrix.length; i++) matrix[i] *= factor;
  return matrix;
}

/**
 * The damped Σ^−½, scaled to leave the vectors' mean square as it was; nothing if Σ is zero or has
 * overflowed. It is found by the coupled Newton-Schulz iteration, which needs only products.
 */
function inverseRoot(
  kernels: Kernels,
  squares: Float32Array,
  width: number,
  damping: number,
): Float32Array | undefined {
  const product = (a: Float32Array, b: Float32Array, out: Float32Array): Float32Array => {
    kernels.matmul(a, b, out, width, width, width, Product.Plain);
    return out;
  };
  const mean = trace(squares, width) / width;
  if (!(mean > 0 && mean < Infinity)) return undefined;
  const covariance = scale(squares.slice(), 1 / mean);
  const damped = addIdentity(covariance.slice(), width, damping);
  let norm = 0;
  for (let i = 0; i < damped.length; i++) norm += damped[i] * damped[i];

  // `root` tends to the square root of what it starts as, and `inverse` to that root's inverse.
  let root = scale(damped, 1 / Math.sqrt(norm));
  let inverse = addIdentity(new Float32Array(root.length), width, 1);
  let spare: Float32Array = new Float32Array(root.length);
  const step = new Float32Array(root.length);
  for (let round = 0, shortfall = Infinity; round < MOST_ROUNDS && shortfall > 0.1; round++) {
    shortfall = width - trace(product(inverse, root, step), width);
    addIdentity(scale(step, -0.5), width, 1.5);
    [root, spare] = [product(root, step, spare), root];
    [inverse, spare] = [product(step, inverse, spare), inverse];
  }
  const whitened = product(product(inverse, covariance, step), inverse, spare);
  const map = scale(inverse, Math.sqrt(width / trace(whitened, width)));
  return map.every(Number.isFinite) ? map : undefined;
}
