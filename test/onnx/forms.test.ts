import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { cutHead } from '../../src/head.js';
import { findHead } from '../../src/onnx/find-head.js';
import { contentsOf, external, fixture, floats, FORMS, model, node, partsOf, x } from './models.js';

/** These round their products to half floats, or their weights to 8 bits as they run. */
const ROUNDED = /float16(-|$)|as-it-runs/;

describe.each(Object.keys(FORMS))('the form %s', (name) => {
  const path = fixture(`${name}.onnx`);

  test("has weights that give ONNX Runtime's logits", async () => {
    const { weights, bias, units, inputs, tail = (score) => score } = await cutHead(path);
    expect([units, inputs, weights.length, bias.length]).toEqual([11, 40, 440, 11]);
    FORMS[name].forEach((logit, i) => {
      const [row, unit] = [Math.floor(i / units), i % units];
      let score = bias[unit];
      for (let k = 0; k < inputs; k++) score -= x[row * inputs + k] * weights[unit * inputs + k];
      expect(Math.abs(tail(score) - logit)).toBeLessThan(ROUNDED.test(name) ? 0.05 : 1e-4);
    });
  });

  test('has a body with all else, and nothing of the head', async () => {
    const { body, hidden, externalFiles } = await cutHead(path);
    const [before, after] = [readFileSync(path), body].map(contentsOf);
    expect(after.outputs).toEqual([hidden.name, ...before.outputs.slice(1)]);
    expect(after.inputs).toEqual(before.inputs.filter((input) => input !== 'w'));
    const gone = before.computed.filter((value) => !after.computed.includes(value));
    expect(after.declared.filter((value) => gone.includes(value))).toEqual([]);
    expect(externalFiles).toEqual([]);
    const operators = after.operators.filter((operator) => operator !== 'Cast').sort();
    if (name.includes('tied')) {
      expect(operators.filter((op) => op !== 'DequantizeLinear')).toEqual(['Abs', 'Gather', 'Neg']);
      expect(after.tensors.filter((tensor) => /^w(_quantized)?$/.test(tensor))).toHaveLength(1);
    } else if (name.includes('merged')) {
      expect(operators).toEqual(['Abs', 'Abs', 'Abs', 'If', 'Mul', 'Neg', 'Sub']);
      expect(after.tensors).toEqual(['own', 'own']);
    } else {
      expect(operators).toEqual(['Abs', 'Neg']);
      expect(after.tensors).toEqual([]);
    }
  });

  test('has a model of the head alone, which needs no other file', async () => {
    const whole = await findHead(path);
    const alone = await whole.writeHead();
    expect(contentsOf(alone)).toMatchObject({ inputs: ['hidden'], outputs: ['logits'] });
    expect(await (await findHead(alone)).readLayer()).toEqual(await whole.readLayer());
  });
});

test.each([
  ['llama/onnx/model_fp16.onnx', 'llama/onnx/model.onnx', 0.001],
  ['llama/onnx/model_quantized.onnx', 'llama/onnx/model.onnx', 0.01],
  ['llama/onnx/model_q4.onnx', 'llama/onnx/model.onnx', 0.1],
  [
    'whisper/onnx/decoder_model_merged_quantized.onnx',
    'whisper/onnx/decoder_model_merged.onnx',
    0.01,
  ],
])(
  "Optimum's %s has the weights of its floats, but for rounding",
  async (name, original, error) => {
    const [rounded, exact] = await Promise.all([name, original].map(cutExport));
    expect([rounded.units, rounded.inputs]).toEqual([4096, 32]);
    const worst = exact.weights.reduce(
      (most, w, i) => Math.max(most, Math.abs(w - rounded.weights[i])),
      0,
    );
    expect(worst).toBeGreaterThan(0);
    expect(worst).toBeLessThan(error);
  },
);

const cutExport = (name) => cutHead(fixture(`../../transformers/fixtures/${name}`));

test("Gemma 2's cap is the tail, and Marian's final bias is the bias", async () => {
  const gemma = await cutExport('gemma2/onnx/model.onnx');
  for (const score of [-Infinity, -40, 0, 7]) {
    expect(gemma.tail!(score)).toBeCloseTo(30 * Math.tanh(score / 30), 10);
  }
  const marian = await cutExport('marian/onnx/decoder_model_merged.onnx');
  expect(marian.tail).toBeUndefined();
  // It was drawn from the standard normal distribution.
  expect(Math.hypot(...marian.bias) / Math.sqrt(marian.units)).toBeCloseTo(1, 1);
});

test('the logits keep their type in the outline', async () => {
  expect((await cutHead(fixture('float16.onnx'))).logits).toEqual({
    name: 'logits',
    type: 'float16',
  });
});

test('a matrix that takes many steps to transpose comes out whole', async () => {
  const [units, inputs] = [50_021, 7];
  const stored = Float32Array.from({ length: units * inputs }, (_, i) => i);
  const bytes = model([node('MatMul', 'h,w', 'logits')], [floats('w', [inputs, units], stored)]);
  const { weights } = await cutHead(bytes);
  expect(weights.findIndex((w, i) => w !== (i % inputs) * units + Math.floor(i / inputs))).toBe(-1);
});

describe('what is not the head', () => {
  const w = floats('w', [1, 2], [3, 4]);

  test('is kept byte for byte: unknown fields and operators, and nodes that nothing reads', async () => {
    const kept = [
      { ...node('their.Own', 'h', 'a'), 99: 'later field' },
      node('Neg', 'h', 'unread'),
    ];
    const tensors = [floats('spare', [1], [9]), w];
    const bytes = model([...kept, node('MatMul', 'a,w', 'logits')], tensors, ['logits'], {
      77: 'more',
    });
    const copy = bytes.slice();
    const { body } = await cutHead(bytes);
    const [before, after] = [bytes, body].map((file) => partsOf(file, 7)[0]);
    expect(partsOf(after, 1).slice(0, -1)).toEqual(partsOf(before, 1).slice(0, -1));
    expect(partsOf(after, 5)).toEqual(partsOf(before, 5).slice(0, 1));
    expect(partsOf(body, 77).map(String)).toEqual(['more']);
    expect(bytes).toEqual(copy);
  });

  test("keeps its names, even 'hidden', and may come after the head", async () => {
    const nodes = [node('MatMul', 'hidden,w', 'y'), node('Neg', 'h', 'hidden')];
    const { body, hidden } = await cutHead(model(nodes, [w], ['hidden', 'y']), { output: 'y' });
    expect(hidden.name).toBe('hidden_1');
    expect(contentsOf(body).outputs).toEqual(['hidden', 'hidden_1']);
  });

  test('keeps its external files, which are not read', async () => {
    const nodes = [node('Add', 'h,b', 'a'), node('MatMul', 'a,w', 'logits')];
    const tensors = [
      external('b', [1], { location: 'body.data' }),
      external('w', [1, 2], { location: 'head.data', offset: 4 }),
    ];
    const asked: string[] = [];
    const externalData = async (path) => (asked.push(path), Float32Array.of(2, 3, 4, 5).buffer);
    const head = await findHead(model(nodes, tensors), { externalData });
    await head.writeBody();
    expect([head.outline.externalFiles, asked]).toEqual([['body.data'], []]);
    await head.key();
    expect([...(await head.readLayer()).weights]).toEqual([3, 4]);
    expect(asked).toEqual(['head.data']);
  });
});

describe('the key', () => {
  const keyOf = async (...source: Parameters<typeof findHead>) => (await findHead(...source)).key();

  test('is the same from a path and from bytes at any alignment, whatever the body', async () => {
    const shifted = (name) =>
      Buffer.concat([Buffer.of(0), readFileSync(fixture(name))]).subarray(1);
    const externalData = [{ path: './external.onnx_data', data: shifted('external.onnx_data') }];
    const key = await keyOf(fixture('external.onnx'));
    expect(key).toMatch(/^[0-9a-f]{32}$/);
    expect(await keyOf(shifted('external.onnx'), { externalData })).toBe(key);
    expect(await keyOf(fixture('merged.onnx'))).toBe(await keyOf(fixture('matmul.onnx')));
  });

  test('changes with every byte of the weights, scales, zero points and bias', async () => {
    const data = readFileSync(fixture('external.onnx_data'));
    const head = await findHead(fixture('external.onnx'), {
      externalData: [{ path: 'external.onnx_data', data }],
    });
    const keys = new Set([await head.key()]);
    for (let i = 0; i < data.length; i++) {
      data[i] ^= 1;
      keys.add(await head.key());
      data[i] ^= 1;
    }
    expect(keys.size).toBe(data.length + 1);
  });

  test('changes with what the same bytes mean', async () => {
    const tensors = [floats('w', [2, 2], [1, 2, 3, 4])];
    const keys = [0, 1].map((transB) =>
      keyOf(model([node('Gemm', 'h,w', 'logits', { transB })], tensors)),
    );
    expect(new Set(await Promise.all(keys)).size).toBe(2);
  });
});
