import type { State } from '../../base/rows.js';
import { damaged, savedFloats, savedInts } from '../../base/state.js';
import { BLOCK, Fact, FACTS, Field, FIELDS, type Kernels } from '../../kernels/index.js';
import type { Geometry } from '../retrieval.js';
import type { Slots } from './slots.js';

/** Centres rounded to 8 bits: centre b is scales[b] times row b of `levels`. */
export interface RoundedCentres {
  scales: Float32Array;
  levels: Int8Array;
}

interface Shape {
  bits: number;
  width: number;
  geometry: Geometry;
}

/** Standard deviations of r · q by which a fixed effort expects a bucket's best to beat its centre. */
const OPTIMISM = 3;

/** Ranking centres by their signatures first pays only if they are long, and overflow the cache. */
const SIGNED_FROM = { bits: 256, bytes: 2 ** 19 };

export function roundCentres(centres: Float32Array, bits: number): RoundedCentres {
  const scales = new Float32Array(centres.length / bits);
  const levels = new Int8Array(centres.length);
  for (let bucket = 0; bucket < scales.length; bucket++) {
    const [start, end] = [bucket * bits, (bucket + 1) * bits];
    let peak = 0;
    for (let i = start; i < end; i++) peak = Math.max(peak, Math.abs(centres[i]));
    scales[bucket] = Number.isFinite(peak) ? peak / 127 : 0;
    for (let i = start; i < end; i++) levels[i] = Math.round(centres[i] / scales[bucket]);
  }
  return { scales, levels };
}

export function savedCentres(state: State, bits: number): RoundedCentres {
  const scales = savedFloats(state, 'centreScales');
  if (scales.length === 0 || scales.some((scale) => scale < 0)) throw damaged('centreScales');
  const bytesOf = (key: string): Int8Array =>
    new Int8Array(savedInts(state, key, (scales.length * bits) / 4).slice().buffer);
  if (!('centreLevels' in state)) return { scales, levels: bytesOf('centreRows') };

  // Version 1 interleaved the centres, as [buckets / 32][bits / 2][32][2].
  if (scales.length % BLOCK !== 0) throw damaged('centreScales');
  const interleaved = bytesOf('centreLevels');
  const levels = interleaved.map((_, at) => {
    const [bucket, i] = [Math.floor(at / bits), at % bits];
    const lane = bucket % BLOCK;
    return interleaved[(bucket - lane) * bits + (i >> 1) * 2 * BLOCK + 2 * lane + (i & 1)];
  });
  return { scales, levels };
}

/** Each bucket's centre, and what it promises beyond the centre's score, as the kernels read them. */
export class Buckets {
  /** The buckets in use. The arrays have room up to a multiple of 32. */
  count = 0;
  levels: Uint8Array = new Uint8Array(0);
  /** The rounded centres as floats. */
  centres: Float32Array = new Float32Array(0);
  signatures: Uint8Array = new Uint8Array(0);
  fields: Float32Array = new Float32Array(0);
  private room = 0;

  constructor(
    private readonly kernels: Kernels,
    private readonly shape: Shape,
    centres: RoundedCentres,
  ) {
    this.place(0, centres);
  }

  get bytes(): number {
    return this.arrays().reduce((total, array) => total + array.byteLength, 0);
  }

  field(field: Field): Float32Array {
    return this.fields.subarray(field * this.room, field * this.room + this.count);
  }

  /** Sets the centres from bucket `first` on, and adds buckets if they run past the end. */
  place(first: number, { scales, levels }: RoundedCentres): void {
    const { bits, geometry } = this.shape;
    const end = first + scales.length;
    const grown = end > this.room;
    if (grown) this.makeRoom(BLOCK * Math.ceil(end / BLOCK));
    this.count = Math.max(this.count, end);
    const { centres, fields, room } = this;
    this.levels.set(levels, first * bits);
    scales.forEach((scale, row) => {
      const bucket = first + row;
      let square = 0;
      for (let i = 0; i < bits; i++) {
        centres[bucket * bits + i] = scale * levels[row * bits + i];
        square += centres[bucket * bits + i] ** 2;
      }
      fields[Field.Scale * room + bucket] = scale;
      fields[Field.Length * room + bucket] = Math.sqrt(square);
      if (geometry === 'innerProduct') return;
      fields[Field.TopPrior * room + bucket] = -square / 2;
      fields[Field.UsualPrior * room + bucket] = -square / 2;
    });
    if (this.signatures.length > 0) this.signCentres(grown ? 0 : first, end);
  }

  /**
   * Works out a bucket's promises from the neurons in it.
   *
   * A search that must not miss goes by the largest prior and radius. A fixed effort goes by values
   * half-way between the mean and the largest: the mean alone hides a neuron that has outgrown its
   * bucket, and the largest alone lets one outlier open the bucket for every query.
   */
  measure(bucket: number, { first, next, priors, radii }: Slots): void {
    let size = 0;
    let priorSum = 0;
    let radiusSum = 0;
    let topPrior = -Infinity;
    let topRadius = 0;
    let lowRadius = Infinity;
    for (let block = first[bucket]; block >= 0; block = next[block]) {
      for (let slot = block * BLOCK; slot < (block + 1) * BLOCK; slot++) {
        // A free slot has this prior, and so has a neuron that is banned by its bias.
        if (priors[slot] === -Infinity) continue;
        size++;
        priorSum += priors[slot];
        radiusSum += radii[slot];
        if (priors[slot] > topPrior) topPrior = priors[slot];
        if (radii[slot] > topRadius) topRadius = radii[slot];
        if (radii[slot] < lowRadius) lowRadius = radii[slot];
      }
    }
    const { fields, room } = this;
    fields[Field.Size * room + bucket] = size;
    if (size === 0) return;
    // An overflow anywhere in the bucket makes the search fall back on an exact pass.
    const overflowed = !Number.isFinite(priorSum + radiusSum);
    fields[Field.TopRadius * room + bucket] = overflowed ? NaN : topRadius;
    fields[Field.LowRadius * room + bucket] = overflowed ? NaN : lowRadius;
    if (this.shape.geometry === 'euclidean') return;
    const usualRadius = (radiusSum / size + topRadius) / 2;
    fields[Field.TopPrior * room + bucket] = topPrior;
    fields[Field.UsualPrior * room + bucket] = (priorSum / size + topPrior) / 2;
    fields[Field.UsualSpread * room + bucket] =
      (OPTIMISM * usualRadius) / Math.sqrt(this.shape.width);
  }

  exportState(): State {
    return {
      centreScales: this.field(Field.Scale).slice(),
      centreRows: new Int32Array(this.levels.slice(0, this.count * this.shape.bits).buffer),
    };
  }

  dispose(): void {
    for (const array of this.arrays()) if (array.length > 0) this.kernels.release(array);
  }

  private arrays(): (Uint8Array | Float32Array)[] {
    return [this.levels, this.centres, this.signatures, this.fields];
  }

  private makeRoom(room: number): void {
    const { kernels } = this;
    const { bits } = this.shape;
    const signed = bits >= SIGNED_FROM.bits && room * bits >= SIGNED_FROM.bytes;
    const larger = {
      room,
      levels: kernels.bytes(room * bits),
      centres: kernels.floats(room * bits),
      signatures: signed ? kernels.bytes((room * bits) / 4) : new Uint8Array(0),
      fields: kernels.floats(FIELDS * room),
    };
    larger.levels.set(this.levels);
    larger.centres.set(this.centres);
    for (let field = 0; field < FIELDS; field++) larger.fields.set(this.field(field), field * room);
    this.dispose();
    Object.assign(this, larger);
  }

  private signCentres(first: number, end: number): void {
    const { bits } = this.shape;
    const slots = Int32Array.from({ length: end - first }, (_, i) => first + i);
    const facts = new Float32Array(FACTS * slots.length);
    this.kernels.sign({
      rotated: this.centres.subarray(first * bits, end * bits),
      bits,
      planes: 2,
      centres: new Float32Array(bits),
      buckets: new Int32Array(slots.length),
      slots,
      signatures: this.signatures,
      facts,
    });
    const scales = this.field(Field.SignatureScale);
    slots.forEach((bucket, row) => (scales[bucket] = scaleOf(facts, row)));
  }
}

/** |r|² / (u · r), which makes scale · u · q an unbiased estimate of r · q. */
export function scaleOf(facts: Float32Array, row: number): number {
  const along = facts[FACTS * row + Fact.CodeTimesOffset];
  return along > 0 ? facts[FACTS * row + Fact.OffsetSquared] / along : 0;
}
