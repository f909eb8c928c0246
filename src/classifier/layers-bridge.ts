/**
 * Reaches layers-model.ts without an import that a bundler would follow, so that a bundle of
 * `tfjs-slide/classifier` needs no TF.js. The main entry imports that module, which registers here.
 */
import type { Steps } from '../base/steps.js';
import type { Model } from './model.js';
import type { RuntimeOptions } from './options.js';

type Converter = (model: Model, runtime: RuntimeOptions) => Steps<unknown>;

let converter: Converter | undefined;

export function registerConverter(given: Converter): void {
  converter = given;
}

export async function loadConverter(): Promise<Converter> {
  const path = './layers-model.js';
  try {
    if (!converter) await import(/* @vite-ignore */ /* webpackIgnore: true */ path);
  } catch (cause) {
    throw new Error(
      "toLayersModel needs TF.js. Install @tensorflow/tfjs, and in a bundle import 'tfjs-slide'.",
      { cause },
    );
  }
  return converter!;
}
