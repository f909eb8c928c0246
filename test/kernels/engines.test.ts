import { afterEach, describe, expect, test, vi } from 'vitest';
import { createKernels, engineInfo } from '../../src/kernels/index.js';
import { ENGINES } from '../engines.js';

afterEach(() => {
  vi.unstubAllEnvs();
  vi.restoreAllMocks();
});

test('SLIDE_ENGINE forces an engine, and a wrong value is named', () => {
  vi.stubEnv('SLIDE_ENGINE', 'wasm');
  expect(engineInfo()).toMatchObject({
    engine: 'wasm',
    reason: expect.stringContaining('SLIDE_ENGINE'),
  });
  vi.stubEnv('SLIDE_ENGINE', 'gpu');
  expect(() => engineInfo()).toThrow(/SLIDE_ENGINE must be one of/);
});

test('without an addon, wasm takes over and says why', async () => {
  vi.resetModules();
  vi.stubEnv('SLIDE_ENGINE', '');
  vi.spyOn(process, 'arch', 'get').mockReturnValue('mips');
  const fresh = await import('../../src/kernels/index.js');
  expect(fresh.engineInfo()).toMatchObject({
    engine: 'wasm',
    reason: expect.stringContaining('mips'),
    advice: expect.stringContaining('build-addon'),
  });
  expect(() => fresh.engineInfo({ engine: 'native' })).toThrow(/No addon/);
});

test('every entry point loads where Node modules are refused, as in an edge runtime', async () => {
  vi.resetModules();
  vi.stubEnv('SLIDE_ENGINE', '');
  vi.spyOn(process, 'getBuiltinModule').mockImplementation(() => {
    throw new Error('This runtime has no Node modules.');
  });
  // A bundler, as for the tests on other platforms, would take in every file that fits a template.
  const files = ['index', 'ann', 'head', 'classifier'].map((entry) => `../../src/${entry}.ts`);
  for (const file of files) await import(file);
  const fresh = await import('../../src/kernels/index.js');
  expect(fresh.engineInfo()).toMatchObject({
    engine: 'wasm',
    reason: expect.stringContaining('only in Node'),
  });
});

test('in CI, a missing addon fails the tests of the engines', async () => {
  vi.resetModules();
  vi.stubEnv('CI', 'true');
  vi.spyOn(process, 'arch', 'get').mockReturnValue('mips');
  await expect(import('../engines.js')).rejects.toThrow(/CI must test the native engine/);
});

describe.each(ENGINES.slice(1))('native $simd', (options) => {
  const kernels = createKernels({ ...options, threads: 2 });

  test('a kernel flushes denormals to zero, and JavaScript has them again afterwards', () => {
    const tiny = Float32Array.of(2 ** -70);
    const product = Float32Array.of(1);
    kernels.matmul(tiny, tiny, product, 1, 1, 1, 0);
    // Bits are compared, since with the flags left set any denormal would equal 0, and any other.
    const bits = () => new Int32Array(product.buffer)[0];
    expect(bits()).toBe(0);
    product[0] = tiny[0] * tiny[0];
    expect(bits()).toBe(2 ** (149 - 140));
  });
});
