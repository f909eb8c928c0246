import { describe, expect, test } from 'vitest';
import { createKernels, FACTS, Field, FIELDS } from '../../src/kernels/index.js';
import { ENGINES, normals, range, sum, worstError } from '../engines.js';

// `search` is tested through the ranked table, on every engine.
describe.each(ENGINES)('$engine $simd', (options) => {
  const kernels = createKernels(options);

  test.each([
    [64, 1],
    [160, 1],
    [96, 2],
  ])('sign and probe with %i bits in %i planes', (bits, planes) => {
    // Bucket b < 20 owns blocks b and b + 20, with the last 24 slots free.
    const [used, count, slots] = [20, 32, 40 * 32];
    const bucketOf = Int32Array.from(range(slots), (slot) => (slot >> 5) % used);
    const levels = normals(count * bits, 1, 30).map(Math.round);
    const centres = levels.map((level) => level / 32);
    const rotated = normals(slots * bits, 2);
    const residual = (slot, i) => rotated[slot * bits + i] - centres[bucketOf[slot] * bits + i];
    const [signatures, facts] = [
      new Uint8Array((slots * planes * bits) / 8),
      new Float32Array(FACTS * slots),
    ];
    const rms = range(slots).map((slot) =>
      Math.sqrt(sum(bits, (i) => residual(slot, i) ** 2) / bits),
    );
    const code = (r, slot) =>
      Math.sign(r) + ((planes - 1) * Math.sign(r - rms[slot] * Math.sign(r))) / 2;
    kernels.sign({
      rotated,
      bits,
      planes,
      centres,
      buckets: bucketOf,
      slots: Int32Array.from(range(slots)),
      signatures,
      facts,
    });
    const terms = [
      (r) => r * r,
      (r, _, u) => u * r,
      (r, c) => r * c,
      (_, c, u) => u * c,
      (r, c) => (r + c) ** 2,
    ];
    const expected = range(slots).flatMap((slot) =>
      terms.map((term) =>
        sum(bits, (i) =>
          term(
            residual(slot, i),
            centres[bucketOf[slot] * bits + i],
            code(residual(slot, i), slot),
          ),
        ),
      ),
    );
    const written = facts.filter((_, i) => i % FACTS < terms.length);
    expect(worstError(written, expected)).toBeLessThan(1e-4);
    // Only centres are signed in two planes.
    if (planes === 2) return;

    const packed = new Uint8Array(Int8Array.from(levels).buffer);
    const [offsets, spreads] = [normals(count, 3), normals(count, 4)];
    const buckets = new Float32Array(FIELDS * count);
    buckets.fill(1 / 32, Field.Scale * count, (Field.Scale + 1) * count);
    buckets.fill(40, Field.Size * count, Field.Size * count + used);
    buckets.set(offsets, Field.UsualPrior * count);
    buckets.set(spreads, Field.UsualSpread * count);
    const first = Int32Array.from(range(count), (b) => (b < used ? b : -1));
    const next = Int32Array.from(range(40), (block) => (block < used ? block + used : -1));
    const ids = Int32Array.from(range(slots), (slot) =>
      slot >= used * 32 && slot % 32 >= 8 ? -1 : slot,
    );
    const priors = normals(slots, 5, 5).map((prior, slot) => (ids[slot] < 0 ? -Infinity : prior));
    const scales = normals(slots, 6).map(Math.abs);
    const queries = normals(6 * bits, 7);
    for (const [scan, keep] of [
      [1, 50],
      [200, 10],
      [5000, 33],
    ]) {
      const out = new Int32Array(6 * keep);
      const ofBuckets = { centres: packed, centreSignatures: new Uint8Array(0), buckets, first };
      const table = { bits, ...ofBuckets, next, signatures, priors, scales, ids };
      kernels.probe({ table, queries, rows: 6, scan, count: keep, out });
      for (let r = 0; r < 6; r++) {
        const q = queries.subarray(r * bits, (r + 1) * bits);
        const bases = range(used).map((b) => sum(bits, (i) => centres[b * bits + i] * q[i]));
        const rank = (b) => bases[b] + offsets[b] + spreads[b] * Math.hypot(...q);
        const opened = range(used)
          .sort((a, b) => rank(b) - rank(a))
          .slice(0, Math.ceil(scan / 40));
        const estimate = (s) =>
          bases[bucketOf[s]] +
          priors[s] +
          scales[s] * sum(bits, (i) => code(residual(s, i), s) * q[i]);
        const scanned = [...ids].filter((id) => id >= 0 && opened.includes(bucketOf[id]));
        const best = scanned
          .map(estimate)
          .sort((a, b) => b - a)
          .slice(0, keep);
        const found = [...out.subarray(r * keep, (r + 1) * keep)];
        expect(found.splice(best.length)).toEqual(Array(keep - best.length).fill(-1));
        expect(new Set(found).size).toBe(best.length);
        expect(scanned).toEqual(expect.arrayContaining(found));
        // Look-ups are rounded to six bits, so near ties may swap.
        expect(Math.min(...found.map(estimate))).toBeGreaterThan(best.at(-1) - 1.5);
      }
    }
  });
});
