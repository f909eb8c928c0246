/** The dense PyTorch runs. docs/benchmarks.md says how these were chosen. */
export const DENSE_SETTINGS = [
  { optimizer: 'adagrad', learningRate: 0.1, epsilon: 1e-5, initialScale: 0.05 },
  { optimizer: 'adam', learningRate: 0.003, epsilon: 1e-8, initialScale: 0.05 },
];
