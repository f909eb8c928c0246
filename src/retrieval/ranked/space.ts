import { Random } from '../../base/random.js';
import type { State } from '../../base/rows.js';
import { damaged, savedFloats, savedInts } from '../../base/state.js';
import type { Steps } from '../../base/steps.js';
import { type Kernels, NO_INTS, Product, Scratch } from '../../kernels/index.js';
import { meanRow } from '../../vectors/matrix.js';
import type { Geometry, Inputs, Neurons } from '../retrieval.js';
import { meanNeuron } from './groups.js';
import { PASSES, Rotation } from './rotation.js';
import { fitStretch, isOrthonormal, MOST_DIRECTIONS, NO_STRETCH, type Stretch } from './stretch.js';

export interface SpaceOptions {
  width: number;
  seed: number;
  geometry: Geometry;
  /** Leaves inputs uncentred, so that scaling one by a positive number changes no choice. */
  scaleFree?: boolean;
}

/** Enough to find the main directions of the inputs. */
const MOST_SAMPLES = 4096;

/** The space in which the table sees neurons and inputs: centred, rotated and stretched. */
export class Space {
  readonly bits: number;
  /** The means that neurons and inputs are centred on. */
  readonly origin: Float32Array;
  readonly inputMean: Float32Array;
  private readonly rotation: Rotation;
  private readonly scratch: Scratch;
  private stretch = NO_STRETCH;
  /** By direction, what the stretch adds to a length of 1. */
  private changes = { ofNeurons: new Float64Array(0), ofInputs: new Float64Array(0) };

  constructor(
    private readonly kernels: Kernels,
    private readonly options: SpaceOptions,
  ) {
    this.rotation = new Rotation(kernels, options.width, options.seed);
    this.bits = this.rotation.bits;
    this.origin = kernels.floats(options.width);
    this.inputMean = kernels.floats(options.width);
    this.scratch = new Scratch(kernels);
  }

  get bytes(): number {
    return this.stretch.directions.byteLength;
  }

  /** Without a sample, the inputs' mean stays as it was. A stretch would change distances. */
  *fit(neurons: Neurons, sample: Inputs, rough: boolean): Steps {
    const { kernels, bits } = this;
    const { width, seed, geometry, scaleFree } = this.options;
    this.rotation.passes = rough ? PASSES.rough : PASSES.even;
    this.origin.set(yield* meanNeuron(kernels, neurons));
    this.adopt(NO_STRETCH);
    if (geometry === 'euclidean') return this.inputMean.set(this.origin);
    this.fitInputs(sample, scaleFree);
    if (rough) return;
    const rows = Math.min(sample.rows, MOST_SAMPLES);
    const ids = Int32Array.from({ length: rows }, (_, i) => Math.floor((i * sample.rows) / rows));
    const queries = new Float32Array(rows * bits);
    this.rotation.apply(sample.values, ids, rows, this.inputMean, queries);
    yield 1;
    this.adopt(yield* fitStretch(kernels, queries, { bits, width }, new Random(seed, 'stretch')));
  }

  /** Fills `out` with the rows `ids` of the weights; with their first rows if `ids` is empty. */
  mapNeurons(weights: Float32Array, ids: Int32Array, out: Float32Array): Float32Array {
    this.rotation.apply(weights, ids, out.length / this.bits, this.origin, out);
    return this.stretched(out, false);
  }

  /** The result lasts until the next call. */
  mapInputs(values: Float32Array, rows: number): Float32Array {
    const out = this.scratch.floats('queries', rows * this.bits);
    return this.stretched(this.rotation.apply(values, NO_INTS, rows, this.inputMean, out), true);
  }

  exportState(): State {
    const { directions, gains } = this.stretch;
    return {
      origin: this.origin.slice(),
      inputMean: this.inputMean.slice(),
      passes: Int32Array.of(this.rotation.passes),
      ...(gains.length > 0 && { directions: directions.slice(), gains: gains.slice() }),
    };
  }

  /** Checks a state, and returns the function that adopts it. */
  prepareImport(state: State): () => void {
    const { width, geometry } = this.options;
    const origin = savedFloats(state, 'origin', width);
    const inputMean = savedFloats(state, 'inputMean', width);
    const [passes] = 'passes' in state ? savedInts(state, 'passes', 1, 1, PASSES.even) : [1];
    let stretch = NO_STRETCH;
    if (geometry === 'euclidean' && inputMean.some((value, i) => value !== origin[i])) {
      throw damaged('inputMean');
    }
    if ('gains' in state || 'directions' in state) {
      const gains = savedFloats(state, 'gains').slice();
      const tame = gains.length <= MOST_DIRECTIONS && gains.every((g) => g > 0.01 && g < 100);
      if (!tame || geometry === 'euclidean') throw damaged('gains');
      stretch = { gains, directions: savedFloats(state, 'directions', gains.length * this.bits) };
      if (!isOrthonormal(this.kernels, stretch)) throw damaged('directions');
    }
    return () => {
      this.rotation.passes = passes;
      this.origin.set(origin);
      this.inputMean.set(inputMean);
      this.adopt(stretch);
    };
  }

  dispose(): void {
    this.adopt(NO_STRETCH);
    this.kernels.release(this.origin);
    this.kernels.release(this.inputMean);
    this.rotation.dispose();
    this.scratch.dispose();
  }

  private fitInputs({ rows, values }: Inputs, scaleFree = false): void {
    if (scaleFree) this.inputMean.fill(0);
    else if (rows > 0) this.inputMean.set(meanRow(values, rows, this.options.width));
  }

  /** Keeps the directions in the engine's memory. */
  private adopt({ directions, gains }: Stretch): void {
    if (this.stretch !== NO_STRETCH) this.kernels.release(this.stretch.directions);
    this.stretch = NO_STRETCH;
    if (gains.length === 0) return;
    const own = this.kernels.floats(directions.length);
    own.set(directions);
    this.stretch = { directions: own, gains };
    this.changes = {
      ofNeurons: Float64Array.from(gains, (gain) => gain - 1),
      ofInputs: Float64Array.from(gains, (gain) => 1 / gain - 1),
    };
  }

  /** v += Σ (gain − 1) (direction · v) direction, in place; with 1 / gain for queries. */
  private stretched(vectors: Float32Array, inverse: boolean): Float32Array {
    const { kernels, bits } = this;
    const { directions, gains } = this.stretch;
    const count = gains.length;
    const rows = vectors.length / bits;
    if (count === 0 || rows === 0) return vectors;
    const along = this.scratch.floats('along', rows * count);
    kernels.matmul(vectors, directions, along, rows, count, bits, Product.TransposeB);
    const changes = inverse ? this.changes.ofInputs : this.changes.ofNeurons;
    for (let start = 0; start < along.length; start += count) {
      for (let j = 0; j < count; j++) along[start + j] *= changes[j];
    }
    kernels.matmul(along, directions, vectors, rows, bits, count, Product.Add);
    return vectors;
  }
}
