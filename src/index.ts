/** Everything that runs in Node.js: the layers, and with them the classifier and the readers. */

export * from './browser.js';
export {
  type EvaluateOptions,
  type Prediction,
  type PredictOptions,
  SparseClassifier,
} from './classifier/classifier.js';
export type { Metrics } from './classifier/metrics.js';
export type {
  ClassifierOptions,
  EpochReport,
  Progress,
  TrainingReport,
  TrainOptions,
} from './classifier/options.js';
export { type Dataset, readDataset } from './data/dataset.js';
export type { DatasetOptions } from './data/dataset-options.js';
export type { Example, Input, SparseInput } from './data/example.js';
export { fileHandler } from './layers/file-handler.js';
