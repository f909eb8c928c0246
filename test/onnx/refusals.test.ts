import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { DamageError } from '../../src/base/errors.js';
import { cutHead, UnknownHeadError } from '../../src/head.js';
import { encode, external, fixture, floats, graph, model, node } from './models.js';

const w = floats('w', [2, 3], [1, 2, 3, 4, 5, 6]);
const product = node('MatMul', 'h,w', 'p');
const last = node('MatMul', 'h,w', 'logits');
const withWeights = (tensor) => model([last], [tensor]);
/** A product, and then these nodes. */
const after = (nodes, ...tensors) => model([product, ...nodes], [w, ...tensors]);
const tanh = node('Tanh', 'p', 't');
const choice = (then_branch, else_branch) =>
  node('If', 'h', 'logits', { then_branch, else_branch });
const bytesOf = (name, dims) => ({ 1: dims, 2: 2, 8: name, 9: new Uint8Array(dims[0] * dims[1]) });
const nBits = (inputs, settings = {}) =>
  model(
    [
      node('com.microsoft.MatMulNBits', inputs, 'logits', {
        K: 16,
        N: 2,
        block_size: 16,
        ...settings,
      }),
    ],
    [bytesOf('q', [2, 8]), floats('s', [2], [1, 1])],
  );

describe('a head that we do not understand is refused, with its reason', () => {
  test.each([
    ['no-output', /no output 'logits'.*such as 'p'/, model([product], [w], ['p'])],
    ['operator', /'Softmax'/, after([node('Softmax', 'p', 'logits')])],
    ['operator', /'their.MatMul'/, model([node('their.MatMul', 'h,w', 'logits')], [w])],
    ['operator', /'Add'/, after([node('Add', 'p,h', 'logits')])],
    ['operator', /'Sub'/, after([node('Sub', 'c,p', 'logits')], floats('c', [], [1]))],
    [
      'operator',
      /'Cast'/,
      after([node('Cast', 'p', 'i', { to: 6 }), node('Cast', 'i', 'logits', { to: 1 })]),
    ],
    ['operator', /Mul by -2/, after([tanh, node('Mul', 't,c', 'logits')], floats('c', [], [-2]))],
    [
      'operator',
      /unequally/,
      after([tanh, node('Add', 't,b', 'logits')], floats('b', [3], [1, 2, 3])),
    ],
    [
      'operator',
      /transposes its input/,
      model([node('Gemm', 'h,w', 'logits', { transA: 1 })], [w]),
    ],
    ['operator', /attribute 'weight_prepacked'/, nBits('h,q,s', { weight_prepacked: 1 })],
    ['operator', /3 bits/, nBits('h,q,s', { bits: 3 })],
    ['operator', /group index/, nBits('h,q,s,,s')],
    ['operator', /over 2 inputs/, model([node('MatMul', 'h,w,w', 'logits')], [w])],
    ['operator', /opset 7/, model([last], [w], ['logits'], { 8: { 2: 6 } })],
    ['operator', /no input that varies/, model([node('MatMul', 'w,w', 'logits')], [w])],
    ['operator', /cycle/, model([node('Identity', 'w', 'w'), last])],
    ['weights', /'h' is not constant/, model([node('MatMul', 'w,h', 'logits')], [w])],
    ['weights', /'Neg'/, model([node('Neg', 'w', 'n'), node('MatMul', 'h,n', 'logits')], [w])],
    ['weights', /3 axes/, withWeights({ ...w, 1: [1, 2, 3] })],
    ['weights', /element type 17/, withWeights({ ...w, 2: 17 })],
    ['weights', /not floats/, withWeights(bytesOf('w', [2, 3]))],
    ['weights', /over 2147483647 values/, withWeights({ ...w, 1: [2 ** 20, 2 ** 20] })],
    [
      'weights',
      /3 × 1 constants/,
      after([node('Add', 'p,b', 'logits')], floats('b', [3, 1], [1, 2, 3])),
    ],
    ['weights', /does not fit 3 × 16/, nBits('h,q,s', { N: 3 })],
    ['shared', /'p'/, model([product, node('Identity', 'p', 'logits')], [w], ['logits', 'p'])],
    ['shared', /'logits'/, model([last, node('Softmax', 'logits', 's')], [w], ['logits', 's'])],
    [
      'branches',
      /different/,
      model([choice(graph([last]), graph([product, node('Tanh', 'p', 'logits')]))], [w]),
    ],
    [
      'branches',
      /different/,
      model([choice(graph([last], [w]), graph([last], [floats('w', [2, 3], [1, 2, 3, 4, 5, 7])]))]),
    ],
  ])('%s: %s', async (reason, message, bytes) => {
    const error = await cutHead(bytes).catch((error) => error);
    expect(error).toBeInstanceOf(UnknownHeadError);
    expect(error).toMatchObject({ reason, message: expect.stringMatching(message) });
  });
});

test('branches that each hold a copy of one head are cut', async () => {
  const { weights } = await cutHead(model([choice(graph([last], [w]), graph([last], [w]))]));
  expect([...weights]).toEqual([1, 4, 2, 5, 3, 6]);
});

describe('a damaged model is refused', () => {
  const nested = (depth) => (depth ? [choice(graph(nested(depth - 1)), graph([last]))] : [last]);
  const outside = (location) => withWeights(external('w', [2, 3], { location }));

  test.each([
    [/no graph/, new Uint8Array(0)],
    [/no ONNX model/, Buffer.from('<!doctype html><title>Not found</title>')],
    [/no ONNX model/, Buffer.from('version https://git-lfs.github.com/spec/v1\n')],
    [/wrong type/, encode({ 7: 1 })],
    [/given twice/, encode({ 7: [{}, {}] })],
    [/uses 'w', which it does not define/, model([last])],
    [/defines 'logits' twice/, model([last, last], [w])],
    [/lacks an input/, model([node('MatMul', 'h', 'logits')])],
    [/lacks a branch/, model([choice(graph([last]), graph([], [], []))], [w])],
    [/nest over 32/, model(nested(40), [w])],
    [/negative/, withWeights({ ...w, 1: [-2, -3] })],
    [/does not hold the 900000000 values/, withWeights({ ...w, 1: [30_000, 30_000] })],
    [
      /does not hold the 6 values/,
      withWeights({ 1: [2, 3], 2: 10, 8: 'w', 5: [1, 2, 3, 4, 5, 6, 7] }),
    ],
    [
      /does not hold the 6 values/,
      withWeights(external('w', [2, 3], { location: 'a', length: 8 })),
    ],
    [/does not say where/, withWeights(external('w', [2, 3], { location: 'a', offset: -4 }))],
    ...['../a', 'a/../../b', '..\\a', '/a', 'C:a'].map((path) => [
      /not in its folder/,
      outside(path),
    ]),
  ] as [RegExp, Uint8Array][])('%s', async (message, bytes) => {
    const error = await cutHead(bytes).catch((error) => error);
    expect(error).toBeInstanceOf(DamageError);
    expect(error.message).toMatch(message);
  });

  test('wherever its graph is cut short', async () => {
    const whole = encode({ 8: { 2: 17 } }).length;
    const bytes = withWeights(w);
    for (let length = 0; length < bytes.length - whole; length++) {
      await expect(cutHead(bytes.subarray(0, length))).rejects.toThrow(DamageError);
    }
  });

  test('if it has more fields than any real one', async () => {
    const bytes = Buffer.alloc(600_000, Uint8Array.of(8, 1));
    await expect(cutHead(bytes)).rejects.toThrow(/too many parts/);
  });
});

test('an external file that is missing or short is named', async () => {
  const bytes = readFileSync(fixture('external.onnx'));
  await expect(cutHead(bytes)).rejects.toThrow(
    "externalData: [{ path: 'external.onnx_data', data }]",
  );
  const externalData = [{ path: 'external.onnx_data', data: new Uint8Array(9) }];
  await expect(cutHead(bytes, { externalData })).rejects.toThrow(
    /'external.onnx_data' is damaged: it has 9 bytes/,
  );
});

test.each([
  [
    /model must be a Uint8Array, an ArrayBuffer or a path, not of type Promise/,
    Promise.resolve(),
    {},
  ],
  [/Cannot read .*absent.onnx: no such file/, fixture('absent.onnx'), {}],
  [/not a regular file/, fixture(''), {}],
  [/no option 'outputs'/, withWeights(w), { outputs: 'logits' }],
  [/output must be a name, not 0/, withWeights(w), { output: 0 }],
  [/externalData must be an array/, withWeights(w), { externalData: {} }],
  [/externalData\[0\].data must be/, withWeights(w), { externalData: [{ path: 'a', data: 'a' }] }],
])('a wrong argument is named: %s', async (message, source, options) => {
  await expect(cutHead(source as never, options as never)).rejects.toThrow(message);
});
