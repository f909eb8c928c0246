/** A wide output layer for a model that runs elsewhere. This entry loads no TF.js. */

export { HashedHead, type HeadStats } from './head/head.js';
export type {
  FloatLayer,
  HeadInputs,
  HeadOptions,
  HeadTopKOptions,
  Storage,
} from './head/options.js';
export { type EngineInfo, engineInfo, type EngineOptions } from './kernels/index.js';
export { cutHead } from './onnx/cut-head.js';
export { type CutHead, type CutOptions, UnknownHeadError } from './onnx/types.js';
export type { AgreementMeasurement } from './retrieval/calibration/agreement.js';
export type { TopK } from './retrieval/retrieval.js';
export type { SampleOptions } from './serving/draw/options.js';
export type { IdChoice } from './serving/restriction.js';
