/** `slide accelerate` for a model in the layout of Transformers.js. */
import { existsSync } from 'node:fs';
import { cp } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { InputError, readLines, type Source } from '../data/input.js';
import type { SlideOptions } from '../transformers/options.js';
import type { PreparedHead, PrepareOptions } from '../transformers/prepare.js';

export function isTransformersFolder(path: string): boolean {
  return existsSync(join(path, 'config.json')) && !existsSync(join(path, 'model.json'));
}

async function readTexts(sources: Source[]): Promise<string[]> {
  const texts: string[] = [];
  for (const source of sources) {
    const before = texts.length;
    for await (const { text } of readLines(source)) if (text.trim()) texts.push(text);
    if (texts.length === before) throw new InputError(source, undefined, 'there is no text in it.');
  }
  return texts;
}

/** Writes the heads into the folder, or into a copy of it at `out`. */
export async function accelerateFolder(
  folder: string,
  samples: Source[],
  { out, goal, ...rest }: Omit<PrepareOptions, 'slide'> & { goal: Omit<SlideOptions, 'sample'> },
): Promise<PreparedHead[]> {
  await import('@huggingface/transformers').catch((cause: unknown) => {
    const advice = 'Run: npm install @huggingface/transformers';
    throw new Error(`A model of Transformers.js needs that library. ${advice}`, { cause });
  });
  const { prepareFolder } = await import('../transformers/prepare.js');
  const sample = samples.length > 0 ? await readTexts(samples) : undefined;
  const heads = await prepareFolder(folder, { ...rest, out, slide: { ...goal, sample } });
  if (!heads.some(({ hashed }) => hashed)) {
    throw new Error(`${folder} cannot be sped up. ${heads[0].reason}`);
  }
  if (resolve(out) !== resolve(folder)) {
    const filter = (path: string): boolean => !path.endsWith('.head');
    await cp(folder, out, { recursive: true, dereference: true, filter });
  }
  return heads;
}
