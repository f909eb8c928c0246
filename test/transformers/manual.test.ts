/** The manual's code and the example, with a tiny model in the place of the one that they name. */
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { env } from '@huggingface/transformers';
import { expect, onTestFinished, test, vi } from 'vitest';
import { FIXTURES, newFolder } from './models.js';

const root = fileURLToPath(new URL('../..', import.meta.url));
const models = newFolder();
mkdirSync(join(models, 'onnx-community'));
symlinkSync(join(FIXTURES, 'llama'), join(models, 'onnx-community/gemma-3-270m-ONNX'), 'junction');

const manual = readFileSync(join(root, 'docs/transformers.md'), 'utf8');
const [, snippet] = manual.match(/^```ts\n(.*?)^```/ms)!;
mkdirSync(join(root, '.cache'), { recursive: true });
writeFileSync(join(root, '.cache/transformers-snippet.ts'), snippet);

test.each(['.cache/transformers-snippet.ts', 'examples/transformers/complete.ts'])(
  '%s generates with a hashed head',
  async (file) => {
    env.localModelPath = models;
    const log = vi.spyOn(console, 'log').mockImplementation(() => {});
    vi.spyOn(process.stdout, 'write').mockReturnValue(true);
    onTestFinished(() => void vi.restoreAllMocks());
    await import(join(root, file));
    expect(log.mock.lastCall!.at(-1).hashedTokens).toBeGreaterThan(0);
  },
);
