import { expect, test } from 'vitest';
import { decoderOf } from '../../src/onnx/elements.js';

const bytesOf = (array) => new Uint8Array(array.buffer);

test.each([
  [
    'float16',
    Uint16Array.of(0, 0x3c00, 0xc100, 1, 0x7bff, 0xfc00, 0x7e00),
    [1, -2.5, 2 ** -24, 65504, -Infinity, NaN],
  ],
  ['bfloat16', Uint16Array.of(0, 0x3f80, 0xc020, 0xff80), [1, -2.5, -Infinity]],
  ['float64', Float64Array.of(0, 0.5, -3), [0.5, -3]],
  ['int32', Int32Array.of(0, -70_000, 5), [-70_000, 5]],
  ['int16', Int16Array.of(0, -300, 32_767), [-300, 32_767]],
  ['uint16', Uint16Array.of(0, 65_535), [65_535]],
  ['int8', Int8Array.of(0, -128, 127), [-128, 127]],
  ['int4', Uint8Array.of(0x80, 0xf7), [-8, 7, -1]],
  ['uint4', Uint8Array.of(0x80, 0xf7), [8, 7, 15]],
  ['int2', Uint8Array.of(0b11_10_01_00, 1), [1, -2, -1, 1]],
] as const)('%s is decoded from its second element on', (type, stored, values) => {
  const out = new Float32Array(values.length + 2);
  decoderOf(type, bytesOf(stored))(1, values.length, out, 1);
  expect([...out]).toEqual([0, ...values, 0]);
});
