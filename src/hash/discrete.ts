/** Families for bit strings and sets. */
import { checkNumber, show } from '../base/check.js';
import { checkOptions } from '../base/options.js';
import { checkDimension } from '../vectors/input.js';
import type { DrawOptions, HashFamily, HashFunctions, RunnersUp } from './family.js';
import { builtIn, startDraw, vectorFunctions } from './functions.js';
import { mix } from './mix.js';

/** One random bit (Indyk and Motwani 1998). Collides with probability 1 − distance / dimension. */
export function bitSamplingFamily(options: { dimension: number }): HashFamily {
  checkOptions('bitSamplingFamily', options, ['dimension']);
  const dimension = checkDimension(options.dimension);

  function draw(drawOptions: DrawOptions): HashFunctions {
    const random = startDraw('bitSampling', drawOptions);
    const { count } = drawOptions;
    const places = new Int32Array(count).map(() => random.below(dimension));
    const round = (bits: Float32Array, codes: Int32Array, runnersUp?: RunnersUp) => {
      for (let f = 0; f < count; f++) codes[f] = Number(bits[places[f]] !== 0);
      runnersUp?.codes.set(codes.map((bit) => 1 - bit));
      runnersUp?.costs.fill(1);
    };
    return vectorFunctions({ dimension, count, round });
  }

  return builtIn({
    name: 'bitSampling',
    metric: 'hamming',
    options: { dimension },
    cost: 0.3,
    draw,
    collisionProbability: (distance) =>
      1 - checkNumber('distance', distance, 0, dimension) / dimension,
  });
}

const NO_MEMBER = 2 ** 31 - 1;

/** The members of a set, scrambled to 32 bits each. */
function scramble(members: ArrayLike<number>): Int32Array {
  const scrambled = new Int32Array(members.length);
  for (let i = 0; i < members.length; i++) {
    const member = members[i];
    if (!Number.isSafeInteger(member)) {
      throw new RangeError(`point must hold integers, not ${show(member)} at position ${i}.`);
    }
    scrambled[i] = mix(mix(Math.floor(member / 2 ** 32) + 1) ^ member);
  }
  return scrambled;
}

/** The first member in a random order (Broder 1997). Collides with probability |a ∩ b| / |a ∪ b|. */
export function minHashFamily(): HashFamily {
  function draw(drawOptions: DrawOptions): HashFunctions {
    const random = startDraw('minhash', drawOptions);
    const { count } = drawOptions;
    const masks = new Int32Array(count).map(() => random.below(2 ** 32));
    const factors = new Int32Array(count).map(() => random.below(2 ** 32) | 1);
    return {
      hash(point, runnersUp) {
        const members = scramble(point);
        const codes = new Int32Array(count);
        for (let f = 0; f < count; f++) {
          const mask = masks[f];
          const factor = factors[f];
          let first = NO_MEMBER;
          let second = NO_MEMBER;
          for (let i = 0; i < members.length; i++) {
            // The members are scrambled already, so one multiplication gives a fresh order.
            const rank = Math.imul(members[i] ^ mask, factor);
            if (rank >= second || rank === first) continue;
            second = Math.max(first, rank);
            first = Math.min(first, rank);
          }
          codes[f] = first;
          if (!runnersUp || second === NO_MEMBER) continue;
          runnersUp.codes[f] = second;
          runnersUp.costs[f] = 1 + ((second + 2 ** 31) / 2 ** 32) * members.length;
        }
        return codes;
      },
    };
  }

  return builtIn({
    name: 'minhash',
    metric: 'jaccard',
    options: {},
    cost: 0.2,
    draw,
    collisionProbability: (distance) => 1 - checkNumber('distance', distance, 0, 1),
  });
}
