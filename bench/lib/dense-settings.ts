const ADAGRAD = { optimizer: 'adagrad', learningRate: 0.1, epsilon: 1e-5, initialScale: 0.05 };
const ADAM = { optimizer: 'adam', learningRate: 0.01, epsilon: 1e-8, initialScale: 0.05 };

/** The dense PyTorch runs. docs/benchmarks.md says how these were chosen. */
export const DENSE_SETTINGS = [
  { name: 'Adagrad, constant', ...ADAGRAD, dropout: 0.2, decay: false, epochs: 2.5 },
  { name: 'Adagrad, decayed', ...ADAGRAD, dropout: 0.4, decay: true, epochs: 4 },
  { name: 'Adam, decayed', ...ADAM, dropout: 0.2, decay: true, epochs: 2 },
];
