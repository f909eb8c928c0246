/** A search makes the very draw that an exact pass makes, since both give a neuron the same noise. */
import { describe, expect, it } from 'vitest';
import { HashedHead, type SampleOptions } from '../../src/head.js';
import { range } from '../engines.js';
import { exactDistribution, misfit, plainLogits, repeated } from '../sparse/distribution.js';
import { testLayer } from './layer.js';

const [UNITS, INPUTS, ROWS] = [6000, 64, 150];
const { weights, bias, inputsFor } = testLayer(UNITS, INPUTS);
const x = inputsFor(ROWS, 5);
const logitsAt = (row) => plainLogits(weights, bias, x.subarray(row * INPUTS, (row + 1) * INPUTS));

describe.each([
  { storage: 'float32' },
  { storage: 'float32', engine: 'wasm' },
  { storage: 'int8' },
] as const)('a head with %o', async (options) => {
  const sample = inputsFor(400, 3);
  const head = await HashedHead.build({ weights, bias, inputs: INPUTS, sample, ...options });

  it.each<[string, SampleOptions]>([
    ['no option', {}],
    ['a high temperature', { temperature: 3 }],
    ['topK', { topK: 64 }],
    ['topP', { topP: 0.9 }],
    ['topK and topP', { topK: 40, topP: 0.8 }],
    ['minP', { minP: 0.05 }],
    ['only', { only: range(UNITS / 2).map((i) => 2 * i) }],
    [
      'exclude and logitBias',
      { exclude: range(900), logitBias: new Map([[1000, 12]]), topP: 0.95 },
    ],
  ])('draws as an exact pass does, with %s', (_, settings) => {
    const exact = head.sample(x, { ...settings, seed: 1, exact: true });
    const same = head.sample(x, { ...settings, seed: 1 }).filter((id, row) => id === exact[row]);
    expect(same.length / ROWS).toBeGreaterThan(0.97);
  });

  it('keeps, with minP, the neurons that are nearly as likely as the best', () => {
    const logits = logitsAt(0);
    const least = Math.max(...logits) + Math.log(0.02);
    const topK = logits.filter((logit) => logit >= least).length;
    const ids = head.sample(repeated(x.subarray(0, INPUTS), 400).values, { minP: 0.02, seed: 1 });
    const { deviations, impossible } = misfit(ids, exactDistribution(logits, { topK }));
    expect(topK).toBeGreaterThan(3);
    expect(deviations).toBeLessThan(4);
    expect(impossible).toBeLessThan(0.01);
  });

  it('gives the logarithm of the total within its stated error', () => {
    const errors = Array.from(head.logTotal(x.subarray(0, 30 * INPUTS)), (total, row) =>
      Math.log(logitsAt(row).reduce((sum, logit) => sum + Math.exp(logit - total), 0)),
    );
    // Rounding to 8 bits moves the logits themselves.
    expect(Math.hypot(...errors) / Math.sqrt(30)).toBeLessThan(
      options.storage === 'int8' ? 0.1 : 0.025,
    );
  });
});
