/** Families for the angle between vectors that work by random rotation. */
import { checkInteger } from '../base/check.js';
import { checkOptions } from '../base/options.js';
import { checkDimension } from '../vectors/input.js';
import {
  dotProducts,
  gaussianMatrix,
  nextPowerOfTwo,
  randomMatrix,
  sharedKernels,
} from '../vectors/matrix.js';
import type { DrawOptions, HashFamily, HashFunctions, RunnersUp } from './family.js';
import { builtIn, roundToLargest, startDraw, vectorFunctions } from './functions.js';
import { angleOf, simulateAngular } from './simulate.js';

/** Functions that each round the dot products with `each` Gaussian vectors. */
function gaussianFunctions(
  name: string,
  dimension: number,
  each: number,
  round: typeof roundToLargest,
  options: DrawOptions,
): HashFunctions {
  const random = startDraw(name, options);
  const { count, kernels } = options;
  const matrix = gaussianMatrix(count * each, dimension, random);
  const apply = (vectors: Float32Array) => dotProducts(vectors, matrix, dimension, kernels);
  return vectorFunctions({ dimension, count, map: { width: count * each, apply }, round });
}

function roundToSign(values: Float32Array, codes: Int32Array, runnersUp?: RunnersUp): void {
  for (let f = 0; f < codes.length; f++) codes[f] = Number(values[f] > 0);
  if (!runnersUp) return;
  for (let f = 0; f < codes.length; f++) {
    runnersUp.codes[f] = 1 - codes[f];
    runnersUp.costs[f] = values[f] ** 2;
  }
}

/** The side of a random hyperplane (Charikar 2002). Collides with probability 1 − angle / π. */
export function simHashFamily(options: { dimension: number }): HashFamily {
  checkOptions('simHashFamily', options, ['dimension']);
  const dimension = checkDimension(options.dimension);
  return builtIn({
    name: 'simhash',
    metric: 'cosine',
    options: { dimension },
    cost: 0.15,
    draw: (draw) => gaussianFunctions('simhash', dimension, 1, roundToSign, draw),
    collisionProbability: (distance) => 1 - angleOf(distance) / Math.PI,
  });
}

/** Which of `cells` Gaussian vectors (default 16) has the largest dot product with the point. */
export function voronoiFamily(options: { dimension: number; cells?: number }): HashFamily {
  checkOptions('voronoiFamily', options, ['dimension', 'cells']);
  const dimension = checkDimension(options.dimension);
  const cells = checkInteger('cells', options.cells ?? 16, 2, 2 ** 14);
  const drawIn = (space: number) => (draw: DrawOptions) =>
    gaussianFunctions('voronoi', space, cells, roundToLargest, draw);
  return builtIn({
    name: 'voronoi',
    metric: 'cosine',
    options: { dimension, cells },
    cost: 0.15 * cells,
    draw: drawIn(dimension),
    // Gaussian vectors look alike in every dimension, so a small one stands in for all.
    collisionProbability: simulateAngular(64, drawIn(64)),
  });
}

/** Three rounds of random signs and a Walsh-Hadamard transform pass for a random rotation. */
const ROUNDS = 3;
/** In fewer dimensions those rounds reach too few rotations. */
const MIN_ROTATED = 32;

/**
 * The nearest signed axis after a random rotation (Andoni, Indyk, Laarhoven, Razenshteyn and
 * Schmidt 2015), in O(d log d) time. `axes` (default: all) limits how many compete.
 */
export function crossPolytopeFamily(options: { dimension: number; axes?: number }): HashFamily {
  checkOptions('crossPolytopeFamily', options, ['dimension', 'axes']);
  const dimension = checkDimension(options.dimension);
  const padded = Math.max(MIN_ROTATED, nextPowerOfTwo(dimension));
  const axes = checkInteger('axes', options.axes ?? padded, 1, padded);

  function draw(drawOptions: DrawOptions): HashFunctions {
    const random = startDraw('crossPolytope', drawOptions);
    const { count, kernels = sharedKernels() } = drawOptions;
    const width = count * padded;
    const signs = Array.from({ length: ROUNDS }, () => randomMatrix(1, width, () => random.sign()));
    const apply = (vectors: Float32Array) => {
      const rows = vectors.length / dimension;
      const rotated = new Float32Array(rows * width);
      for (let row = 0; row < rows; row++) {
        const vector = vectors.subarray(row * dimension, (row + 1) * dimension);
        for (let f = 0; f < count; f++) rotated.set(vector, row * width + f * padded);
      }
      for (const round of signs) {
        for (let at = 0; at < rotated.length; at += width) {
          for (let i = 0; i < width; i++) rotated[at + i] *= round[i];
        }
        kernels.hadamard(rotated, padded);
      }
      return rotated;
    };
    const sizes = new Float32Array(count * axes);
    const round = (values: Float32Array, codes: Int32Array, runnersUp?: RunnersUp) => {
      for (let f = 0; f < count; f++) {
        for (let i = 0; i < axes; i++) sizes[f * axes + i] = Math.abs(values[f * padded + i]);
      }
      roundToLargest(sizes, codes, runnersUp);
      const signed = (f: number, axis: number) => 2 * axis + Number(values[f * padded + axis] < 0);
      for (let f = 0; f < count; f++) {
        codes[f] = signed(f, codes[f]);
        if (runnersUp) runnersUp.codes[f] = signed(f, runnersUp.codes[f]);
      }
    };
    return vectorFunctions({ dimension, count, map: { width, apply }, round });
  }

  return builtIn({
    name: 'crossPolytope',
    metric: 'cosine',
    options: { dimension, axes },
    cost: 15,
    draw,
    collisionProbability: simulateAngular(dimension, draw),
  });
}
