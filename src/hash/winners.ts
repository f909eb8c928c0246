/**
 * Families that look at which coordinates are largest. Their collisions depend on the data as well
 * as the angle; `collisionProbability` is for dense vectors that point in random directions.
 */
import { checkInteger } from '../base/check.js';
import { checkOptions } from '../base/options.js';
import type { Random } from '../base/random.js';
import { checkDimension } from '../vectors/input.js';
import { checkMatrixSize } from '../vectors/matrix.js';
import type { DrawOptions, HashFamily, HashFunctions, RunnersUp } from './family.js';
import { builtIn, roundToLargest, startDraw, vectorFunctions } from './functions.js';
import { mix } from './mix.js';
import { simulateAngular } from './simulate.js';

/** `groups` runs of `size` distinct coordinates, cut from permutations so that all get used. */
function drawCoordinates(groups: number, size: number, dimension: number, random: Random) {
  checkMatrixSize(groups * size);
  const coordinates = new Int32Array(groups * size);
  const usable = dimension - (dimension % size);
  for (let at = 0; at < coordinates.length; at += usable) {
    const length = Math.min(usable, coordinates.length - at);
    coordinates.set(random.permutation(dimension).subarray(0, length), at);
  }
  return coordinates;
}

/** Random tries for a window with a non-zero value, before the search goes on in order. */
const DENSIFY_TRIES = 32;

/** Gives each function whose window is all zeros the code of one whose window is not. */
function densify(codes: Int32Array, empty: Uint8Array): void {
  const count = codes.length;
  if (!empty.includes(0)) return;
  for (let f = 0; f < count; f++) {
    let donor = f;
    for (let attempt = 1; empty[donor]; attempt++) {
      donor = (attempt <= DENSIFY_TRIES ? mix(mix(f + 1) + attempt) >>> 0 : donor + 1) % count;
    }
    // Two points agree only if they borrow the same code from the same window.
    if (donor !== f) codes[f] = mix(donor + 1) + codes[donor];
  }
}

/**
 * Densified winner-take-all (Chen and Shrivastava 2018): which of `window` random coordinates
 * (default 8) is largest. A window of zeros borrows from another, so sparse vectors hash well.
 */
export function winnerTakeAllFamily(options: { dimension: number; window?: number }): HashFamily {
  checkOptions('winnerTakeAllFamily', options, ['dimension', 'window']);
  const dimension = checkDimension(options.dimension);
  const window = checkInteger('window', options.window ?? Math.min(8, dimension), 1, dimension);

  function draw(drawOptions: DrawOptions): HashFunctions {
    const random = startDraw('dwta', drawOptions);
    const { count } = drawOptions;
    const coordinates = drawCoordinates(count, window, dimension, random);
    const values = new Float32Array(count * window);
    const empty = new Uint8Array(count);
    const round = (vector: Float32Array, codes: Int32Array, runnersUp?: RunnersUp) => {
      for (let i = 0; i < values.length; i++) values[i] = vector[coordinates[i]];
      roundToLargest(values, codes, runnersUp);
      for (let f = 0; f < count; f++) {
        let zeros = 0;
        while (zeros < window && values[f * window + zeros] === 0) zeros++;
        empty[f] = Number(zeros === window);
        if (runnersUp && empty[f]) runnersUp.costs[f] = Infinity;
      }
      densify(codes, empty);
    };
    return vectorFunctions({ dimension, count, round });
  }

  return builtIn({
    name: 'dwta',
    metric: 'cosine',
    options: { dimension, window },
    cost: (10 * window) / (dimension + 100),
    draw,
    collisionProbability: simulateAngular(dimension, draw),
  });
}

export interface FlyHashOptions {
  dimension: number;
  /** The size of the expansion. */
  cells?: number;
  /** How many cells win. Default: 5% of them. */
  winners?: number;
  /** How many coordinates each cell adds up. Default: 10% of them, from 2 to 32. */
  fanIn?: number;
}

/** @internal Checks the options and fills in their defaults. */
export function flyHashShape(
  options: FlyHashOptions,
  usualCells: number,
): Required<FlyHashOptions> {
  const dimension = checkDimension(options.dimension);
  const cells = checkInteger('cells', options.cells ?? usualCells, 2, 2 ** 24);
  const usualFanIn = Math.min(
    Math.ceil(dimension / 2),
    Math.max(2, Math.round(dimension / 10)),
    32,
  );
  return {
    dimension,
    cells,
    winners: checkInteger('winners', options.winners ?? Math.ceil(cells / 20), 1, cells - 1),
    fanIn: checkInteger('fanIn', options.fanIn ?? usualFanIn, 1, dimension),
  };
}

/** @internal Draws one sparse expansion, as a function from a vector to its winners in order. */
export function drawFlyHash(
  { dimension, cells, winners, fanIn }: Required<FlyHashOptions>,
  random: Random,
): (vector: Float32Array) => Int32Array {
  const coordinates = drawCoordinates(cells, fanIn, dimension, random);
  const sums = new Float32Array(cells);
  return (vector) => {
    for (let cell = 0, at = 0; cell < cells; cell++) {
      let sum = 0;
      for (const end = at + fanIn; at < end; at++) sum += vector[coordinates[at]];
      sums[cell] = sum;
    }
    const sorted = sums.slice().sort();
    const cut = sorted[cells - winners];
    let ties = sorted.lastIndexOf(cut) + 1 - (cells - winners);
    const tag = new Int32Array(winners);
    for (let cell = 0, at = 0; cell < cells; cell++) {
      if (sums[cell] > cut || (sums[cell] === cut && ties-- > 0)) tag[at++] = cell;
    }
    return tag;
  };
}

/**
 * FlyHash (Dasgupta, Stevens and Navlakha 2017): a sparse 0/1 expansion to `cells` sums (default
 * 40), of which the top 5% win. Two points collide when all their winners are the same.
 */
export function flyHashFamily(options: FlyHashOptions): HashFamily {
  checkOptions('flyHashFamily', options, ['dimension', 'cells', 'winners', 'fanIn']);
  const shape = flyHashShape(options, 40);
  const { dimension } = shape;

  function draw(drawOptions: DrawOptions): HashFunctions {
    const random = startDraw('flyhash', drawOptions);
    const { count } = drawOptions;
    const expansions = Array.from({ length: count }, () => drawFlyHash(shape, random));
    const round = (vector: Float32Array, codes: Int32Array) => {
      for (let f = 0; f < count; f++) {
        codes[f] = expansions[f](vector).reduce((code, cell) => mix(code + cell), 1);
      }
    };
    return vectorFunctions({ dimension, count, round });
  }

  return builtIn({
    name: 'flyhash',
    metric: 'cosine',
    options: shape,
    cost: (4 * shape.cells * (shape.fanIn + 20)) / (dimension + 100),
    draw,
    collisionProbability: simulateAngular(dimension, draw),
  });
}
