/** Transformers.js with its output layer hashed. This entry loads no TF.js. */

export { fromPretrained, type LoadOptions, pipeline } from './transformers/load.js';
export type { SlideOptions } from './transformers/options.js';
export { type ModelReport, reportOf } from './transformers/report.js';
