/** What users pass under `slide`. */
import { checkChoice, checkNumber, show } from '../base/check.js';
import { checkOptions } from '../base/options.js';
import { type Storage, STORAGES } from '../head/options.js';

export interface SlideOptions {
  /**
   * Typical inputs: for a pipeline, what you would call it with; for a model, texts or the
   * arguments of `generate`. By default the model writes a broad sample of its own.
   */
  sample?: readonly unknown[];
  /** The share of steps at which the head is to find the output layer's best token. Default 0.99. */
  agreement?: number;
  /** 'int8' takes about a third of the memory, and loses some near ties. Default 'float32'. */
  storage?: Storage;
}

export function checkSlideOptions(slide: SlideOptions = {}): SlideOptions {
  checkOptions('slide', slide, ['sample', 'agreement', 'storage']);
  const { sample, agreement, storage } = slide;
  if (sample !== undefined && !(Array.isArray(sample) && sample.length > 0)) {
    throw new TypeError(`slide.sample must be an array of one input or more, not ${show(sample)}.`);
  }
  if (agreement !== undefined) checkNumber('slide.agreement', agreement, 0, 1);
  if (storage !== undefined) checkChoice('slide.storage', storage, STORAGES);
  return { sample, agreement, storage };
}
