/** Families that cut space into cells of a given width, for Euclidean and Manhattan distance. */
import { checkInteger, checkNumber } from '../base/check.js';
import { checkOptions } from '../base/options.js';
import { checkBetween, checkDimension } from '../vectors/input.js';
import { dotProducts, gaussianMatrix, randomMatrix } from '../vectors/matrix.js';
import type { DrawOptions, HashFamily, HashFunctions, RunnersUp } from './family.js';
import { builtIn, startDraw, vectorFunctions } from './functions.js';
import { mix } from './mix.js';

/** Simpson's rule. */
function integrate(f: (x: number) => number, from: number, to: number, steps = 64): number {
  const step = (to - from) / steps;
  let sum = f(from) + f(to);
  for (let i = 1; i < steps; i++) sum += (i % 2 ? 4 : 2) * f(from + i * step);
  return (sum * step) / 3;
}

/** The error function for x ≥ 0, by its series of positive terms. */
function erf(x: number): number {
  if (x > 6) return 1;
  let sum = 0;
  for (let n = 1, term = x; term > sum * 1e-17; term *= (2 * x * x) / (2 * n++ + 1)) sum += term;
  return Math.min(1, (2 / Math.sqrt(Math.PI)) * Math.exp(-x * x) * sum);
}

/**
 * ⌊(g · x + b) / width⌋ for a Gaussian g and a random shift b (Datar, Immorlica, Indyk and Mirrokni
 * 2004). A `width` of about four times the radius of interest works well.
 */
export function pStableFamily(options: { dimension: number; width: number }): HashFamily {
  checkOptions('pStableFamily', options, ['dimension', 'width']);
  const dimension = checkDimension(options.dimension);
  const width = checkBetween('width', options.width, 0);

  function draw(drawOptions: DrawOptions): HashFunctions {
    const random = startDraw('pStable', drawOptions);
    const { count, kernels } = drawOptions;
    const lines = gaussianMatrix(count, dimension, random);
    const shifts = randomMatrix(1, count, random.uniform);
    const apply = (vectors: Float32Array) => dotProducts(vectors, lines, dimension, kernels);
    const round = (values: Float32Array, codes: Int32Array, runnersUp?: RunnersUp) => {
      for (let f = 0; f < count; f++) {
        const position = values[f] / width + shifts[f];
        const cell = Math.floor(position);
        codes[f] = cell;
        if (!runnersUp) continue;
        const inside = position - cell;
        runnersUp.codes[f] = inside < 0.5 ? cell - 1 : cell + 1;
        runnersUp.costs[f] = Math.min(inside, 1 - inside) ** 2;
      }
    };
    return vectorFunctions({ dimension, count, map: { width: count, apply }, round });
  }

  return builtIn({
    name: 'pStable',
    metric: 'euclidean',
    options: { dimension, width },
    cost: 0.15,
    draw,
    collisionProbability(distance) {
      const t = width / checkNumber('distance', distance, 0);
      return erf(t / Math.SQRT2) + (Math.sqrt(2 / Math.PI) / t) * Math.expm1((-t * t) / 2);
    },
  });
}

/**
 * The cell of a randomly shifted grid. The sides are drawn from Gamma(2, `width`) (Rahimi and Recht
 * 2007), which makes the collision probability exp(−Manhattan distance / width) in any direction.
 */
export function gridFamily(options: { dimension: number; width: number }): HashFamily {
  checkOptions('gridFamily', options, ['dimension', 'width']);
  const dimension = checkDimension(options.dimension);
  const width = checkBetween('width', options.width, 0);

  function draw(drawOptions: DrawOptions): HashFunctions {
    const random = startDraw('grid', drawOptions);
    const { count } = drawOptions;
    const gamma = () => -Math.log((1 - random.uniform()) * (1 - random.uniform()));
    const scales = randomMatrix(count, dimension, () => 1 / (width * gamma()));
    const shifts = randomMatrix(count, dimension, random.uniform);
    const weights = new Int32Array(dimension).map((_, i) => mix(i + 1) | 1);
    const round = (vector: Float32Array, codes: Int32Array, runnersUp?: RunnersUp) => {
      for (let f = 0; f < count; f++) {
        let code = 0;
        let nearestWall = Infinity;
        let change = 0;
        for (let i = 0, at = f * dimension; i < dimension; i++, at++) {
          const position = vector[i] * scales[at] + shifts[at];
          const cell = Math.floor(position);
          code = (code + Math.imul(cell, weights[i])) | 0;
          if (!runnersUp) continue;
          const wall = Math.min(position - cell, cell + 1 - position) / scales[at];
          if (wall >= nearestWall) continue;
          nearestWall = wall;
          change = position - cell < 0.5 ? -weights[i] : weights[i];
        }
        codes[f] = code;
        if (!runnersUp) continue;
        runnersUp.codes[f] = code + change;
        runnersUp.costs[f] = nearestWall / width;
      }
    };
    return vectorFunctions({ dimension, count, round });
  }

  return builtIn({
    name: 'grid',
    metric: 'manhattan',
    options: { dimension, width },
    cost: 8,
    draw,
    collisionProbability: (distance) => Math.exp(-checkNumber('distance', distance, 0) / width),
  });
}

/** Balls of radius 1 stand this far apart, so that two points near enough to share one see no other. */
const BALL_SPACING = 4;

/** The first ball to cover a point, among lattices of unit balls that are shifted at random. */
function firstBall(point: Float64Array, seed: number): number {
  for (let lattice = seed; ; lattice = (lattice + point.length) | 0) {
    let code = lattice;
    let squared = 0;
    for (let i = 0; i < point.length && squared <= 1; i++) {
      const position = point[i] / BALL_SPACING + mix(lattice + i) / 2 ** 32;
      const ball = Math.round(position);
      squared += (BALL_SPACING * (position - ball)) ** 2;
      code = mix(code) + (ball | 0);
    }
    if (!(squared > 1)) return code;
  }
}

/** Intersection over union of two unit balls whose centres are `gap` apart. */
function ballOverlap(gap: number, dimension: number): number {
  const slice = (angle: number) => Math.sin(angle) ** dimension;
  const lens = integrate(slice, 0, Math.acos(Math.min(1, gap / 2)), 16);
  return lens / (2 * integrate(slice, 0, Math.PI / 2, 16) - lens);
}

/**
 * Ball carving (Andoni and Indyk 2006): project to `projectTo` dimensions (default 4), then lay
 * random lattices of balls of diameter `width` until one covers the point. More dimensions lower ρ,
 * at a cost in time that grows exponentially.
 */
export function ballCarvingFamily(options: {
  dimension: number;
  width: number;
  projectTo?: number;
}): HashFamily {
  checkOptions('ballCarvingFamily', options, ['dimension', 'width', 'projectTo']);
  const dimension = checkDimension(options.dimension);
  const width = checkBetween('width', options.width, 0);
  const projectTo = checkInteger('projectTo', options.projectTo ?? 4, 1, 8);
  const scale = 2 / (width * Math.sqrt(projectTo));

  function draw(drawOptions: DrawOptions): HashFunctions {
    const random = startDraw('ballCarving', drawOptions);
    const { count, kernels } = drawOptions;
    const matrix = gaussianMatrix(count * projectTo, dimension, random);
    const seeds = new Int32Array(count).map(() => random.below(2 ** 32));
    const apply = (vectors: Float32Array) => dotProducts(vectors, matrix, dimension, kernels);
    const point = new Float64Array(projectTo);
    const round = (values: Float32Array, codes: Int32Array) => {
      for (let f = 0; f < count; f++) {
        for (let i = 0; i < projectTo; i++) point[i] = values[f * projectTo + i] * scale;
        codes[f] = firstBall(point, seeds[f]);
      }
    };
    return vectorFunctions({ dimension, count, map: { width: count * projectTo, apply }, round });
  }

  // The projected distance is the true one times a χ-distributed factor.
  const chi = (x: number) => x ** (projectTo - 1) * Math.exp((-x * x) / 2);
  const chiEnd = 8;
  return builtIn({
    name: 'ballCarving',
    metric: 'euclidean',
    options: { dimension, width, projectTo },
    cost: 0.15 * projectTo + (100 * 3 ** projectTo) / (dimension + 100),
    draw,
    collisionProbability(distance) {
      const gap = checkNumber('distance', distance, 0) * scale;
      const overlap = (x: number) => chi(x) * ballOverlap(gap * x, projectTo);
      return Math.min(
        1,
        integrate(overlap, 0, Math.min(chiEnd, 2 / gap)) / integrate(chi, 0, chiEnd),
      );
    },
  });
}
